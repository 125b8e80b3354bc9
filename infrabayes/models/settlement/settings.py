"""What the user declares: the site, the kind of error, and the priors."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from numbers import Real
from types import MappingProxyType
from typing import Any, Literal, Self

from infrabayes.errors import InputError, choices
from infrabayes.inference import priors as distributions
from infrabayes.inference.priors import LogNormal, Prior, Uniform
from infrabayes.models.settlement.ground import SOIL_PRIORS
from infrabayes.models.settlement.site import Site, SiteSource, read_site

type Parameters = dict[str, float | Prior]

# The paper gives its error "variance" as 0.001 m, which is read here as m².
_PAPERS_NOISE = math.sqrt(0.001)
_ERRORS: Parameters = {
    "noise": LogNormal.between(0.001, 0.03),
    "walk": LogNormal.between(0.0001, 0.003),
    "rate_error": LogNormal.between(0.07, 0.5),
    "load_walk": LogNormal.between(0.0001, 0.005),
    "lift_rate": 0.001,
    "lift_size": LogNormal.between(0.05, 0.5),
    "time_constant": SOIL_PRIORS["time_constant"],
}
_LEAD: Parameters = {"lead_time": LogNormal.between(3, 200)}
_KNOWN_FILL: Parameters = {"earlier_fill": LogNormal.between(0.02, 1)}
_UNKNOWN_FILL: Parameters = {
    "fill": LogNormal.between(1, 8),
    "early_share": Uniform(0, 1),
    "filling_time": LogNormal.between(5, 300),
}
_IRREGULAR_FILLING: Parameters = {"load_walk": LogNormal.between(0.002, 0.05), "lift_rate": 0.005}
_SHARES = {"swelling_ratio", "vertical_share", "immediate_share", "slow_share", "buoyancy", "early_share"}
_NOT_ZERO = {"compression", "initial_stress", "time_constant", "noise", "filling_time", "fill"}


@dataclass(frozen=True, repr=False)
class Settings:
    site: SiteSource | None = None
    _: KW_ONLY
    errors: Literal["persistent", "independent"] = "persistent"
    priors: Mapping[str, float | Prior] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.errors not in ("persistent", "independent"):
            raise InputError(f"Errors (--errors) are 'persistent' or 'independent', not {self.errors!r}.")
        object.__setattr__(self, "site", None if self.site is None else read_site(self.site))
        given = {name: float(value) if isinstance(value, Real) else value for name, value in self.priors.items()}
        object.__setattr__(self, "priors", MappingProxyType(given))
        known = _defaults(self, True, True) | _defaults(self, False, True)
        for name, prior in given.items():
            if name not in known:
                raise InputError(f"The model has no parameter {name!r}. {choices(name, known)}")
            if not isinstance(prior, (float, *distributions.FAMILIES)):
                raise InputError(f"{name!r} takes a number or a prior such as infrabayes.LogNormal, not {prior!r}.")
            low, high = (prior, prior) if isinstance(prior, float) else prior.interval()
            if not (low >= 0 and high <= (1 if name in _SHARES else 1e12)) or (low == 0 and name in _NOT_ZERO):
                raise InputError(f"{name!r} must be {'from 0 to 1' if name in _SHARES else 'positive'}, not {prior!r}.")
            if name == "noise" and low > 0.3:
                raise InputError(f"The noise (--noise) is in metres, so {prior!r} cannot be meant.")

    def __repr__(self) -> str:
        site = site_of(self)
        usual = parameters(self, True, True)
        lines = {name: distributions.describe(prior) for name, prior in usual.items()}
        if site is None:
            for name, prior in parameters(self, False, True).items():
                if usual.get(name) != prior:
                    lines[f"{name}, if no fill is given"] = distributions.describe(prior)
        width = max(map(len, lines))
        ground = "one equivalent layer" if site is None else "the layers of a site"
        body = "".join(f"\n  {name:<{width}}  {text}" for name, text in lines.items())
        return f"Consolidation and creep of {ground}, with {self.errors} errors{body}"

    def _to_json(self) -> dict[str, Any]:
        site, priors = site_of(self), {name: distributions.to_json(prior) for name, prior in self.priors.items()}
        return {"site": site and site.to_json(), "errors": self.errors, "priors": priors}

    @classmethod
    def _from_json(cls, settings: dict[str, Any]) -> Self:
        priors = {name: distributions.from_json(prior) for name, prior in settings["priors"].items()}
        return cls(settings["site"], errors=settings["errors"], priors=priors)

    def __hash__(self) -> int:
        return hash((self.site, self.errors, frozenset(self.priors.items())))

    def __reduce__(self) -> tuple[Any, ...]:
        """Mapping proxies can be neither copied nor sent to another process."""
        return self._from_json, (self._to_json(),)


def site_of(settings: Settings) -> Site | None:
    assert settings.site is None or isinstance(settings.site, Site)
    return settings.site


def _defaults(settings: Settings, fill_known: bool, starts_loaded: bool) -> Parameters:
    persistent = settings.errors == "persistent"
    errors: Parameters = _ERRORS if persistent else {"noise": _PAPERS_NOISE}
    if site := site_of(settings):
        return site.parameters() | (_LEAD if starts_loaded else {}) | errors
    fill = _KNOWN_FILL if fill_known else _UNKNOWN_FILL | (_IRREGULAR_FILLING if persistent else {})
    return dict(SOIL_PRIORS) | _LEAD | errors | fill


def parameters(settings: Settings, fill_known: bool, starts_loaded: bool) -> Parameters:
    """Every parameter that one plate's model has, with its prior or its fixed value."""
    defaults = _defaults(settings, fill_known, starts_loaded)
    return {name: settings.priors.get(name, default) for name, default in defaults.items()}
