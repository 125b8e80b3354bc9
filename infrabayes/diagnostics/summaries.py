"""Draws to a centre and a central 90% interval, and observations against their replicates."""

import numpy as np
from numpy.typing import NDArray
from scipy import special


def median_interval(draws: NDArray, name: str = "median") -> dict[str, NDArray]:
    """Over the first axis. For lives and ratios, whose mean is ruled by a long tail or does not exist."""
    return dict(zip((name, "lower", "upper"), np.quantile(draws, [0.5, 0.05, 0.95], axis=0).astype(float), strict=True))


def mean_interval(draws: NDArray, name: str = "mean") -> dict[str, NDArray]:
    """Over the first axis."""
    return median_interval(draws, name) | {name: draws.mean(axis=0, dtype=float)}


def mixture_interval(means: NDArray, variances: NDArray, weights: NDArray | None = None) -> dict[str, NDArray]:
    """The median and interval of a mixture of normal distributions, which run down each column."""
    sd = np.sqrt(np.maximum(variances, 1e-18))
    weights = np.full(len(means), 1 / len(means)) if weights is None else weights
    bounds = {}
    for name, level in (("median", 0.5), ("lower", 0.05), ("upper", 0.95)):
        own = means + sd * special.ndtri(level)
        low, high = own.min(axis=0), own.max(axis=0)
        for _ in range(24):
            middle = (low + high) / 2
            below = weights @ special.ndtr((middle - means) / sd) < level
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        bounds[name] = (low + high) / 2
    return bounds


def tail_probability(observed: NDArray, replicates: NDArray) -> NDArray:
    """The two-sided posterior predictive p-value of each observed statistic. Replicates run along the first axis."""
    beyond = np.minimum((replicates >= observed).sum(axis=0), (replicates <= observed).sum(axis=0))
    return np.minimum(1.0, 2 * (beyond + 1) / (len(replicates) + 1))
