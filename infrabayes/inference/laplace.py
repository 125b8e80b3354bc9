"""Sampling a posterior of a few dozen dimensions from a corrected Laplace approximation.

Candidates come from the approximation and are weighed by the true density, which needs no gradient. The weights then
drive independence Metropolis chains or, where each evaluation is dear, a single Pareto-smoothed resampling.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr
from scipy import interpolate, special

from infrabayes.inference.nuts import Floats, LogDensity
from infrabayes.inference.workers import on_cores

# The log density of points by row.
type LogValue = Callable[[Floats], Floats]

_STEPS = np.array([-7, -4, -2, -1, 1, 2, 4, 7.0])
_SCORES = np.linspace(-7, 7, 57)
_WIDE_SHARE, _WIDE_DEGREES = 0.08, 4
_PILOT = 400


def polish(density: LogDensity, near: Floats) -> tuple[Floats, Floats]:
    """The mode, by Newton's steps from `near` it, and a square root of the covariance that its curvature implies."""
    (value, gradient), step = density(near), 1e-3
    slopes = gradient - np.array([found[1] for found in on_cores(density, near + step * np.eye(len(near)))])
    curvature, directions = np.linalg.eigh((slopes + slopes.T) / (2 * step))
    root = directions / np.sqrt(np.maximum(curvature, 0.1))
    for _ in range(10):
        white = gradient @ root
        if white @ white < 1e-3 or not (found := density(near + root @ white))[0] > value:
            break
        near, (value, gradient) = near + root @ white, found
    return near, root


def straightener(density: LogDensity, centre: Floats, root: Floats, axis: int) -> Callable[[Floats], Floats]:
    """A map of points, which keeps volumes, from a straight ridge along one coordinate to the density's curved one."""
    covariance = root @ root.T
    along = covariance[axis] / covariance[axis, axis] ** 0.5
    across, bulges = covariance - np.outer(along, along), {0.0: np.zeros(len(centre))}
    for side in (-1, 1):
        bulge = bulges[0]
        for step in side * np.array([0.7, 1.5, 2.3, 3.3]):
            value, gradient = density(centre + step * along + bulge)
            for _ in range(3):
                found = density(centre + step * along + bulge + across @ gradient)
                if not found[0] > value:
                    break
                bulge, (value, gradient) = bulge + across @ gradient, found
            bulges[step] = bulge
    steps, shifts = zip(*sorted(bulges.items()), strict=True)
    curve = interpolate.PchipInterpolator(centre[axis] + np.array(steps) * along[axis], shifts)
    others = np.arange(len(centre)) != axis
    return lambda points: points + others * curve(points[..., axis].clip(curve.x[0], curve.x[-1]))


@dataclass(frozen=True)
class Proposal:
    """Scores are normal about `shift`, with some wider ones. Each is bent to the density's profile on its axis."""

    centre: Floats
    axes: Floats
    bends: Floats
    shift: Floats
    scale: Floats

    @classmethod
    def at_mode(cls, value: LogValue, centre: Floats, root: Floats) -> Self:
        # The symmetric root of the correlation keeps each axis near one parameter, whose own skew it can then follow.
        sd = np.linalg.norm(root, axis=1, keepdims=True)
        left, sizes, _ = np.linalg.svd(root / sd)
        axes, count = sd * (left * sizes) @ left.T, len(centre)
        points = centre + _STEPS[None, :, None] * axes.T[:, None]
        drops = value(centre[None]) - value(points.reshape(-1, count)).reshape(count, -1)
        bends = np.array([_quantiles(drop) for drop in drops])
        return cls(centre, axes, bends, np.zeros(count), np.eye(count))

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Floats, Floats, Floats]:
        """Points, their log density up to a constant, and the standard scores behind them."""
        size, degrees = len(self.centre), _WIDE_DEGREES
        widths = np.where(rng.random(count) < _WIDE_SHARE, (degrees / rng.chisquare(degrees, count)) ** 0.5, 1)
        standard = rng.normal(size=(count, size)) * widths[:, None]
        radius = (standard**2).sum(axis=1)
        wide = special.gammaln((degrees + size) / 2) - special.gammaln(degrees / 2) - size / 2 * np.log(degrees / 2)
        wide -= (degrees + size) / 2 * np.log1p(radius / degrees)
        log_density = np.logaddexp(np.log1p(-_WIDE_SHARE) - radius / 2, np.log(_WIDE_SHARE) + wide)

        place = (self.shift + standard @ self.scale.T - _SCORES[0]) / (_SCORES[1] - _SCORES[0])
        piece, axis = place.astype(int).clip(0, len(_SCORES) - 2), np.arange(size)
        slopes = np.diff(self.bends)[axis, piece]
        white = self.bends[axis, piece] + slopes * (place - piece)
        return self.centre + white @ self.axes.T, log_density - np.log(slopes).sum(axis=1), standard

    def improved(self, standard: Floats, log_weights: Floats) -> Self:
        """By a quadratic fitted to the log weights, which is far less noisy than their weighted moments."""
        size = standard.shape[1]
        rows, columns = np.triu_indices(size) if size * (size + 3) < len(standard) * 0.8 else np.diag_indices(size)
        kept = (log_weights > np.median(log_weights) - 6) & ((standard**2).sum(axis=1) < size + 4 * (2 * size) ** 0.5)
        scores, logs = standard[kept], log_weights[kept]
        if kept.sum() < 2 * (size + len(rows)):
            return self
        terms = np.c_[np.ones(len(logs)), scores, scores[:, rows] * scores[:, columns]]
        weights = np.exp((logs - np.median(logs)).clip(max=2) / 4)
        fitted = np.linalg.lstsq(terms * weights[:, None], logs * weights)[0]
        change = np.zeros((size, size))
        change[rows, columns] = fitted[size + 1 :]
        precisions, directions = np.linalg.eigh(np.eye(size) - change - change.T)
        root = directions / np.sqrt(precisions.clip(0.4, 2.5))
        shift = root @ (fitted[1 : size + 1] @ root)
        return replace(self, shift=self.shift + self.scale @ shift, scale=self.scale @ root)


