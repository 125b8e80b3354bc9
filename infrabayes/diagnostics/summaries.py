"""Draws to a centre and a central 90% interval, and observations against their replicates."""

import numpy as np
from numpy.typing import NDArray


def median_interval(draws: NDArray, name: str = "median") -> dict[str, NDArray]:
    """Over the first axis. For lives and ratios, whose mean is ruled by a long tail or does not exist."""
    return dict(zip((name, "lower", "upper"), np.quantile(draws, [0.5, 0.05, 0.95], axis=0).astype(float), strict=True))


def mean_interval(draws: NDArray, name: str = "mean") -> dict[str, NDArray]:
    """Over the first axis."""
    return median_interval(draws, name) | {name: draws.mean(axis=0, dtype=float)}


def tail_probability(observed: NDArray, replicates: NDArray) -> NDArray:
    """The two-sided posterior predictive p-value of each observed statistic. Replicates run along the first axis."""
    beyond = np.minimum((replicates >= observed).sum(axis=0), (replicates <= observed).sum(axis=0))
    return np.minimum(1.0, 2 * (beyond + 1) / (len(replicates) + 1))
