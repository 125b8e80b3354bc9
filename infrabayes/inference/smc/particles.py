"""A population of particles, and what it needs to know of a model."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, fields
from functools import cache
from typing import Protocol, Self

import numpy as np
import xarray as xr

from infrabayes.inference.nuts import Floats

LAGS = 8


class Target(Protocol):
    """A posterior over points with unbounded coordinates, whose observations come in order."""

    @property
    def observations(self) -> int: ...

    def draw_prior(self, count: int, rng: np.random.Generator) -> Floats: ...

    def evaluate(self, points: Floats, observations: int) -> tuple[Floats, Floats]:
        """The log prior, and the log-likelihood of each of at least that many observations given those before it.

        It is called from several threads at once.
        """

    def variables(self, points: Floats) -> xr.Dataset:
        """The named parameters, along `draw`."""


@dataclass
class Particles:
    """`log_likelihood` has a column for what was seen before, then one per batch, as far as they are known.

    `ancestors[:, k]` labels each particle's ancestor k + 1 resamplings ago.
    """

    points: Floats
    log_prior: Floats
    log_likelihood: Floats
    ancestors: np.ndarray

    def take(self, rows: np.ndarray) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """By process, since a fork inherits the pool and none of its threads."""
    return ThreadPoolExecutor(cores())


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def on_all_cores(function: Callable[[Floats], tuple[Floats, ...]], points: Floats) -> list[Floats]:
    """Apply a function to slices of the points, small enough to stay in cache, and join its results."""
    pieces = np.array_split(points, min(len(points), cores() * -(-len(points) // (250 * cores()))))

    def quietly(piece: Floats) -> tuple[Floats, ...]:
        with np.errstate(all="ignore"):
            return function(piece)

    return [np.concatenate(results) for results in zip(*_pool(os.getpid()).map(quietly, pieces), strict=True)]


def effective_size(log_weights: Floats) -> float:
    if not np.isfinite(top := log_weights.max()):
        return 0.0
    weights = np.exp(log_weights - top)
    return float(weights.sum() ** 2 / (weights @ weights))


def systematic(log_weights: Floats, count: int, rng: np.random.Generator) -> np.ndarray:
    """Rows chosen in proportion to their weights, in order, by one random offset."""
    cumulative = np.cumsum(np.exp(log_weights - log_weights.max()))
    return np.searchsorted(cumulative / cumulative[-1], (1 - rng.random() + np.arange(count)) / count, side="left")


def distinct_rows(points: Floats) -> tuple[np.ndarray, np.ndarray]:
    """One row for each distinct point, and for each row which of those it is. Far quicker than `unique` by axis."""
    return np.unique((points * np.sqrt(np.arange(2, points.shape[1] + 2))).sum(axis=1), True, True)[1:]
