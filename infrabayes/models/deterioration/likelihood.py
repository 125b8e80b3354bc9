"""The likelihood of each unit's inspections for given values of its ε."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from infrabayes.mechanics import histories
from infrabayes.mechanics.compiling import Floats, Integers
from infrabayes.models.deterioration.sample import Sample

_NONE = np.empty((0, 0))
_NO_TALLIES = histories.Tallies(_NONE, _NONE, _NONE, np.empty((0, 0, 0)), _NONE)


class Parameters(NamedTuple):
    """The coefficients by column and state; and, with inspector error, the chances of readings and of first states."""

    table: Floats
    confusion: Floats | None = None
    initial: Floats | None = None

    def as_draws(self) -> "Parameters":
        return Parameters(self.table[None], *(None if part is None else part[None] for part in self[1:]))


class Likelihood:
    """A unit is a `group` and term or, if `by` gives each record another number, all the records that share one.

    `kinds` numbers the units whose records are alike, and so whose likelihoods are.
    """

    def __init__(self, sample: Sample, by: np.ndarray | None = None) -> None:
        self.sample, pairs = sample, sample.pairs
        unit = (sample.records.unit.to_numpy() if by is None else by)[pairs.index]
        self.count, x = len(sample.units) if by is None else int(unit.max()) + 1, sample.x[pairs.index]
        profile, distinct = pd.factorize(pd.util.hash_pandas_object(pd.DataFrame(x), index=False))
        self.profiles = np.empty((len(distinct), x.shape[1]))
        self.profiles[profile] = x
        table = pairs.assign(unit=unit, profile=profile, interval=pairs.interval.round(12))
        table = self._readings(table) if sample.misreading else self._pairs(table)

        self.first = np.searchsorted(table.unit, np.arange(self.count + 1))
        table = table.assign(unit=np.arange(len(table)) - self.first[table.unit])
        sums = np.r_[np.uint64(0), np.cumsum(pd.util.hash_pandas_object(table, index=False).to_numpy())]
        self.kinds = pd.factorize(np.diff(sums[self.first]))[0]
        self.spans = np.c_[self.first[:-1], self.first[1:]]
        columns = {name: np.array(table[name]) for name in table} | {"first": self.first}
        layout: Any = histories.Readings if sample.misreading else histories.Pairs
        self.data = layout(*(columns[name] for name in layout._fields))

    def _pairs(self, pairs: pd.DataFrame) -> pd.DataFrame:
        """A unit's time without change in one state is one entry."""
        stays, keys = pairs.before == pairs.after, ["unit", "after", "before", "profile"]
        summed = pairs[stays].groupby(keys, as_index=False).interval.sum()
        return pd.concat([summed, pairs[~stays]]).sort_values([*keys, "interval"], ignore_index=True)

    def _readings(self, pairs: pd.DataFrame) -> pd.DataFrame:
        records, ends = self.sample.records, pairs.set_axis(pairs.index + 1)
        starts = pairs[~pairs.index.isin(ends.index)]
        table = pd.concat(
            [
                starts.assign(reading=starts.before, start=records.start[starts.index], profile=0, interval=0.0),
                ends.assign(reading=ends.after, start=-1),
            ]
        )
        table = table.assign(reader=records.reader[table.index]).sort_index().sort_values("unit", kind="stable")
        self.positions = pd.Series(np.arange(len(table)), table.index)
        return table[["unit", *histories.Readings._fields]]

    def values(self, parameters: Parameters, units: Integers, epsilon: Floats) -> Floats:
        """Log likelihoods by unit and value of ε. The parameters and ε may both have draws along a first axis."""
        if epsilon.ndim == 2:
            return self.values(parameters.as_draws(), units, epsilon[None])[0]
        values, hazards, epsilon = np.empty(epsilon.shape), self._hazards(parameters), np.ascontiguousarray(epsilon)
        if self.sample.misreading:
            spans = self.spans[units]
            histories.hidden_by_draw(self.data, hazards, *parameters[1:], spans, epsilon, values, _NO_TALLIES)
        else:
            histories.exact_by_draw(self.data, hazards, units, epsilon, values, _NO_TALLIES)
        return values

    def tallies(self, parameters: Parameters, units: Integers, epsilon: Floats, weights: Floats) -> histories.Tallies:
        last, misreading = self.sample.last, self.sample.misreading
        inspectors, starts = (misreading.inspectors, misreading.starts) if misreading else (0, 0)
        by_row = (len(units), last)
        shapes = (len(self.profiles), last), by_row, by_row, (inspectors, last + 1, last + 1), (starts, last + 1)
        tallies = histories.Tallies(*map(np.zeros, shapes))
        hazards, results = self._hazards(parameters), (np.empty(epsilon.shape), weights, tallies)
        if misreading:
            histories.hidden(self.data, hazards, *parameters[1:], self.spans[units], epsilon, *results, _NONE)
        else:
            histories.exact(self.data, hazards, units, epsilon, *results)
        return tallies

    def true_states(self, parameters: Parameters, spans: Integers, epsilon: Floats) -> Floats:
        """At the end of each span of `positions`: the chances of one state better than read, the same, and worse."""
        ends, speeds = np.empty((len(spans), 3)), np.ascontiguousarray(epsilon)[:, None]
        arguments = self.data, self._hazards(parameters), *parameters[1:], spans, speeds, np.empty(speeds.shape)
        histories.hidden(*arguments, _NONE, _NO_TALLIES, ends)
        return ends

    def _hazards(self, parameters: Parameters) -> Floats:
        return standard_hazards(self.profiles, parameters.table)


def standard_hazards(x: Floats, table: Floats) -> Floats:
    logs = x @ table
    return np.exp(logs.clip(-60, 30, out=logs), out=logs)
