"""The posterior of each unit's ε: every draw or, in a large network, a gamma with its mean and variance."""

from functools import cached_property

import numpy as np
from scipy import optimize, special

from infrabayes.mechanics.compiling import Floats

_ORDERS, _SHAPES = 2039, 300


class Drawn:
    def __init__(self, values: np.ndarray) -> None:
        self.values = values

    def at(self, draws: np.ndarray, units: np.ndarray) -> Floats:
        return self.values[np.ix_(draws, units)].astype(float)


class Summarised:
    """Each unit takes `count` evenly spaced quantiles in an order of its own, so any batch of them can be had again."""

    def __init__(self, mean: Floats, shape: Floats, count: int, seed: int) -> None:
        self.mean, self.shape, self.count, self.seed = mean, shape, count, seed

    @cached_property
    def _tables(self) -> tuple[Floats, Floats, np.ndarray]:
        shapes = np.geomspace(0.99 * self.shape.min(), 1.01 * self.shape.max(), _SHAPES)[:, None]
        quantiles = special.gammaincinv(shapes, (np.arange(self.count) + 0.5) / self.count) / shapes
        orders = np.tile(np.arange(self.count, dtype=np.int32), (_ORDERS, 1))
        places = np.interp(self.shape, shapes[:, 0], np.arange(_SHAPES))
        return places, quantiles.clip(1e-30), np.random.default_rng([self.seed, 3]).permuted(orders, axis=1)

    def at(self, draws: np.ndarray, units: np.ndarray) -> Floats:
        places, quantiles, orders = self._tables
        rank, low = orders[units % _ORDERS, (draws[:, None] + units // _ORDERS) % self.count], places[units].astype(int)
        share = places[units] - low
        return self.mean[units] * ((1 - share) * quantiles[low, rank] + share * quantiles[low + 1, rank])

    def interval(self, units: np.ndarray) -> dict[str, Floats]:
        mean, shape = self.mean[units], self.shape[units]
        lower, upper = (mean * special.gammaincinv(shape, level) / shape for level in (0.05, 0.95))
        return {"mean": mean, "lower": lower, "upper": upper}

    def among_fastest(self, units: np.ndarray, relative: Floats, level: float, phi: float) -> Floats:
        """Among so many, the speed that parts the fastest from the rest is as good as known."""
        shape = np.where(units < 0, phi, self.shape[units])
        rate = shape / np.where(units < 0, 1, self.mean[units]) / relative

        def beyond(log_speed: float) -> Floats:
            return special.gammaincc(shape, rate * np.exp(log_speed))

        return beyond(optimize.brentq(lambda x: beyond(x)[units >= 0].mean() - (1 - level), -60, 30, xtol=1e-5))
