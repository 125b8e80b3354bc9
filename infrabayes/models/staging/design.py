"""The design file. Units are m, kPa and kN/m³; cv and ch are in m² a year."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, PlainValidator, model_validator

from infrabayes.inference import priors
from infrabayes.inference.priors import Beta, Gamma, LogNormal, Normal, Prior, Uniform
from infrabayes.models.site_files import Section, number_or_prior

SMALL = 1e-9


def _scatter(value: Any) -> float | Prior | None:
    scatter = None if value is None else number_or_prior(value)
    lowest = scatter.lower if isinstance(scatter, Uniform) else scatter
    if not (
        scatter is None or isinstance(scatter, LogNormal | Gamma) or (isinstance(lowest, float | int) and lowest > 0)
    ):
        raise ValueError("is a positive number, or a prior such as { lower = 3, upper = 12 }")
    return scatter


def _trend(value: Any) -> float | Prior:
    if not isinstance(trend := number_or_prior(value), float | Normal):
        raise ValueError("is a number of kPa a metre, or a normal prior such as { mean = 1, sd = 2 }")
    return trend


def _correlation(value: Any) -> float | Prior:
    rho = number_or_prior(value)
    low, high = (rho.lower, rho.upper) if isinstance(rho, Uniform) else (rho, rho)
    if not (isinstance(rho, Beta) or (isinstance(low, float | int) and isinstance(high, float | int))):
        raise ValueError(
            'is a number, or a beta or uniform prior such as { distribution = "beta", mean = 0.4, sd = 0.2 }'
        )
    if isinstance(low, float | int) and isinstance(high, float | int) and not 0 <= low <= high <= 0.99:
        raise ValueError("is from 0 to 0.99")
    return rho


def _listed(value: Any) -> Any:
    values = value.tolist() if hasattr(value, "tolist") else value
    values = [values] if isinstance(values, float | int) else values
    if isinstance(values, list | tuple) and any(isinstance(item, bool) for item in values):
        raise ValueError("takes numbers, not true or false")
    return values


def _some_wait(waits: tuple[float, ...]) -> tuple[float, ...]:
    """No wait is the same as a higher lift, which is tried anyway."""
    if not any(waits):
        raise ValueError("needs a wait above 0")
    return tuple(filter(None, waits))


type Positive = Annotated[float, Field(gt=0, le=1e15)]
type NotNegative = Annotated[float, Field(ge=0, le=1e15)]
_LISTED, _SORTED = BeforeValidator(_listed), AfterValidator(lambda values: tuple(sorted(set(values))))
_TO_JSON = PlainSerializer(lambda prior: None if prior is None else priors.to_json(prior))


class Embankment(Section):
    height: float = Field(gt=0, le=100)
    unit_weight: float = Field(gt=0, le=30)
    stability_number: float | None = Field(None, gt=0, le=0.5)
    slope_angle: float | None = Field(None, ge=5, le=90)


class Ground(Section):
    prior_mean: Positive
    prior_sd: Positive
    scatter: Annotated[Any, PlainValidator(_scatter), _TO_JSON] = None
    gain: Literal["proportional", "additive"] = "proportional"
    effective_stress: Positive | None = None
    strength_ratio: float | None = Field(None, ge=0, le=1)
    consolidated_share: float = Field(0.5, ge=0, le=1)
    clay_depth: NotNegative | None = None
    depth_range: tuple[float, float] | None = None
    trend: Annotated[Any, PlainValidator(_trend), _TO_JSON] = 0.0
    boring_correlation: Annotated[Any, PlainValidator(_correlation), _TO_JSON] = 0.0
    test_factor: float = Field(1.0, ge=0.3, le=2)
    correlation: Literal["none", "exponential", "full"] = "none"
    correlation_length: Positive | None = None
    horizontal_length: Positive | None = None
    slip_radius: Positive | None = None
    model_error: float = Field(0.0, ge=0, le=0.5)
    cv: Positive | None = None
    drainage_length: Positive | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        for applies, user, key in (
            (self.gain == "proportional", "the proportional gain", "effective_stress"),
            (self.gain == "additive", "the additive gain", "strength_ratio"),
            (self.correlation == "exponential", "exponential correlation", "correlation_length"),
            (self.drainage_length, "drainage_length", "cv"),
        ):
            if applies and getattr(self, key) is None:
                raise ValueError(f"{user} needs {key}; add it")
        if self.correlation != "exponential" and (
            self.correlation_length or self.horizontal_length or self.slip_radius
        ):
            raise ValueError('correlation_length, horizontal_length and slip_radius need correlation = "exponential"')
        if self.depth_range and not 0 <= self.depth_range[0] < self.depth_range[1]:
            raise ValueError("depth_range is the top and then the bottom, in m, as in [2, 8]")
        if self.trend != 0 and self.layer is None:
            raise ValueError("a trend needs the depth_range or clay_depth over which strength is averaged")
        return self

    @property
    def layer(self) -> tuple[float, float] | None:
        """The depths whose tests count."""
        return self.depth_range or ((0.0, self.clay_depth) if self.clay_depth else None)

    @property
    def priors(self) -> dict[str, float | Prior]:
        return {
            "mean_strength": Normal(self.prior_mean, self.prior_sd),
            "scatter": self.scatter or LogNormal.between(0.12 * self.prior_mean, 0.7 * self.prior_mean),
            "trend": self.trend,
            "boring_correlation": self.boring_correlation,
        }


class Drains(Section):
    spacing: float = Field(gt=0, le=20)
    pattern: Literal["triangular", "square"] = "triangular"
    diameter: Positive = 0.065
    smear_ratio: float = Field(1.0, ge=1)
    permeability_ratio: float = Field(1.0, ge=1)
    ch: Positive | None = None

    @model_validator(mode="after")
    def _fits_its_cell(self) -> Self:
        if self.smear_ratio * self.diameter >= self.spacing:
            raise ValueError("needs smear_ratio times diameter below the spacing, all in m")
        return self


class Plans(Section):
    max_stages: int = Field(ge=1)
    lift_step: Positive
    min_lift: Positive | None = None
    waits: Annotated[tuple[NotNegative, ...], _LISTED, _SORTED, AfterValidator(_some_wait)]
    sample_sizes: Annotated[
        tuple[Annotated[int, Field(ge=0, le=10**6)], ...], _LISTED, _SORTED, Field(min_length=1, max_length=200)
    ] = (5, 10, 20, 30, 50, 80, 120, 170, 250)
    tests_per_boring: int | None = Field(None, ge=1)
    deadline: NotNegative | None = None


class Costs(Section):
    failure: NotNegative
    delay: NotNegative
    sample: NotNegative
    alternative: Positive
    finishing: NotNegative | None = None
    recovery: NotNegative | None = None


class Analysis(Section):
    method: Literal["exact", "paper"] = "exact"


class Construction(Section):
    lifts: Annotated[tuple[Positive, ...], _LISTED] = ()
    waits: Annotated[tuple[NotNegative, ...], _LISTED] = ()
    settlement: Annotated[tuple[NotNegative, ...], _LISTED] = ()
    lateral: Annotated[tuple[float, ...], _LISTED] = ()

    @model_validator(mode="after")
    def _paired(self) -> Self:
        if len(self.lifts) != len(self.waits):
            raise ValueError("needs one of waits after each of lifts; the last is the time so far, and may be 0")
        if len(self.settlement) != len(self.lateral):
            raise ValueError("needs one lateral displacement for each settlement")
        if max(self.settlement, default=0) > 15:
            raise ValueError("has settlement and lateral in m, not mm or cm")
        return self

    @property
    def path(self) -> tuple[np.ndarray, np.ndarray]:
        """Each settlement but zero, and the lateral displacement over it."""
        settlement, lateral = np.array(self.settlement), np.abs(self.lateral)
        return settlement[settlement > 0], lateral[settlement > 0] / settlement[settlement > 0]


class Design(Section):
    embankment: Embankment
    ground: Ground
    drains: Drains | None = None
    plans: Plans
    costs: Costs
    analysis: Analysis = Analysis()
    construction: Construction = Construction()

    @model_validator(mode="after")
    def _possible(self) -> Self:
        fill, ground, plans, placed = self.embankment, self.ground, self.plans, self.construction.lifts
        searched = fill.slope_angle is not None and ground.clay_depth is not None
        for wrong, reason in (
            (
                fill.stability_number is None and not searched,
                "give [embankment] stability_number, or slope_angle with [ground] clay_depth",
            ),
            (
                ground.correlation == "exponential" and not (searched or ground.slip_radius),
                "exponential correlation needs [ground] slip_radius, or clay_depth with [embankment] slope_angle",
            ),
            (
                ground.cv and not (ground.drainage_length or self.drains),
                "[ground] cv needs drainage_length or [drains]",
            ),
            (self.drains and not (self.drains.ch or ground.cv), "[drains] need ch, or [ground] cv"),
            (self.least_lift > fill.height + SMALL, "[plans] min_lift is more than [embankment] height; lower it"),
            (plans.lift_step > fill.height + SMALL, "[plans] lift_step is more than [embankment] height; lower it"),
            (
                ground.boring_correlation != 0 and not plans.tests_per_boring,
                "[ground] boring_correlation needs [plans] tests_per_boring",
            ),
            (sum(placed) > fill.height - SMALL, "[construction] lifts reach the height, so nothing is left to plan"),
            (len(placed) >= plans.max_stages, "[construction] lifts use up [plans] max_stages; raise it"),
        ):
            if wrong:
                raise ValueError(reason)
        return self

    @property
    def least_lift(self) -> float:
        return self.plans.min_lift or self.plans.lift_step

    @property
    def in_days(self) -> bool:
        """Otherwise waits are time factors."""
        return bool(self.ground.cv or self.drains)

    @property
    def exact(self) -> bool:
        return self.analysis.method == "exact"

    def changed(self, section: str, **keys: Any) -> "Design":
        """Unchecked."""
        return self.model_copy(update={section: getattr(self, section).model_copy(update=keys)})

    def to_json(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_defaults=True)
