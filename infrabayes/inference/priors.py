"""Priors as engineers state them: a mean and a spread, or a range."""

import math
from dataclasses import asdict, dataclass
from typing import Any, Self

from scipy import optimize, special

from infrabayes.errors import InputError

_Z = float(special.ndtri(0.95))


def _require(condition: bool, rule: str) -> None:
    if not condition:
        raise InputError(f"This prior is impossible: {rule}.")


@dataclass(frozen=True)
class Normal:
    """A normal distribution by its mean and standard deviation."""

    mean: float
    sd: float

    def __post_init__(self) -> None:
        _require(math.isfinite(self.mean) and 0 < self.sd < math.inf, "the mean must be finite and sd positive")

    @classmethod
    def between(cls, lower: float, upper: float) -> Self:
        """The one with this central 90% range."""
        _require(lower < upper, "lower must be below upper")
        return cls((lower + upper) / 2, (upper - lower) / (2 * _Z))

    def interval(self) -> tuple[float, float]:
        """The central 90% range."""
        return self.mean - _Z * self.sd, self.mean + _Z * self.sd


@dataclass(frozen=True)
class _Positive:
    mean: float
    cov: float

    def __post_init__(self) -> None:
        _require(0 < self.mean < math.inf and 0 < self.cov < math.inf, "the mean and cov must be positive")


class LogNormal(_Positive):
    """A lognormal distribution by its own mean and coefficient of variation, not those of its logarithm."""

    @classmethod
    def between(cls, lower: float, upper: float) -> Self:
        """The one with this central 90% range."""
        _require(lower > 0 and upper > 0, "the range must be positive")
        log = Normal.between(math.log(lower), math.log(upper))
        return cls(math.exp(log.mean + log.sd**2 / 2), math.sqrt(math.expm1(log.sd**2)))

    @property
    def log(self) -> Normal:
        """The distribution of the logarithm."""
        variance = math.log1p(self.cov**2)
        return Normal(math.log(self.mean) - variance / 2, math.sqrt(variance))

    def interval(self) -> tuple[float, float]:
        """The central 90% range."""
        lower, upper = self.log.interval()
        return math.exp(lower), math.exp(upper)


class Gamma(_Positive):
    """A gamma distribution by its mean and coefficient of variation."""

    @classmethod
    def between(cls, lower: float, upper: float) -> Self:
        """The one with this central 90% range."""
        _require(0 < lower * 1.0001 < upper < lower * 1e40, "the range must be positive, with lower below upper")

        def excess(cov: float) -> float:
            low, high = cls(1, cov).interval()
            return math.log(high / low * lower / upper)

        cov = float(optimize.brentq(excess, 1e-5, 7))
        return cls(upper / cls(1, cov).interval()[1], cov)

    @property
    def shape(self) -> float:
        return self.cov**-2

    @property
    def rate(self) -> float:
        return self.shape / self.mean

    def interval(self) -> tuple[float, float]:
        """The central 90% range."""
        lower, upper = special.gammaincinv(self.shape, [0.05, 0.95]) / self.rate
        return float(lower), float(upper)


type Prior = Normal | LogNormal | Gamma


def describe(prior: Prior) -> str:
    numbers = ", ".join(f"{name} {value:.3g}" for name, value in asdict(prior).items())
    lower, upper = prior.interval()
    return f"{type(prior).__name__}({numbers}), 90% from {lower:.3g} to {upper:.3g}"


def to_json(prior: Prior) -> dict[str, Any]:
    return {"distribution": type(prior).__name__} | {name: float(value) for name, value in asdict(prior).items()}


def from_json(settings: dict[str, Any]) -> Prior:
    families: dict[str, type[Prior]] = {"Normal": Normal, "LogNormal": LogNormal, "Gamma": Gamma}
    return families[settings["distribution"]](**{key: settings[key] for key in settings if key != "distribution"})
