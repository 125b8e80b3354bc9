"""Priors as engineers state them: a mean and a spread, or a range."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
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

    def at_score(self, score: NDArray) -> NDArray:
        """The value that has the same quantile as a standard normal score."""
        return self.mean + self.sd * score

    def score(self, value: NDArray) -> NDArray:
        """The inverse of `at_score`."""
        return (value - self.mean) / self.sd


@dataclass(frozen=True)
class Uniform:
    """Any value from `lower` to `upper`, alike."""

    lower: float
    upper: float

    def __post_init__(self) -> None:
        _require(-math.inf < self.lower < self.upper < math.inf, "lower must be below upper")

    def interval(self) -> tuple[float, float]:
        """The central 90% range."""
        return 0.95 * self.lower + 0.05 * self.upper, 0.05 * self.lower + 0.95 * self.upper

    def at_score(self, score: NDArray) -> NDArray:
        """The value that has the same quantile as a standard normal score."""
        return self.lower + (self.upper - self.lower) * special.ndtr(score)

    def score(self, value: NDArray) -> NDArray:
        """The inverse of `at_score`."""
        return special.ndtri((value - self.lower) / (self.upper - self.lower))


@dataclass(frozen=True)
class Beta:
    """A beta distribution on 0 to 1, by its mean and standard deviation."""

    mean: float
    sd: float

    def __post_init__(self) -> None:
        _require(self.sd > 0 and self.sd**2 < self.mean * (1 - self.mean), "sd² must be below mean × (1 - mean)")

    @property
    def shapes(self) -> tuple[float, float]:
        size = self.mean * (1 - self.mean) / self.sd**2 - 1
        return self.mean * size, (1 - self.mean) * size

    def interval(self) -> tuple[float, float]:
        """The central 90% range."""
        lower, upper = special.betaincinv(*self.shapes, [0.05, 0.95])
        return float(lower), float(upper)

    def at_score(self, score: NDArray) -> NDArray:
        """The value that has the same quantile as a standard normal score."""
        return special.betaincinv(*self.shapes, special.ndtr(score))

    def score(self, value: NDArray) -> NDArray:
        """The inverse of `at_score`."""
        return special.ndtri(special.betainc(*self.shapes, value))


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

    def at_score(self, score: NDArray) -> NDArray:
        """The value that has the same quantile as a standard normal score."""
        return np.exp(self.log.at_score(score))

    def score(self, value: NDArray) -> NDArray:
        """The inverse of `at_score`."""
        return self.log.score(np.log(value))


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

    def at_score(self, score: NDArray) -> NDArray:
        """The value that has the same quantile as a standard normal score."""
        return special.gammainccinv(self.shape, special.ndtr(-score)) / self.rate

    def score(self, value: NDArray) -> NDArray:
        """The inverse of `at_score`."""
        return -special.ndtri(special.gammaincc(self.shape, value * self.rate))


type Prior = Normal | LogNormal | Gamma | Uniform | Beta
FAMILIES = Normal, LogNormal, Gamma, Uniform, Beta


def median(prior: float | Prior) -> float:
    return prior if isinstance(prior, float) else float(prior.at_score(np.zeros(1))[0])


def describe(prior: Prior | float) -> str:
    if isinstance(prior, float):
        return f"fixed at {prior:g}"
    numbers = ", ".join(f"{name} {value:.3g}" for name, value in asdict(prior).items())
    lower, upper = prior.interval()
    return f"{type(prior).__name__}({numbers}), 90% from {lower:.3g} to {upper:.3g}"


def to_json(prior: Prior | float) -> Any:
    if isinstance(prior, float):
        return prior
    return {"distribution": type(prior).__name__} | {name: float(value) for name, value in asdict(prior).items()}


def from_json(settings: Any) -> Any:
    """The inverse of `to_json`. With no `distribution`, `mean` and `sd` are normal, and all else is lognormal."""
    if not isinstance(settings, Mapping):
        return float(settings)
    families: dict[str, Any] = {family.__name__.casefold(): family for family in FAMILIES}
    numbers = {key: value for key, value in settings.items() if key != "distribution"}
    family = families.get(str(settings.get("distribution", "normal" if "sd" in numbers else "lognormal")).casefold())
    if family and all(isinstance(value, int | float) for value in numbers.values()):
        if set(numbers) == {field.name for field in fields(family)}:
            return family(**numbers)
        if set(numbers) == {"lower", "upper"} and family is not Beta:
            return family.between(**numbers)
    raise InputError(
        "A prior is { mean = 2, cov = 0.3 }, { lower = 1, upper = 4 } or { mean = 2, sd = 0.5 }, and may name its "
        f"distribution (lognormal, normal, gamma, beta or uniform); not {dict(settings)}"
    )