def _quantiles(drops: Floats) -> Floats:
    """At `_SCORES`, of the density that lies so far below its peak at `_STEPS`."""
    drops = drops.clip(0.1 * abs(_STEPS), 400)
    deviance = np.insert(np.sign(_STEPS) * np.sqrt(2 * drops), len(_STEPS) // 2, 0)
    steps, grid = np.insert(_STEPS, len(_STEPS) // 2, 0), np.linspace(-30, 30, 2401)
    logs = -(interpolate.PchipInterpolator(steps, deviance)(grid.clip(-7, 7)) ** 2) / 2
    for side, last, inner in ((-1, 0, 1), (1, -1, -2)):
        logs -= (side * grid - 7).clip(0) * max((drops[last] - drops[inner]) / 3, 0.3)
    mass = special.softmax(logs) + 1e-17
    below, above = np.cumsum(mass) - mass / 2, np.cumsum(mass[::-1])[::-1] - mass / 2
    scores = np.where(below < 0.5, special.ndtri(below.clip(max=0.5)), -special.ndtri(above.clip(max=0.5)))
    return np.interp(_SCORES, scores, grid) + 0.02 * _SCORES


def efficiency(log_weights: Floats) -> float:
    """The effective sample size of the weights, as a share of their number."""
    return float(1 / (special.softmax(log_weights) ** 2).sum() / len(log_weights))


def tuned(value: LogValue, proposal: Proposal, rng: np.random.Generator) -> tuple[Proposal, float]:
    """The best of a few rounds of improvement, and its efficiency."""
    tried = []
    for _ in range(3):
        points, log_density, standard = proposal.draw(_PILOT, rng)
        log_weights = value(points) - log_density
        tried.append((proposal, efficiency(log_weights)))
        if tried[-1][1] > 0.75:
            break
        proposal = proposal.improved(standard, log_weights)
    return max(tried, key=lambda pair: pair[1])


def smoothed(log_weights: Floats) -> tuple[Floats, float]:
    """Pareto-smoothed log weights, and their k."""
    from arviz_stats.base import array_stats

    weights, pareto_k = array_stats.psislw(-log_weights.clip(log_weights.max() - 500))
    return weights, float(pareto_k)


def metropolis(
    value: LogValue, proposal: Proposal, chains: int, draws: int, thin: int, rng: np.random.Generator
) -> tuple[Floats, xr.Dataset]:
    """Draws by chain, draw and coordinate, each after `thin` candidates, and the sampler's statistics."""
    warm = 25
    points, log_density, _ = proposal.draw(chains * (warm + draws * thin), rng)
    values = value(points)
    log_weights, luck = values - log_density, rng.exponential(size=len(points))
    held = np.arange(len(points)).reshape(chains, -1)
    for before, candidates in zip(held.T[:-1], held.T[1:], strict=True):
        refused = log_weights[candidates] + luck[candidates] < log_weights[before]
        candidates[refused] = before[refused]
    kept = held[:, warm::thin]
    attrs = {"method": "independence Metropolis", "acceptance": float((np.diff(held) > 0).mean()), "thinning": thin}
    return points[kept], _statistics(values[kept], attrs | _quality(log_weights))


def importance(value: LogValue, proposal: Proposal, draws: int, rng: np.random.Generator) -> tuple[Floats, xr.Dataset]:
    """One chain of resampled draws. Candidates are added, up to four a draw, until worth half as many."""
    points, values, log_weights = np.empty((0, len(proposal.centre))), np.empty(0), np.empty(0)
    for _ in range(4):
        more, log_density, _ = proposal.draw(draws, rng)
        found = value(more)
        points, values, log_weights = np.r_[points, more], np.r_[values, found], np.r_[log_weights, found - log_density]
        if efficiency(log_weights) * len(points) >= draws / 2:
            break
    edges = np.cumsum(special.softmax(smoothed(log_weights)[0]))[:-1]
    kept = rng.permutation(np.searchsorted(edges, (rng.random() + np.arange(draws)) / draws))[None]
    return points[kept], _statistics(values[kept], {"method": "Laplace importance sampling"} | _quality(log_weights))


def _quality(log_weights: Floats) -> dict[str, float]:
    return {
        "pareto_k": smoothed(log_weights)[1],
        "weights_ess": efficiency(log_weights) * len(log_weights),
        "candidates": len(log_weights),
    }


def _statistics(values: Floats, attrs: dict) -> xr.Dataset:
    coords = {"chain": np.arange(values.shape[0]), "draw": np.arange(values.shape[1])}
    return xr.Dataset({"logp": (("chain", "draw"), values)}, coords, attrs)
