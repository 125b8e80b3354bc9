"""What the user declares: covariates, groups and priors."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from numbers import Integral
from types import MappingProxyType
from typing import Any, Self

from infrabayes.errors import InputError, choices, listing
from infrabayes.inference import priors as distributions
from infrabayes.inference.priors import Beta, Gamma, LogNormal, Normal, Prior

HAZARD_PRIOR = LogNormal.between(0.002, 2)
COEFFICIENT_PRIOR = Normal(0, 1)
PHI_PRIOR = Gamma(10, 1)
MISREAD_PRIOR = Beta(0.1, 0.07)


@dataclass(frozen=True, repr=False)
class Settings:
    covariates: Sequence[str] | Mapping[str, Sequence[int] | None] = ()
    _: KW_ONLY
    categorical: Sequence[str] = ()
    group: str | None = None
    pooled: bool = False
    inspector_error: bool = False
    inspector: str | None = None
    priors: Mapping[str, Prior] = field(default_factory=dict)

    def __post_init__(self) -> None:
        given = self.covariates if isinstance(self.covariates, Mapping) else dict.fromkeys(_names(self.covariates))
        covariates = {str(name): _states(name, states) for name, states in given.items()}
        categorical = _names(self.categorical)
        # Copies, so that the model cannot change under a fit.
        object.__setattr__(self, "covariates", MappingProxyType(dict.fromkeys(categorical) | covariates))
        object.__setattr__(self, "categorical", categorical)
        object.__setattr__(self, "group", None if self.group is None else str(self.group))
        object.__setattr__(self, "inspector", None if self.inspector is None else str(self.inspector))
        object.__setattr__(self, "inspector_error", bool(self.inspector_error or self.inspector))
        object.__setattr__(self, "priors", MappingProxyType(dict(self.priors)))
        if self.pooled and self.group is not None:
            raise InputError("A pooled model (--pooled) has no groups (--group). Give one or the other.")
        if reserved := {"intercept", "hazard", "phi", "misread"} & set(self.covariates):
            raise InputError(f"The model has its own {listing(reserved)}, so no covariate may. Rename the column.")
        for name, prior in self.priors.items():
            self._check_prior(name, prior)

    def _check_prior(self, name: str, prior: Prior) -> None:
        families: dict[str, type] = {"hazard": LogNormal} | dict.fromkeys(self.covariates, Normal)
        families |= {} if self.pooled else {"phi": Gamma}
        families |= {"misread": Beta} if self.inspector_error else {}
        stem = name if name in families else re.sub(r"\[\d+\]$", "", name)
        if stem not in families and stem.partition("=")[0] in self.covariates:
            stem = stem.partition("=")[0]
        if stem not in families:
            raise InputError(f"The model has no prior called {name!r}. {choices(name, families)}")
        if not isinstance(prior, families[stem]):
            raise InputError(f"The prior for {name!r} must be infrabayes.{families[stem].__name__}, not {prior!r}.")

    def __repr__(self) -> str:
        heterogeneity = "none (pooled)" if self.pooled else f"Gamma(phi, phi) per {self.group or 'asset'} and term"
        lines = [("epsilon", heterogeneity)]
        lines.append(("hazard", f"{distributions.describe(self.priors.get('hazard', HAZARD_PRIOR))} a year"))
        for name, states in states_of(self).items():
            unit = "per unit" if name in self.priors else "per sd or level"
            where = "every state" if states is None else f"state {listing(states, 50)}"
            prior = distributions.describe(self.priors.get(name, COEFFICIENT_PRIOR))
            lines.append((name, f"{prior} {unit}; on {where}"))
        if not self.pooled:
            lines.append(("phi", distributions.describe(self.priors.get("phi", PHI_PRIOR))))
        if self.inspector_error:
            prior = distributions.describe(self.priors.get("misread", MISREAD_PRIOR))
            lines.append(("misread", f"{prior}; one state too good, and too bad"))
        lines += [
            (name, distributions.describe(prior)) for name, prior in self.priors.items() if name not in dict(lines)
        ]
        width = max(len(name) for name, _ in lines)
        body = "".join(f"\n  {name:<{width}}  {text}" for name, text in lines)
        return f"Markov hazard model: speed = epsilon * exp(x beta) in each state{body}"

    def _to_json(self) -> dict[str, Any]:
        return {
            "covariates": dict(states_of(self)),
            "categorical": self.categorical,
            "group": self.group,
            "pooled": bool(self.pooled),
            "inspector_error": self.inspector_error,
            "inspector": self.inspector,
            "priors": {name: distributions.to_json(prior) for name, prior in self.priors.items()},
        }

    @classmethod
    def _from_json(cls, settings: dict[str, Any]) -> Self:
        priors = {name: distributions.from_json(prior) for name, prior in settings["priors"].items()}
        return cls(**{name: value for name, value in settings.items() if name != "priors"}, priors=priors)

    def __hash__(self) -> int:
        return hash((frozenset(states_of(self).items()), self.group, self.pooled, frozenset(self.priors.items())))

    def __reduce__(self) -> tuple[Any, ...]:
        """Mapping proxies can be neither copied nor sent to another process."""
        return self._from_json, (self._to_json(),)


def states_of(settings: Settings) -> Mapping[str, Sequence[int] | None]:
    """The states on which each covariate acts; None for all."""
    assert isinstance(settings.covariates, Mapping)
    return settings.covariates


def _names(names: Sequence[str] | None) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else () if names is None else tuple(map(str, names))


def _states(name: str, states: Sequence[int] | None) -> tuple[int, ...] | None:
    if states is None:
        return None
    listed = [states] if isinstance(states, Integral) else list(states)
    if not listed or not all(isinstance(state, Integral) and int(state) >= 1 for state in listed):
        raise InputError(f"The states of covariate {name!r} must be whole numbers from 1, not {states!r}.")
    return tuple(sorted({int(state) for state in listed}))
