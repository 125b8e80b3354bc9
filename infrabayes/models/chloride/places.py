"""The distribution of one place in a group, before or after the data, in a form whose tails can be explored."""

import zlib
from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy import special

from infrabayes.errors import SamplingError
from infrabayes.inference import rare
from infrabayes.inference.smc.particles import systematic
from infrabayes.mechanics.compiling import Floats
from infrabayes.models.chloride import exposure, limits
from infrabayes.models.chloride.draws import Draws, place
from infrabayes.models.chloride.parameters import BY_GROUP, ERRORS, STEEL
from infrabayes.models.chloride.sample import Sample

_START, _BLOCKS = 1000, 40


class Places(ABC):
    """Its points have unbounded coordinates."""

    def __init__(self, sample: Sample, group: str, names: list[str]) -> None:
        self.sample, self.group = sample, group
        self.priors = {name: prior for name in names if not isinstance(prior := sample.parameters[name], float)}

    @abstractmethod
    def start(self, rng: np.random.Generator) -> Floats: ...

    @abstractmethod
    def values(self, points: Floats) -> dict[str, Floats]: ...

    def log_density(self, points: Floats, ages: Floats) -> Floats:
        return -0.5 * (points**2).sum(axis=1)

    def blocks(self, points: Floats) -> np.ndarray | None:
        return None

    def tail(self, limit_state: int, ages: Floats, seed: int) -> rare.Tail:
        """Of the age at which a limit state is reached."""

        def evaluate(points: Floats) -> tuple[Floats, Floats]:
            reached = np.broadcast_to(limits.ages(self.sample, self.group, self.values(points)), (len(points), 3))
            return self.log_density(points, reached), reached[:, limit_state - 1]

        rng = np.random.default_rng([seed, zlib.crc32(self.group.encode()), limit_state])
        tail = rare.explore(evaluate, self.start(rng), ages, rng, samples=max(3000, 10_000 // len(self.sample.groups)))
        return replace(tail, blocks=self.blocks(tail.points))

    def _from_scores(self, scores: Floats) -> dict[str, Floats]:
        fixed = {name: np.array(prior) for name, prior in self.sample.parameters.items() if isinstance(prior, float)}
        return fixed | {name: prior.at_score(scores[:, k]) for k, (name, prior) in enumerate(self.priors.items())}


class Before(Places):
    def __init__(self, sample: Sample, group: str) -> None:
        super().__init__(sample, group, [name for name in sample.parameters if name not in ERRORS])

    def start(self, rng: np.random.Generator) -> Floats:
        return rng.standard_normal((_START, len(self.priors) + 2))

    def values(self, points: Floats) -> dict[str, Floats]:
        values = self._from_scores(points)
        return (
            values | exposure.concrete(self.sample, values)
            if self.sample.site.exposure
            else place(values, points[:, -2:])
        )


class Exposed(Places):
    """The paper's posterior itself, whose density is known at any point."""

    def __init__(self, sample: Sample, idata: xr.DataTree) -> None:
        super().__init__(sample, sample.groups[0], [])
        self._target = exposure.ExposureTarget(sample)
        self._points = self._target.points(idata["posterior"].to_dataset())

    def start(self, rng: np.random.Generator) -> Floats:
        return self._points[rng.permutation(len(self._points))[: 2 * _START]]

    def values(self, points: Floats) -> dict[str, Floats]:
        return self._target.values(points)

    def log_density(self, points: Floats, ages: Floats) -> Floats:
        log_prior, terms = self._target.evaluate(points, self._target.observations)
        return log_prior + terms.sum(axis=1)


class Surveyed(Places):
    """A place that was not cored. One coordinate picks a posterior draw, from the draws in order of their risk."""

    def __init__(self, sample: Sample, group: str, idata: xr.DataTree) -> None:
        super().__init__(sample, group, list(STEEL))
        values = Draws(sample, idata).group(group)
        self._draws = {name: values[name] for name in (*BY_GROUP, "surface_spread", "diffusivity_spread")}
        steel = self._from_scores(np.zeros((1, len(self.priors))))
        bad = steel | place(self._draws, np.array([2.0, 3.0]))
        self._order = np.argsort(limits.ages(sample, group, bad)[:, 0])

    def start(self, rng: np.random.Generator) -> Floats:
        rated = (self.sample.ratings.group == self.group).any()
        points = rng.standard_normal((_START * (300 if rated else 1), len(self.priors) + 3))
        if not rated:
            return points
        ages = limits.ages(self.sample, self.group, self.values(points))
        log_weights = limits.rating_log_likelihood(self.sample, self.group, ages).sum(axis=1)
        if np.isfinite(log_weights).sum() < 100:
            raise SamplingError(
                f"The cores all but rule out the ratings of {self.group!r}. Check the cover and the threshold, "
                "and allow for a wrong rating in the rating_table."
            )
        return points[rng.permutation(systematic(log_weights, _START, rng))]

    def _draw(self, points: Floats) -> np.ndarray:
        return self._order[(special.ndtr(points[:, -3]) * len(self._order)).astype(int).clip(max=len(self._order) - 1)]

    def values(self, points: Floats) -> dict[str, Floats]:
        rows = self._draw(points)
        drawn = {name: draws[rows] for name, draws in self._draws.items()}
        return place(self._from_scores(points) | drawn, points[:, -2:])

    def log_density(self, points: Floats, ages: Floats) -> Floats:
        return super().log_density(points, ages) + limits.rating_log_likelihood(self.sample, self.group, ages).sum(1)

    def blocks(self, points: Floats) -> np.ndarray:
        """Runs of successive draws, so that the error of having only so many draws is counted too."""
        return self._draw(points) * _BLOCKS // len(self._order)


def after(sample: Sample, group: str, idata: xr.DataTree) -> Places:
    return Exposed(sample, idata) if sample.site.exposure else Surveyed(sample, group, idata)
