"""Bayesian regression of any response on the inputs, in closed form.

A response y of the runs is normal about H β with covariance σ² K, under flat priors on β and log σ. K is the identity
for a plane or a quadratic, and a Matérn 5/2 kernel for a Gaussian process. The prediction is then a weighted sum of the
runs, and its error is Student's t. The weights are the same for every response.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from infrabayes.mechanics.compiling import Floats

KINDS = ("linear", "quadratic", "gaussian process")
_LENGTHS, _NUGGETS = (1.0, 2.0, 4.0, 8.0), (1e-2, 1e-4, 1e-8)
_RUNS_FOR_LENGTHS = 6


@dataclass(frozen=True, eq=False)
class Regression:
    """`points` are the runs' standardised inputs. Methods that take `xp` also work on PyTensor variables."""

    points: Floats
    kind: str
    lengths: tuple[float, ...] = ()
    nugget: float = 1.0

    def terms(self, points: Any, xp: Any = np) -> Any:
        pairs = itertools.combinations_with_replacement(range(self.points.shape[1]), 2)
        squares = [points[:, [i]] * points[:, [j]] for i, j in pairs if self.kind == "quadratic"]
        return xp.concatenate([xp.ones_like(points[:, :1]), points, *squares], axis=1)

    def _correlation(self, gaps: Any, xp: Any = np) -> Any:
        distance = xp.sqrt(5 * ((gaps / np.array(self.lengths)) ** 2).sum(axis=-1) + 1e-30)
        return (1 + distance + distance**2 / 3) * xp.exp(-distance)

    def _features(self, points: Any, xp: Any = np) -> Any:
        if not self.lengths:
            return self.terms(points, xp)
        return xp.concatenate([self.terms(points, xp), self._correlation(points[:, None] - self.points, xp)], axis=1)

    @cached_property
    def covariance(self) -> Floats:
        noise = self.nugget * np.eye(len(self.points))
        return noise + self._correlation(self.points[:, None] - self.points) if self.lengths else noise

    @cached_property
    def _solved(self) -> tuple[Floats, Floats, Floats, Floats]:
        """With K = L Lᵀ and L⁻¹ H = Q R: L⁻¹, Q, R⁻¹, and the rest of the orthonormal basis."""
        whiten = np.linalg.inv(np.linalg.cholesky(self.covariance))
        terms = whiten @ self.terms(self.points)
        (full, upper), count = np.linalg.qr(terms, mode="complete"), terms.shape[1]
        return whiten, full[:, :count], np.linalg.inv(upper[:count]), full[:, count:]

    @property
    def freedom(self) -> int:
        return len(self.points) - self.terms(self.points).shape[1]

    @cached_property
    def contrasts(self) -> Floats:
        """By contrast and run. The mean square of a response's contrasts estimates σ².

        With no freedom there are none, and the spread of the runs stands in for the error.
        """
        if self.freedom:
            return self._solved[3].T @ self._solved[0]
        return np.linalg.qr(np.ones((len(self.points), 1)), mode="complete")[0][:, 1:].T

    @property
    def widening(self) -> float:
        """Student's 90% interval over the normal one."""
        return float(special.stdtrit(len(self.contrasts), 0.95) / special.ndtri(0.95))

    def _parts(self, features: Any) -> tuple[Any, Any]:
        whiten, span, inverse, _ = self._solved
        trend = features[:, : len(inverse)] @ inverse
        near = (
            features[:, len(inverse) :] @ whiten.T if self.lengths else 0 * features[:, :1] @ np.zeros((1, len(span)))
        )
        return near, trend - near @ span

    def predict(self, points: Any, xp: Any = np) -> tuple[Any, Any]:
        """The weights by point and run, and the variance of the error over σ²."""
        (whiten, span, _, _), (near, gap) = self._solved, self._parts(self._features(points, xp))
        left = xp.maximum(float(bool(self.lengths)) - (near**2).sum(axis=1), 0)
        return (near + gap @ span.T) @ whiten, self.nugget + left + (gap**2).sum(axis=1)

    @cached_property
    def _operator(self) -> Floats:
        whiten, span, inverse, _ = self._solved
        near, gap = self._parts(np.eye(len(inverse) + len(self.points) * bool(self.lengths)))
        return (near + gap @ span.T) @ whiten

    def means(self, points: Floats, responses: Floats) -> Floats:
        """Of responses by run and column, without the cost of their errors."""
        return np.linalg.multi_dot([self._features(points), self._operator, responses])

    def difference_variance(self, one: Floats, other: Floats) -> Floats:
        """That of the error in the difference between two points, over σ²."""
        near, gap = self._parts(self._features(one) - self._features(other))
        prior = 2 - 2 * self._correlation(one - other) if self.lengths else 0
        noise = 2 * self.nugget * (one != other).any(axis=1)
        return noise + np.maximum(prior - (near**2).sum(axis=1), 0) + (gap**2).sum(axis=1)

    def most_telling(self, candidates: Floats) -> int:
        """The one whose run would most lower the variance at them all."""
        near, gap = self._parts(self._features(candidates))
        covariance = self._correlation(candidates[:, None] - candidates) - near @ near.T + gap @ gap.T
        return int(np.argmax((covariance**2).sum(axis=0) / (np.diag(covariance) + self.nugget + 1e-9)))

    def coefficients(self, response: Floats) -> tuple[Floats, Floats]:
        """Their posterior mean, and a root of their covariance over σ²."""
        whiten, span, inverse, _ = self._solved
        return inverse @ span.T @ whiten @ response, inverse

    @cached_property
    def left_out(self) -> tuple[Floats, Floats] | None:
        """The matrix that gives each run less its prediction from the others, and that error's variance over σ².

        None if some run cannot be spared.
        """
        terms = self.terms(self.points)
        if self.freedom < 1 or np.linalg.matrix_rank(terms, 1e-8) < terms.shape[1]:
            return None
        if (np.linalg.qr(terms)[0] ** 2).sum(axis=1).max() > 1 - 1e-8:
            return None
        precision = self.contrasts.T @ self.contrasts
        return precision / np.diag(precision)[:, None], 1 / np.diag(precision)


def candidates(points: Floats, kinds: tuple[str, ...], score: Callable[[Regression], float]) -> Iterator[Regression]:
    """One of each kind. A Gaussian process gets a length for each input only if there are runs enough to tell."""
    size = points.shape[1]
    for kind in kinds:
        if kind != "gaussian process":
            yield Regression(points, kind)
            continue
        options = [
            min((Regression(points, kind, (length * size**0.5,) * size, nugget) for length in _LENGTHS), key=score)
            for nugget in _NUGGETS
        ]
        # Few runs cannot show that there is no noise: the most is taken that is within a standard error of the best.
        allowed = min(map(score, options)) * (1 + (2 * len(points)) ** -0.5)
        best = next(option for option in options if score(option) <= allowed)
        for index in list(range(size)) * 3 * (size > 1 and len(points) >= _RUNS_FOR_LENGTHS * size):
            scaled = (np.array(best.lengths) * np.where(np.arange(size) == index, factor, 1) for factor in (0.5, 2))
            best = min([best, *(replace(best, lengths=tuple(lengths.tolist())) for lengths in scaled)], key=score)
        yield best
