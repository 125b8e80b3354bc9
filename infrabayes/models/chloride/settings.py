"""What the user declares: the cover and steel, the concrete, the exposure, the errors and the priors."""

from collections.abc import Mapping
from numbers import Real
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, PlainSerializer, PlainValidator, model_validator

from infrabayes.data.concentrations import named_unit
from infrabayes.inference import priors as distributions
from infrabayes.models.site_files import Section, correlation_matrix, number_or_prior

STATES = ("sound", "corroding", "cracked", "steel lost")
TABLE_1 = {
    "x1": "wind_factor",
    "x2": "salt_factor",
    "x3": "diffusivity_factor",
    "x4": "surface_factor",
    "x5": "cover_error",
    "x6": "model_factor",
    "x7": "threshold_factor",
    "x8": "cracking_factor",
    "x9": "rate_factor",
}


def _cover(value: Any) -> float | dict[str, float]:
    by_group = isinstance(value, Mapping)
    for cover in value.values() if by_group else [value]:
        if not isinstance(cover, Real) or not 5 <= float(cover) <= 500:
            raise ValueError(f"is from 5 to 500 mm, or a table of such numbers by group; not {cover!r}")
    if by_group and set(value) & {"mean", "lower"} and set(value) & {"sd", "upper"}:
        raise ValueError("is the nominal cover; give its scatter as cover_error under [priors]")
    return {str(group): float(cover) for group, cover in value.items()} if by_group else float(value)


def _correlation(value: Any) -> Any:
    if isinstance(value, str):
        if (word := value.strip().casefold()) not in ("exponential", "independent"):
            raise ValueError(f"is 'exponential', 'independent' or a matrix, not {value!r}")
        return word
    return correlation_matrix(value)


def _cracking(value: Any) -> Any:
    if isinstance(value, str) and (word := value.strip().casefold()) in ("paper", "florida"):
        return word
    if not isinstance(value, Real) or not 0 < float(value) < 1e4:
        raise ValueError(f"is 'paper', 'florida' or the steel lost at cracking in mg/cm², not {value!r}")
    return float(value)


def _by_name(given: dict[str, Any]) -> dict[str, Any]:
    return {TABLE_1.get(name.casefold(), name.casefold()): prior for name, prior in given.items()}


type Given = Annotated[Any, PlainValidator(number_or_prior), PlainSerializer(distributions.to_json)]
type Chance = Annotated[float, Field(ge=0, le=1)]


class Exposure(Section):
    """The wind in m/s, the share of the time that it blows from the sea, and the distance to the coast in km."""

    wind_speed: float = Field(gt=0, le=50)
    sea_wind_share: float = Field(gt=0, le=1)
    distance: float = Field(gt=0, le=50)


class Site(Section):
    cover: Annotated[Any, PlainValidator(lambda value: None if value is None else _cover(value))] = None
    threshold: float | None = Field(None, gt=0)
    threshold_unit: Annotated[str, AfterValidator(named_unit)] | None = None
    background: float | None = Field(None, ge=0)
    bar_diameter: float | None = Field(None, ge=3, le=100)
    cracking: Annotated[Any, PlainValidator(lambda value: None if value is None else _cracking(value))] = None
    corroding_length: float = Field(100.0, ge=5)
    water_cement: float | None = Field(None, ge=0.2, le=0.9)
    density: float | None = Field(None, ge=800, le=6000)
    cement_content: float | None = Field(None, ge=100, le=1200)
    binder: Literal["portland", "fly ash", "slag"] | None = None
    relation: Literal["jsce", "fib", "life365", "paper"] | None = None
    silica_fume: float = Field(0.0, ge=0, le=15)
    migration_coefficient: float | None = Field(None, ge=1e-14, le=1e-9)
    temperature: float = Field(19.85, ge=-20, le=45)
    exposure: Exposure | None = None
    skin: float | None = Field(None, ge=0, le=50)
    errors: Literal["lognormal", "normal"] = "lognormal"
    correlation: Annotated[Any, PlainValidator(_correlation)] = "exponential"
    rating_table: dict[str, tuple[Chance, Chance, Chance, Chance]] = Field(default_factory=dict)
    priors: Annotated[dict[str, Given], AfterValidator(_by_name)] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for user, needs in (
            ("[exposure]", self.exposure),
            (f"the relation {self.relation!r}", self.relation not in (None, "fib")),
            ("the paper's formula for cracking", self.cracking == "paper"),
        ):
            if needs and self.water_cement is None:
                raise ValueError(f"{user} needs water_cement, as a fraction such as 0.45")
        if self.relation == "fib" and self.migration_coefficient is None:
            raise ValueError("the relation 'fib' needs migration_coefficient, in m²/s")
        if self.exposure and self.relation in ("fib", "life365"):
            raise ValueError("[exposure] has no ageing, so its relation is 'paper' or 'jsce'")
        if self.background is not None and "background" in self.priors:
            raise ValueError("background is given twice: as a number, and under [priors]")
        if self.threshold_unit and self.threshold is None:
            raise ValueError("threshold_unit needs a threshold")
        if (np.sum([*self.rating_table.values(), (0,) * 4], axis=0) > 1.001).any():
            raise ValueError(f"in rating_table, the probabilities of all ratings in one state {STATES} pass 1")
        return self

    @property
    def matrix(self) -> np.ndarray | None:
        return None if isinstance(self.correlation, str) else np.array(self.correlation)

    def to_json(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_defaults=True)
