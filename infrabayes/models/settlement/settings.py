"""What the user declares: the site, the kind of error, and the priors."""

import math
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from numbers import Real
from types import MappingProxyType
from typing import Any, Literal, Self

from infrabayes.errors import InputError, choices
from infrabayes.inference import priors as distributions
from infrabayes.inference.priors import LogNormal, Prior, Uniform
from infrabayes.models.settlement.element_site import ElementSite
from infrabayes.models.settlement.ground import SOIL_PRIORS
from infrabayes.models.settlement.site import Site
from infrabayes.models.site_files import SettingsSource, content_of, read_settings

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


@dataclass(frozen=True)
class _Absent:
    """A saved fit names its solver, and cannot hold it."""

    name: str

    def __call__(self, *arguments: Any) -> Any:
        raise InputError(f"A new fill needs new analyses, and a saved fit lacks its solver, {self.name}. Fit afresh.")


def read_site(source: Site | ElementSite | SettingsSource) -> Site | ElementSite:
    """With a `[mesh]`, or a layer that names its `model`, it is for finite elements."""
    if isinstance(source, Site | ElementSite):
        return source
    content, name = content_of(source, "The site")
    keys = (
        {str(key).strip().casefold(): value for key, value in content.items()} if isinstance(content, Mapping) else {}
    )
    layers = keys.get("layer") if isinstance(keys.get("layer"), list | tuple) else ()
    if "mesh" in keys or any(isinstance(layer, Mapping) and "model" in layer for layer in layers or ()):
        return read_settings(ElementSite, {"mesh": {}} | keys, name)
    return read_settings(Site, content, name)


@dataclass(frozen=True, repr=False)
class Settings:
    site: Site | ElementSite | SettingsSource | None = None
    _: KW_ONLY
    errors: Literal["persistent", "independent"] = "persistent"
    priors: Mapping[str, float | Prior] = field(default_factory=dict)
    solver: Callable[..., Any] | None = None

    def __post_init__(self) -> None:
        if self.errors not in ("persistent", "independent"):
            raise InputError(f"Errors (--errors) are 'persistent' or 'independent', not {self.errors!r}.")
        object.__setattr__(self, "site", None if self.site is None else read_site(self.site))
        if self.solver is not None and (self.site is not None or not callable(self.solver)):
            raise InputError("A solver is a function of the parameters, the days and the fill, and takes no site.")
        given = {name: float(value) if isinstance(value, Real) else value for name, value in self.priors.items()}
        object.__setattr__(self, "priors", MappingProxyType(given))
        known = _defaults(self, True, True) | _defaults(self, False, True)
        for name, prior in given.items():
            if name not in known:
                raise InputError(f"The model has no parameter {name!r}. {choices(name, known)}")
            if not isinstance(prior, (float, *distributions.FAMILIES)):
                raise InputError(f"{name!r} takes a number or a prior such as infrabayes.LogNormal, not {prior!r}.")
            if self.solver is not None and name not in error_names(self):
                continue
            low, high = (prior, prior) if isinstance(prior, float) else prior.interval()
            if not (low >= 0 and high <= (1 if name in _SHARES else 1e12)) or (low == 0 and name in _NOT_ZERO):
                raise InputError(f"{name!r} must be {'from 0 to 1' if name in _SHARES else 'positive'}, not {prior!r}.")
            if name == "noise" and low > 0.3:
                raise InputError(f"The noise (--noise) is in metres, so {prior!r} cannot be meant.")

    @property
    def _costly(self) -> bool:
        return self.solver is not None or isinstance(self.site, ElementSite)

    @property
    def _can_analyse(self) -> bool:
        return not isinstance(self.solver, _Absent)

    @property
    def _solver_name(self) -> str | None:
        if isinstance(self.solver, _Absent):
            return self.solver.name
        return None if self.solver is None else str(getattr(self.solver, "__qualname__", type(self.solver).__name__))

    def __repr__(self) -> str:
        site = site_of(self)
        usual = parameters(self, True, True)
        lines = {name: distributions.describe(prior) for name, prior in usual.items()}
        if site is None and self.solver is None:
            for name, prior in parameters(self, False, True).items():
                if usual.get(name) != prior:
                    lines[f"{name}, if no fill is given"] = distributions.describe(prior)
        width = max(map(len, lines))
        ground = "one equivalent layer" if site is None else "the layers of a site"
        if self._costly:
            ground = f"the solver {self._solver_name}" if self.solver else "a site in coupled finite elements"
        body = "".join(f"\n  {name:<{width}}  {text}" for name, text in lines.items())
        return f"Consolidation{'' if self._costly else ' and creep'} of {ground}, with {self.errors} errors{body}"

    def _to_json(self) -> dict[str, Any]:
        site, priors = site_of(self), {name: distributions.to_json(prior) for name, prior in self.priors.items()}
        return {"site": site and site.to_json(), "errors": self.errors, "priors": priors, "solver": self._solver_name}

    @classmethod
    def _from_json(cls, settings: dict[str, Any], solver: Callable[..., Any] | None = None) -> Self:
        priors = {name: distributions.from_json(prior) for name, prior in settings["priors"].items()}
        solver = solver or (_Absent(settings["solver"]) if settings.get("solver") else None)
        return cls(settings["site"], errors=settings["errors"], priors=priors, solver=solver)

    def __hash__(self) -> int:
        return hash((self.errors, frozenset(self.priors.items()), self._solver_name))

    def __reduce__(self) -> tuple[Any, ...]:
        """Mapping proxies can be neither copied nor sent to another process."""
        return self._from_json, (self._to_json(), self.solver)


def site_of(settings: Settings) -> Site | ElementSite | None:
    assert settings.site is None or isinstance(settings.site, Site | ElementSite)
    return settings.site


def error_names(settings: Settings) -> set[str]:
    return set(_ERRORS) if settings.errors == "persistent" else {"noise"}


def _defaults(settings: Settings, fill_known: bool, starts_loaded: bool) -> Parameters:
    persistent = settings.errors == "persistent"
    errors: Parameters = _ERRORS if persistent else {"noise": _PAPERS_NOISE}
    if settings.solver is not None:
        return {name: prior for name, prior in settings.priors.items() if name not in errors} | errors
    if site := site_of(settings):
        return site.parameters() | (_LEAD if starts_loaded and not settings._costly else {}) | errors
    fill = _KNOWN_FILL if fill_known else _UNKNOWN_FILL | (_IRREGULAR_FILLING if persistent else {})
    return dict(SOIL_PRIORS) | _LEAD | errors | fill


def parameters(settings: Settings, fill_known: bool, starts_loaded: bool) -> Parameters:
    """Every parameter that one plate's model has, with its prior or its fixed value."""
    defaults = _defaults(settings, fill_known, starts_loaded)
    return {name: settings.priors.get(name, default) for name, default in defaults.items()}
