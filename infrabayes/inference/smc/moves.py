"""Metropolis proposals tuned from the particles themselves."""

from dataclasses import dataclass

import numpy as np

from infrabayes.errors import SamplingError
from infrabayes.inference.nuts import Floats
from infrabayes.inference.smc.particles import distinct_rows

_DEGREES = 8.0
_MOST_COMPONENTS, _MOST_POINTS = 12, 1500
_ROUNDS = 12


@dataclass(frozen=True)
class Mixture:
    """A mixture of multivariate t distributions. Full covariances keep correlations; components follow modes."""

    log_weights: Floats
    centres: Floats
    roots: Floats
    inverse_roots: Floats

    def log_joint(self, points: Floats) -> Floats:
        """By component and point, up to a constant."""
        white = (points - self.centres[:, None]) @ self.inverse_roots
        squares = np.einsum("knd,knd->kn", white, white)
        return self.log_weights[:, None] - (_DEGREES + points.shape[1]) / 2 * np.log1p(squares / _DEGREES)

    def log_density(self, points: Floats) -> Floats:
        """Up to a constant that all mixtures of one dimension share."""
        return log_sum(self.log_joint(points)) - np.logaddexp.reduce(self._log_masses())

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        blank = np.zeros((count, self.centres.shape[1]))
        return self.propose(blank, np.zeros((len(self.centres), count)), 1.0, np.ones(count, bool), rng)

    def _log_masses(self) -> Floats:
        return self.log_weights + np.linalg.slogdet(self.roots)[1]

    def propose(
        self, points: Floats, log_joint: Floats, step: float, fresh: np.ndarray, rng: np.random.Generator
    ) -> Floats:
        """A Crank-Nicolson step within each point's component or, where `fresh`, an independent draw.

        Both are reversible with respect to the mixture, so both are accepted on the ratio of target to mixture.
        """
        count, size = points.shape
        odds = np.where(fresh, self._log_masses()[:, None], log_joint)
        cumulative = np.exp(odds - odds.max(axis=0)).cumsum(axis=0)
        component = (cumulative < rng.random(count) * cumulative[-1]).sum(axis=0)
        members = [np.flatnonzero(component == k) for k in range(len(self.centres))]
        white = np.zeros_like(points)
        for k, rows in enumerate(members):
            white[rows] = (points[rows] - self.centres[k]) @ self.inverse_roots[k] * ~fresh[rows, None]
        spread = np.sqrt((_DEGREES + (white**2).sum(axis=1)) / rng.chisquare(_DEGREES + size * ~fresh))
        noise = (np.where(fresh, 1, step) * spread)[:, None] * rng.standard_normal(points.shape)
        moved = np.sqrt(1 - step**2) * white + noise
        for k, rows in enumerate(members):
            moved[rows] = self.centres[k] + moved[rows] @ self.roots[k]
        return moved


def log_sum(log_joint: Floats) -> Floats:
    top = log_joint.max(axis=0)
    return top + np.log(np.exp(log_joint - top).sum(axis=0))


def fit_mixture(points: Floats, rng: np.random.Generator, most: int = _MOST_COMPONENTS) -> Mixture:
    """A few rounds of expectation-maximisation. It need only be roughly right."""
    points = points[:: -(-len(points) // _MOST_POINTS)]
    (count, size), centre, scale = points.shape, points.mean(axis=0), points.std(axis=0)
    distinct = len(distinct_rows(points)[0])
    _, sizes, axes = np.linalg.svd((points - centre) / np.maximum(scale, 1e-300), full_matrices=False)
    if distinct <= size + 1 or not sizes[-1] > 1e-11 * sizes[0]:
        raise SamplingError(
            f"The particles' covariance is singular ({distinct} distinct, for {size} parameters), so they cannot be "
            "moved. Use more particles or wider errors, and fix any parameter that the others determine exactly."
        )
    root = sizes[:, None] / np.sqrt(count) * axes * scale
    white = (points - centre) @ np.linalg.inv(root)

    components = int(np.clip(distinct // (0.4 * size**2 + 25), 1, most))
    shares = _spread_seeds(white, components, rng)
    for _ in range(_ROUNDS if components > 1 else 1):
        totals = shares.sum(axis=1) + 1e-9
        means = shares @ white / totals[:, None]
        offsets = white - means[:, None]
        scatter = (offsets * shares[..., None]).transpose(0, 2, 1) @ offsets
        # Shrinking towards the pooled scatter keeps a small component from collapsing.
        pull = 0.003 * size**2
        covariances = (scatter + pull * scatter.sum(axis=0) / count) / (totals + pull)[:, None, None]
        factors = np.linalg.cholesky(covariances + 1e-12 * np.eye(size)).transpose(0, 2, 1)
        log_volumes = np.linalg.slogdet(factors)[1]
        scaled = offsets @ np.linalg.inv(factors)
        log_joint = (np.log(totals) - log_volumes)[:, None] - 0.5 * np.einsum("knd,knd->kn", scaled, scaled)
        shares = np.exp(log_joint - log_sum(log_joint))
    variances, directions = np.linalg.eigh(covariances)
    # Components are stretched along a ridge, and sparse ones get more than their share, so that its far end is visited.
    variances[:, -1] *= 2 if components > 1 else 1
    spreads = 0.93 * np.sqrt(variances.clip(1e-12))  # A t distribution is wider than its scale.
    roots = spreads[..., None] * directions.transpose(0, 2, 1) @ root
    log_weights = np.log(totals + count / components) - np.log(spreads).sum(axis=1)
    return Mixture(log_weights, centre + means @ root, roots, np.linalg.inv(roots))


def _spread_seeds(points: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Which points are nearest to each of some seeds, chosen far apart as in k-means++."""
    distances = [((points - rng.choice(points)) ** 2).sum(axis=1)]
    for _ in range(count - 1):
        nearest = np.min(distances, axis=0)
        distances.append(((points - rng.choice(points, p=nearest / nearest.sum())) ** 2).sum(axis=1))
    return (np.argmin(distances, axis=0) == np.arange(count)[:, None]).astype(float)
