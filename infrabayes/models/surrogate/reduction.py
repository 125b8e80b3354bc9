"""From the runs to modes and their amplitudes, with one run in memory at a time."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from infrabayes.data.runs import Runs
from infrabayes.mechanics import modes
from infrabayes.mechanics.compiling import Floats

type Some = slice | list[int]

# The most modes that are kept unless more are asked for: for runs that are decomposed exactly, and for larger ones.
_MOST_MODES = 200, 64


@dataclass(frozen=True, eq=False)
class Reduced:
    """The fields are stacked by row. A run is `centre + scale * basis @ amplitudes[run]`, and a remainder.

    The remainder's squares are on the scale of the amplitudes, and summed over the runs, the locations or the times.
    """

    sizes: Mapping[str, int]
    centre: Floats
    scale: Floats  # by field
    basis: Floats
    amplitudes: Floats  # by run, mode and time
    contributions: Floats
    missed_by_row: Floats
    missed_by_time: Floats  # by field and time
    missed_by_run: Floats  # by field and run
    norms: Floats  # by field and run: the sum of squares of the field itself

    def rows(self, field: str) -> slice:
        start = sum(list(self.sizes.values())[: self.number(field)])
        return slice(start, start + self.sizes[field])

    def number(self, field: str) -> int:
        return list(self.sizes).index(field)

    def overlap(self, field: str) -> Floats:
        """The modes' inner products over one field's locations."""
        return self.basis[self.rows(field)].T @ self.basis[self.rows(field)]

    def shapes(self, field: str, locations: Some = slice(None)) -> Floats:
        """In the field's unit."""
        return self.scale[self.number(field)] * self.basis[self.rows(field)][locations]

    def truncation(self, field: str, locations: Some = slice(None), steps: Some = slice(None)) -> Floats:
        """The remainder's variance, as a product of its parts by location and by time."""
        by_time, runs = self.missed_by_time[self.number(field)], len(self.amplitudes)
        shares = by_time / max(by_time.sum(), 1e-300) * self.scale[self.number(field)] ** 2 / runs
        return self.missed_by_row[self.rows(field)][locations, None] * shares[steps]

    def to_dataset(self) -> xr.Dataset:
        return xr.Dataset({name: (dims, getattr(self, name)) for name, dims in _DIMS.items()})

    @classmethod
    def from_dataset(cls, sizes: Mapping[str, int], dataset: xr.Dataset) -> "Reduced":
        return cls(sizes, **{name: dataset[name].to_numpy() for name in _DIMS})


_DIMS = {
    "centre": ("row",),
    "scale": ("field",),
    "basis": ("row", "mode"),
    "amplitudes": ("run", "mode", "step"),
    "contributions": ("mode",),
    "missed_by_row": ("row",),
    "missed_by_time": ("field", "step"),
    "missed_by_run": ("field", "run"),
    "norms": ("field", "run"),
}


def _stacked(runs: Runs, run: int, centre: Floats, scale: Floats) -> np.ndarray:
    """In single precision if it is large."""
    shape, start = (len(centre), 1 if runs.time is None else len(runs.time)), 0
    stacked = np.empty(shape, float if shape[0] * shape[1] <= modes.EXACT_CELLS else np.float32)
    for values, size in zip(runs._read(run), scale, strict=True):
        own = slice(start, start := start + len(values))
        exact = np.result_type(values.dtype, stacked.dtype)
        np.subtract(values, centre[own, None].astype(exact), out=stacked[own], casting="same_kind")
        if size != 1:
            stacked[own] *= float(1 / size)
    return stacked


def _means(runs: Runs) -> Floats:
    return np.array([np.concatenate([part.mean for part in run.values()]) for run in runs._moments])


