"""Metropolis proposals tuned from the particles themselves."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from infrabayes.errors import SamplingError
from infrabayes.inference.nuts import Floats

_DEGREES = 8.0
_MOST_COMPONENTS, _MOST_POINTS = 4, 1500


@dataclass(frozen=True)
class Mixture:
    """A mixture of multivariate t distributions. Full covariances keep correlations; components follow modes."""

    log_weights: Floats
    centres: Floats
    roots: Floats
    inverse_roots: Floats

    def _whiten(self, points: Floats) -> Floats:
        return (points - self.centres[:, None]) @ self.inverse_roots

    def log_joint(self, points: Floats) -> Floats:
        """By component and point, up to a constant."""
        white = self._whiten(points)
        squares = np.einsum("knd,knd->kn", white, white)
        return self.log_weights[:, None] - (_DEGREES + points.shape[1]) / 2 * np.log1p(squares / _DEGREES)

    def propose(
        self, points: Floats, log_joint: Floats, step: float, fresh: np.ndarray, rng: np.random.Generator
    ) -> Floats:
        """A Crank-Nicolson step within each point's component or, where `fresh`, an independent draw.

        Both are reversible with respect to the mixture, so both are accepted on the ratio of target to mixture.
        """
        count, size = points.shape
        masses = self.log_weights + np.linalg.slogdet(self.roots)[1]
        component = (np.where(fresh, masses[:, None], log_joint) + rng.gumbel(size=log_joint.shape)).argmax(axis=0)
        white = np.where(fresh[:, None], 0, self._whiten(points)[component, np.arange(count)])
        spread = np.sqrt((_DEGREES + (white**2).sum(axis=1)) / rng.chisquare(_DEGREES + size * ~fresh))
        noise = (np.where(fresh, 1, step) * spread)[:, None] * rng.standard_normal(points.shape)
        moved = np.sqrt(1 - step**2) * white + noise
        return self.centres[component] + (moved @ self.roots)[component, np.arange(count)]


def log_sum(log_joint: Floats) -> Floats:
    top = log_joint.max(axis=0)
    return top + np.log(np.exp(log_joint - top).sum(axis=0))


def fit_mixture(points: Floats, rng: np.random.Generator) -> Mixture:
    """A few rounds of expectation-maximisation. It need only be roughly right."""
    points = points[:: -(-len(points) // _MOST_POINTS)]
    (count, size), centre, scale = points.shape, points.mean(axis=0), points.std(axis=0)
    distinct = len(np.unique(points @ np.sqrt(np.arange(1, size + 1))))
    _, sizes, axes = np.linalg.svd((points - centre) / np.maximum(scale, 1e-300), full_matrices=False)
    if distinct <= size + 1 or not sizes[-1] > 1e-11 * sizes[0]:
        raise SamplingError(
            f"The particles' covariance is singular ({distinct} distinct, for {size} parameters), so they cannot be "
            "moved. Use more particles or wider errors, and fix any parameter that the others determine exactly."
        )
    root = sizes[:, None] / np.sqrt(count) * axes * scale
    white = (points - centre) @ np.linalg.inv(root)

    components = int(np.clip(distinct // (8 * size + 20), 1, _MOST_COMPONENTS))
    seeds = white[rng.choice(count, components, replace=False)]
    shares = special.softmax(-0.5 * ((white - seeds[:, None]) ** 2).sum(axis=-1), axis=0)
    for _ in range(10 if components > 1 else 1):
        totals = shares.sum(axis=1) + 1e-9
        means = shares @ white / totals[:, None]
        offsets = white - means[:, None]
        scatter = (offsets * shares[..., None]).transpose(0, 2, 1) @ offsets
        # Shrinking towards the pooled scatter keeps a small component from collapsing.
        covariances = (scatter + size * scatter.sum(axis=0) / count) / (totals + size)[:, None, None]
        factors = np.linalg.cholesky(covariances + 1e-12 * np.eye(size)).transpose(0, 2, 1)
        log_weights = np.log(totals + 0.01 * count) - np.linalg.slogdet(factors)[1]
        scaled = offsets @ np.linalg.inv(factors)
        shares = special.softmax(log_weights[:, None] - 0.5 * np.einsum("knd,knd->kn", scaled, scaled), axis=0)
    roots = 0.93 * factors @ root  # A t distribution is wider than its scale.
    return Mixture(log_weights, centre + means @ root, roots, np.linalg.inv(roots))
