"""One location's response under uncertain inputs. Nothing here builds a whole field."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from infrabayes.inference.priors import Prior
from infrabayes.mechanics.compiling import Floats
from infrabayes.models.surrogate.inputs import Inputs
from infrabayes.models.surrogate.regression import Regression
from infrabayes.models.surrogate.space import Space

_CHUNK_CELLS, _QUADRATURE = 1_000_000, 2**13


@dataclass(frozen=True, eq=False)
class Uncertain:
    """A distribution of the inputs, as the regression sees it."""

    inputs: Inputs
    space: Space
    regression: Regression

    def values(self, scores: Floats) -> Floats:
        return self.inputs._at_scores(scores)[..., self.space.order(self.inputs._priors)]

    def points(self, scores: Floats) -> Floats:
        return self.space.standard(self.values(scores))

    @cached_property
    def spread(self) -> Floats:
        """Evenly, in normal scores."""
        from scipy.stats import qmc

        return special.ndtri(qmc.Sobol(len(self.space.names), rng=0).random(_QUADRATURE).clip(1e-9, 1 - 1e-9))

    @cached_property
    def moments(self) -> tuple[Floats, Floats, float]:
        """The mean weights of the runs; rows whose outer products add up to their covariance; and the mean variance.

        For a plane the first two are exact, and give equation 2.24.
        """
        weights, variance = self.regression.predict(self.points(self.spread))
        mean, covariance = weights.mean(axis=0), np.cov(weights.T)
        if self.regression.kind == "linear":
            (centre, own), order = self.inputs._moments(), self.space.order(self.inputs._priors)
            point = self.space.standard(centre[order])
            mean, *shifted = self.regression.predict(point + np.vstack([0 * point, np.eye(len(point))]))[0]
            slopes = self.space.transform @ (shifted - mean)
            covariance = slopes.T @ own[np.ix_(order, order)] @ slopes
        sizes, directions = np.linalg.eigh(covariance)
        kept = sizes > max(1e-12 * sizes[-1], 1e-24)
        return mean, (directions[:, kept] * np.sqrt(sizes[kept])).T, float(variance.mean())


@dataclass(frozen=True, eq=False)
class Response:
    """One location's `values` by run and time, as the modes give them, and the variance of what they miss."""

    values: Floats
    truncation: Floats
    regression: Regression

    def at_steps(self, steps: list[int]) -> "Response":
        return Response(self.values[:, steps], self.truncation[steps], self.regression)

    @cached_property
    def _contrasts(self) -> Floats:
        return self.regression.contrasts @ self.values

    def error(self, variance: Any, xp: Any = np) -> Any:
        """The surrogate's own, by point and time, as the standard deviation of a normal with the same 90% interval."""
        scale = self.regression.widening**2 * (self._contrasts**2).mean(axis=0)
        return xp.sqrt(variance[:, None] * scale + self.truncation)

    def predict(self, points: Any, xp: Any = np) -> tuple[Any, Any]:
        weights, variance = self.regression.predict(points, xp)
        return weights @ self.values, self.error(variance, xp)

    def simulate(self, uncertain: Uncertain, count: int, rng: np.random.Generator) -> Iterator[tuple[Floats, Floats]]:
        """In chunks, by sample and time: without the surrogate's error, and with it. An error lasts through time."""
        runs, freedom, size = len(self.values), len(self._contrasts), len(uncertain.space.names)
        errors = np.vstack([self._contrasts, np.sqrt(self.truncation)])
        step = max(1, _CHUNK_CELLS // max(self.values.shape[1], runs * size))
        for start in range(0, count, step):
            chunk = min(step, count - start)
            weights, variance = self.regression.predict(uncertain.points(rng.standard_normal((chunk, size))))
            scores = rng.standard_normal((chunk, freedom + 1))
            scores[:, :-1] *= np.sqrt(variance / rng.chisquare(freedom, chunk))[:, None]
            yield (plain := weights @ self.values), plain + scores @ errors

    def exceedance(
        self, uncertain: Uncertain, limit: float | Prior, side: str, count: int, rng: np.random.Generator
    ) -> pd.DataFrame:
        counts = np.zeros((3, self.values.shape[1]))
        for plain, full in self.simulate(uncertain, count, rng):
            limits = limit if isinstance(limit, float) else limit.at_score(rng.standard_normal((len(plain), 1)))
            failed = _beyond(full, limits, side)
            counts[:2] += failed.sum(axis=0), _beyond(plain, limits, side).sum(axis=0)
            counts[2] += np.bincount(failed.argmax(axis=1)[failed.any(axis=1)], minlength=failed.shape[1]).cumsum()
        # With no failure among the samples, all that is known is a 95% bound.
        now, plain, ever = np.where(counts > 0, counts, 3) / count
        mean, rows, _ = uncertain.moments
        centre, sd = mean @ self.values, np.sqrt(((rows @ self.values) ** 2).sum(axis=0))
        (middle,), ((variance,),) = Inputs({"limit": limit})._moments()
        spread = np.sqrt(sd**2 + variance + 1e-300)
        above, below = (centre - middle) / spread, ((middle if side == "below" else -middle) - centre) / spread
        normal = special.ndtr(above) * (side != "below") + special.ndtr(below) * (side != "above")
        columns = {"probability": now, "mcse": np.sqrt(now * (1 - now) / count), "cumulative": ever}
        columns |= {"inputs_only": plain, "normal": normal, "mean": centre, "input_sd": sd}
        return pd.DataFrame(columns).assign(bound=np.where(counts[0] > 0, "", "at most"))

    def sobol(self, uncertain: Uncertain, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """First-order and total indices at the last time, in the order of the inputs as they were given."""
        from scipy import stats

        def function(shares: Floats) -> Floats:
            points = uncertain.points(special.ndtri(shares.T.clip(1e-9, 1 - 1e-9)))
            return np.tile(self.predict(points)[0][:, -1], (2, 1))

        size = len(uncertain.space.names)
        if np.ptp(self.predict(uncertain.points(uncertain.spread))[0][:, -1]) <= 1e-10 * abs(self.values).max():
            return np.full(size, np.nan), np.full(size, np.nan)
        found = stats.sobol_indices(func=function, n=_QUADRATURE, dists=[stats.uniform()] * size, rng=rng)
        first, total = (np.reshape(part, (2, size))[0].clip(0, 1) for part in (found.first_order, found.total_order))
        return first, total

    def steps(self, points: Floats) -> tuple[Floats, Floats]:
        """At the last time, from each point to the next along the last axis but one; and their errors."""
        one, other = (part.reshape(-1, points.shape[-1]) for part in (points[..., 1:, :], points[..., :-1, :]))
        values = self.predict(points.reshape(-1, points.shape[-1]))[0][:, -1].reshape(points.shape[:-1])
        # What the modes miss is counted at each of two places, unless their soil is the same.
        twice = Response(self.values[:, -1:], 0 * self.truncation[-1:], self.regression)
        variance = twice.error(self.regression.difference_variance(one, other))[:, 0] ** 2
        variance += 2 * self.truncation[-1] * (one != other).any(axis=1)
        return np.diff(values), np.sqrt(variance).reshape(np.diff(values).shape)


def _beyond(values: Floats, limits: Any, side: str) -> np.ndarray:
    return values < limits if side == "below" else (abs(values) if side == "either" else values) > limits
