"""The probability of each limit state over time, the service life, and which variables matter."""

from concurrent.futures import ThreadPoolExecutor
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from infrabayes.inference.rare import Tail
from infrabayes.inference.smc.particles import cores
from infrabayes.mechanics.compiling import Floats
from infrabayes.models.chloride import observation, places
from infrabayes.models.chloride.limits import LIMIT_STATES
from infrabayes.models.chloride.parameters import BY_GROUP, ERRORS, STEEL
from infrabayes.models.chloride.sample import Sample

# Smaller probabilities, and larger ones, are not resolved.
LEAST, MOST = 1e-8, 1 - 1e-4
LONGEST_LIFE = 1000.0


def chances(tail: Tail, ages: Floats) -> tuple[Floats, Floats]:
    """With their errors. One that is out of range is given as its bound."""
    chance, error = tail.probability(ages)
    return chance.clip(LEAST, MOST), np.select([chance < LEAST, chance > MOST], [LEAST, 1 - MOST], error)


def bound(chance: Floats) -> np.ndarray:
    return np.select([chance == LEAST, chance == MOST], ["at most", "at least"], "")


class Reliability:
    """Each tail is sampled once, and answers every question about its group and limit state."""

    def __init__(self, sample: Sample, idata: xr.DataTree, seed: int) -> None:
        for group in sample.groups:
            sample.cover(group)
        self.sample, self.seed = sample, seed
        self.ages = np.arange(1.0, max(100, np.ceil(sample.cores.rows.age.max()) + 50) + 1)
        self.places = {group: places.after(sample, group, idata) for group in sample.groups}

    def _tails(self, by_group: dict[str, places.Places]) -> dict[tuple[str, int], Tail]:
        keys = [(group, state) for group in by_group for state in LIMIT_STATES]
        with ThreadPoolExecutor(cores()) as pool:
            tails = pool.map(lambda key: by_group[key[0]].tail(key[1], self.ages, self.seed), keys)
            return dict(zip(keys, tails, strict=True))

    @cached_property
    def after(self) -> dict[tuple[str, int], Tail]:
        return self._tails(self.places)

    @cached_property
    def before(self) -> dict[tuple[str, int], Tail]:
        """Groups with one cover share their prior."""
        first = {self.sample.cover(group): group for group in reversed(self.sample.groups)}
        tails = self._tails({group: places.Before(self.sample, group) for group in first.values()})
        return {
            (group, state): tails[first[self.sample.cover(group)], state]
            for group in self.sample.groups
            for state in LIMIT_STATES
        }

    def table(self, ages: Floats | None) -> pd.DataFrame:
        tables = []
        for (group, state), tail in self.after.items():
            times = np.union1d(self.ages, [self.sample.age(group)]) if ages is None else ages
            (prior, prior_error), (posterior, error) = chances(self.before[group, state], times), chances(tail, times)
            columns = {"group": group, "age": times, "limit_state": state, "prior": prior, "posterior": posterior}
            columns |= {"mcse": error, "beta": -special.ndtri(posterior), "prior_mcse": prior_error}
            columns["bound"] = bound(posterior)
            tables.append(pd.DataFrame(columns))
        return pd.concat(tables, ignore_index=True)

    def lives(self, beta: float) -> pd.DataFrame:
        rows = []
        for (group, state), tail in self.after.items():
            chance, now = float(special.ndtr(-beta)), self.sample.age(group)
            error = tail.probability(np.array([tail.quantile(chance)]))[1][0]
            life, prior = tail.quantile(chance), self.before[group, state].quantile(chance)
            spread = (tail.quantile(chance + error) - tail.quantile(chance - error)) / 2
            life, prior = (value if value < LONGEST_LIFE else np.inf for value in (life, prior))
            rows.append((group, state, beta, now, life, life - now, spread if life < np.inf else np.nan, prior))
        columns = ["group", "limit_state", "beta", "age", "life", "remaining", "mcse", "prior_life"]
        return pd.DataFrame(rows, columns=columns)

    def importance(self, state: int, age: float | None) -> pd.DataFrame:
        """The squared direction cosines, in normal scores, of the mean failure: FORM's α² where that is exact."""
        tables = []
        for group in self.sample.groups:
            tail, time = self.after[group, state], age or self.sample.age(group) + 30
            failed = np.where(tail.response <= time, tail.weights, 0.0)
            shifts = {
                name: _shift(value, tail.weights, failed) if LEAST < failed.sum() < MOST else np.nan
                for name, value in self._variables(group, tail.points).items()
                if state > 1 or name not in ("cracking_factor", "rate_factor")
            }
            table = pd.DataFrame({"group": group, "age": time, "variable": list(shifts), "shift": shifts.values()})
            table["share"] = table["shift"] ** 2 / (table["shift"] ** 2).sum()
            tables.append(table.sort_values("share", ascending=False))
        return pd.concat(tables, ignore_index=True)[["group", "age", "variable", "share", "shift"]]

    def _variables(self, group: str, points: Floats) -> dict[str, Floats]:
        with np.errstate(all="ignore"):
            values = self.places[group].values(points)
        if self.sample.site.exposure:
            names = [name for name in self.sample.parameters if name not in ERRORS]
        else:
            # At the age of the cores, the diffusivity is all but independent of the ageing exponent.
            values["diffusivity"] = observation.at_age(self.sample, values, self.sample.age(group))["penetration"]
            names = [*BY_GROUP, *STEEL]
        return {name: values[name] for name in names if np.ptp(values[name]) != 0}


def _shift(value: Floats, weights: Floats, failed: Floats) -> float:
    """The mean normal score of a variable among the failures."""
    order = np.argsort(value)
    ranks = np.cumsum(weights[order]) - weights[order] / 2
    return float(special.ndtri(ranks.clip(1e-12, 1 - 1e-12)) @ failed[order] / failed.sum())