def from_all_runs(runs: Runs, count: int | None, rng: np.random.Generator) -> Reduced:
    """Each field is centred on its mean over runs and times, and scaled so that all have an equal share."""
    means, edges = _means(runs), np.cumsum([0, *runs.fields.values()])
    within = np.array([[part.squares / part.steps for part in run.values()] for run in runs._moments]).mean(axis=0)
    centre, variance = means.mean(axis=0), within + np.add.reduceat(means.var(axis=0), edges[:-1])
    varies = variance > 1e-24 * np.add.reduceat(centre**2, edges[:-1])
    scale, cells = np.sqrt(np.where(varies, variance, 1)), len(centre) * (1 if runs.time is None else len(runs.time))
    count, factor = count or _MOST_MODES[cells > modes.EXACT_CELLS], np.zeros((len(centre), 0))
    for run in range(len(means)):
        factor = np.c_[factor, modes.leading(_stacked(runs, run, centre, scale), max(count, 16), rng)]
        if factor.shape[1] > 2 * max(count, 16) or run == len(means) - 1:
            factor = modes.leading(factor, 3 * max(count, 16) // 2, rng)
    reduced = _project(runs, centre, scale, modes.basis_of(factor)[:, :count])
    energy = np.einsum("krt,krt->r", reduced.amplitudes, reduced.amplitudes, dtype=float)
    return replace(reduced, contributions=energy / max(energy.sum() + reduced.missed_by_row.sum(), 1e-300))


def from_central_run(runs: Runs, central: int, count: int, rng: np.random.Generator) -> Reduced:
    """The paper's: modes of one run about its mean over time, and amplitudes of the runs as they are.

    One static run has no modes, so then they are those of all the runs.
    """
    means, ones = _means(runs), np.ones(len(runs.fields))
    steady = sum(part.squares for part in runs._moments[central].values()) == 0
    snapshots = means.T if steady else _stacked(runs, central, means[central], ones)
    total = sum(np.square(snapshots[rows], dtype=float).sum() for rows in modes.blocks(*snapshots.shape))
    factor = modes.leading(snapshots, count, rng, sweeps=4)
    del snapshots
    reduced = _project(runs, np.zeros(means.shape[1]), ones, basis := modes.basis_of(factor))
    return replace(reduced, contributions=(factor[:, : basis.shape[1]] ** 2).sum(axis=0) / max(total, 1e-300))


def _project(runs: Runs, centre: Floats, scale: Floats, basis: Floats) -> Reduced:
    edges, count = np.cumsum([0, *runs.fields.values()]), len(runs.inputs)
    steps = 1 if runs.time is None else len(runs.time)
    by_row, by_time, by_run = np.zeros(len(centre)), np.zeros((len(scale), steps)), np.zeros((len(scale), count))
    kind = float if len(centre) * steps <= modes.EXACT_CELLS else np.float32
    amplitudes, working = np.empty((count, basis.shape[1], steps), kind), basis.astype(kind)
    for run in range(count):
        stacked = _stacked(runs, run, centre, scale)
        amplitudes[run] = working.T @ stacked
        for field, rows in enumerate(map(slice, edges[:-1], edges[1:])):
            located, timed = modes.left_over(stacked[rows], working[rows], amplitudes[run])
            by_row[rows] += located
            by_time[field], by_run[field, run] = by_time[field] + timed, timed.sum()
        del stacked
    norms = [
        [steps * (part.squares / part.steps + part.mean @ part.mean) for part in run.values()] for run in runs._moments
    ]
    empty = np.zeros(basis.shape[1])
    return Reduced(
        runs.fields,
        centre,
        scale,
        basis,
        amplitudes,
        empty,
        by_row,
        by_time,
        by_run,
        np.array(norms).T / scale[:, None] ** 2,
    )


def truncated(reduced: Reduced, count: int) -> Reduced:
    """The later modes join the remainder."""
    by_row, by_time, by_run = (getattr(reduced, f"missed_by_{name}").copy() for name in ("row", "time", "run"))
    for number, rows in enumerate(map(reduced.rows, reduced.sizes)):
        later = reduced.basis[rows, count:]
        overlap = later.T @ later
        for run, amplitudes in enumerate(reduced.amplitudes[:, count:].astype(float)):
            by_row[rows] += ((later @ (amplitudes @ amplitudes.T)) * later).sum(axis=1).clip(0)
            timed = ((overlap @ amplitudes) * amplitudes).sum(axis=0).clip(0)
            by_time[number], by_run[number, run] = by_time[number] + timed, by_run[number, run] + timed.sum()
    kept = reduced.basis[:, :count].copy(), reduced.amplitudes[:, :count].copy(), reduced.contributions[:count]
    return Reduced(reduced.sizes, reduced.centre, reduced.scale, *kept, by_row, by_time, by_run, reduced.norms)
