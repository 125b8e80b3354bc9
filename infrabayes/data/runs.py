"""A set of analyses: each one's inputs, and its fields by location and time, which are read one run at a time."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from infrabayes.data.audit import Audit
from infrabayes.data.meshes import read_mesh
from infrabayes.data.snapshots import Arrays, Snapshot, opened
from infrabayes.data.tables import Column, Hints, Source, Table, read_table
from infrabayes.errors import InputError, counted, listing, warn

_FILES = ["file", "path", "file name", "ファイル", "ファイル名"]
_LABELS = ["run", "run id", "id", "case", "no", "no.", "name", "label", "index", "unnamed: 0", "ケース"]
_BLOCK_CELLS = 500_000


class Moments(NamedTuple):
    """One field of one run, over time: each location's mean, and the sum of squares about them."""

    mean: np.ndarray
    squares: float
    steps: int


@dataclass(frozen=True, repr=False, eq=False)
class Runs:
    """What `read_runs` returns.

    `inputs` has a row for each run and a column for each input. `fields` gives each field's number of locations.
    `time` is None for static fields.
    """

    inputs: pd.DataFrame
    fields: Mapping[str, int]
    time: np.ndarray | None
    audit: Audit
    _snapshots: Sequence[Snapshot]
    _moments: Sequence[Mapping[str, Moments]]
    _mesh: Mapping[str, np.ndarray]

    def _read(self, run: int) -> Iterator[np.ndarray]:
        """Each field in turn, at the common times."""
        with opened(self._snapshots[run], self.inputs.index[run], list(self.fields)) as arrays:
            own = arrays.time()
            for field, count in self.fields.items():
                values = _field(arrays, field, own)
                if values.shape != (count, self._moments[run][field].steps):
                    raise InputError(f"{arrays.name} has changed since it was read. Read the runs again.")
                yield values if own is None or self.time is None else _at_times(values, own, self.time)

    def __repr__(self) -> str:
        fields = listing(f"{name} at {counted(count, 'location')}" for name, count in self.fields.items())
        times = "static" if self.time is None else counted(len(self.time), "time")
        spans = listing(f"{name} from {values.min():g} to {values.max():g}" for name, values in self.inputs.items())
        return "\n".join([f"{counted(len(self.inputs), 'run')}, with {spans}: {fields}; {times}", *self.audit.notes])


def read_runs(
    source: Source,
    fields: str | Sequence[str],
    *,
    inputs: Sequence[Column] | None = None,
    snapshots: Sequence[Mapping[Any, Any]] | xr.Dataset | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Runs:
    """Read a table of runs, and check each run's `fields`. Print the result to see how they were read.

    The table has a `file` column, relative to itself, and a column for each input; `inputs` picks some. A file is npz,
    netCDF or CSV, with each field as location by time, and optionally `time`. In place of files, `snapshots` has an
    xarray Dataset or a dictionary of arrays for each row, or is one Dataset with a `run` dimension.
    """
    fields, audit = list(dict.fromkeys([fields] if isinstance(fields, str) else fields)), Audit()
    if not fields:
        raise InputError("Name the fields to model (--field).")
    for name in fields:
        if name == "time" or "/" in name or name in [f"{other}_sd" for other in fields]:
            raise InputError(f"A field cannot be called {name!r}, which the results need or netCDF forbids. Rename it.")
    table = read_table(source, Hints(encoding, decimal, None, sheet), [*_FILES, *(inputs or ())])
    table.tell(audit)
    column = table.choose("file", None, _FILES, audit) if snapshots is None and table.recognise(_FILES) else None
    sources, names = _sources(table, column, source, snapshots)
    values = _inputs(table, column, inputs, audit).set_axis(pd.Index(names, name="run"))

    clocks, moments, static = [], [], set[bool]()
    for snapshot, name in zip(sources, names, strict=True):
        with opened(snapshot, name, fields) as arrays:
            clocks.append(arrays.time())
            moments.append({field: _moments(arrays, field, clocks[-1], static) for field in fields})
    sizes = _agreed_shapes(names, moments, clocks)
    time = None if static == {True} else _common_time(names, clocks, [run[fields[0]].steps for run in moments], audit)
    _review(values, moments, audit)
    with opened(sources[0], names[0], fields) as arrays:
        mesh = read_mesh(arrays, sizes)
    for message in audit.warnings:
        warn(message)
    return Runs(values, sizes, time, audit, sources, moments, mesh)


def _sources(table: Table, column: str | None, source: Source, snapshots: Any) -> tuple[list[Snapshot], list[str]]:
    if snapshots is not None:
        if isinstance(snapshots, xr.Dataset):
            if "run" not in snapshots.dims:
                raise InputError("One Dataset of snapshots needs a dimension called 'run'. Rename it.")
            snapshots = [snapshots.isel(run=run, drop=True) for run in range(snapshots.sizes["run"])]
        if len(snapshots) != len(table.cells) or not all(isinstance(one, Mapping) for one in snapshots):
            raise InputError(f"Give a Dataset or dictionary of snapshots for each of the {len(table.cells)} runs.")
        return list(snapshots), [f"run {number}" for number in range(1, len(snapshots) + 1)]
    if column is None:
        raise InputError(f"{table.source} needs a column called 'file', which names each run's results.")
    names = table.cells[column].str.replace("\\", "/")
    if (wrong := (names == "") | names.duplicated()).any():
        raise InputError(f"{table.place(column)}, row {wrong.idxmax()} is blank or repeated. Give each run its file.")
    folder = Path() if isinstance(source, pd.DataFrame) else Path(source).parent
    return [(folder / name).absolute() for name in names], list(names)


def _inputs(table: Table, files: str | None, wanted: Sequence[Column] | None, audit: Audit) -> pd.DataFrame:
    if wanted:
        columns = list(dict.fromkeys(map(table.column, wanted)))
    else:
        others, labels = [name for name in table.cells if name != files], table.recognise(_LABELS)
        labels += [name for name in others if name.isdecimal() and (table.numbers(name).diff()[1:] == 1).all()]
        columns = [name for name in others if name not in labels and table.numbers(name).notna().any()]
        if ignored := [name for name in others if name not in columns]:
            audit.notes.append(f"{table.source}: {listing(map(repr, ignored))} taken as labels, not inputs (--input).")
    if not columns:
        raise InputError(f"{table.source} has no column of numbers. Add one for each input.")
    values = pd.DataFrame({name: table.numbers(name) for name in columns})
    for name, column in values.items():
        if column.isna().any():
            row = column.isna().idxmax()
            raise InputError(f"{table.place(name)}, row {row}: {table.cells[name][row]!r} is no number. Correct it.")
    return values


def _field(arrays: Arrays, field: str, time: np.ndarray | None) -> np.ndarray:
    """By location and time."""
    return _shaped(arrays.get(field), arrays.name, field, time)


def _shaped(values: np.ndarray, name: str, field: str, time: np.ndarray | None) -> np.ndarray:
    if values.ndim < 2:
        return values.reshape(1, -1) if time is not None and values.size == len(time) > 1 else values.reshape(-1, 1)
    if values.ndim > 2:
        raise InputError(f"{name}: {field!r} has the shape {values.shape}. Reshape it to location by time.")
    if time is not None and values.shape[1] != len(time):
        remedy = "It is transposed: save it" if len(values) == len(time) else "If it was not cut short, save it"
        raise InputError(
            f"{name}: {field!r} has the shape {values.shape}, for {len(time):,} times. {remedy} as location by time."
        )
    return values


def _moments(arrays: Arrays, field: str, time: np.ndarray | None, static: set[bool]) -> Moments:
    """`static` gains whether the field has no axis of time."""
    given = arrays.get(field)
    values = _shaped(given, arrays.name, field, time)
    static.add(given.ndim < 2 and values.shape[1] == 1)
    mean, squares, step = np.empty(len(values)), 0.0, max(1, _BLOCK_CELLS // values.shape[1])
    for start in range(0, len(values), step):
        block = values[start : start + step].astype(float)
        # Solvers and netCDF files mark a missing value with a huge one.
        if not (block.min() > -1e30 and block.max() < 1e30):
            row, column = np.argwhere(~(abs(block) < 1e30))[0]
            raise InputError(
                f"{arrays.name}: {field!r} is {block[row, column]:g} at location {start + row}, step {column} (both "
                "from 0). If the analysis failed there, run it again or take it off the table."
            )
        mean[start : start + step] = block.mean(axis=1)
        block -= mean[start : start + step, None]
        squares += float(np.vdot(block, block))
    return Moments(mean, squares, values.shape[1])


def _agreed_shapes(
    names: list[str], moments: list[dict[str, Moments]], clocks: list[np.ndarray | None]
) -> dict[str, int]:
    sizes, timed = {}, all(clock is not None for clock in clocks)
    for field in moments[0]:
        shapes = [(len(run[field].mean), run[field].steps) for run in moments]
        counts = Counter(shapes)
        usual = max(counts, key=lambda shape: (sum(other[0] == shape[0] for other in shapes), counts[shape], shape))
        for name, shape in zip(names, shapes, strict=True):
            if shape == usual or (timed and shape[0] == usual[0]):
                continue
            if shape == usual[::-1]:
                remedy = "It is transposed: save it as location by time."
            elif shape[0] != usual[0]:
                remedy = "Every run needs the same locations, in the same order."
            else:
                remedy = "If it was not cut short, put 'time' in every file so that the runs can be aligned."
            raise InputError(f"{name}: {field!r} has the shape {shape}, and other runs have {usual}. {remedy}")
        sizes[field] = usual[0]
    for name, run in zip(names, moments, strict=True):
        if len({part.steps for part in run.values()}) > 1:
            steps = listing(f"{field!r} has {part.steps:,}" for field, part in run.items())
            raise InputError(f"{name}: the fields must share their times, and {steps}. Is one transposed, or static?")
    return sizes


def _common_time(names: list[str], clocks: list[np.ndarray | None], steps: list[int], audit: Audit) -> np.ndarray:
    """The commonest or, among equals, the finest."""
    known = {name: clock for name, clock in zip(names, clocks, strict=True) if clock is not None}
    if not known:
        audit.notes.append("The files have no 'time', so their steps were numbered from 0 and taken as alike.")
        return np.arange(float(steps[0]))
    if len(known) < len(names):
        lacking = listing(name for name in names if name not in known)
        raise InputError(f"{lacking} has no 'time', and other runs have. Add it, so that they can be aligned.")
    counts = Counter(clock.tobytes() for clock in known.values())
    time = max(known.values(), key=lambda clock: (counts[clock.tobytes()], clock[-1], len(clock)))
    if not (others := {name: own for name, own in known.items() if not _same(own, time)}):
        return time
    for name, own in others.items():
        short = own[0] > time[0] + _slack(own[:2], time) or own[-1] < time[-1] - _slack(own[-2:], time)
        if short or np.ptp(own) > 2 * np.ptp(time):
            raise InputError(
                f"{name} runs from {own[0]:g} to {own[-1]:g}, and other runs from {time[0]:g} to {time[-1]:g}. If a "
                "run was cut short, run it again or take it off the table; otherwise put the times on one scale."
            )
    audit.warnings.append(
        f"{listing(others)}: the times differ from the rest, and were interpolated to those ({len(time):,} from "
        f"{time[0]:g} to {time[-1]:g}). Motion that is quicker than a run's own steps is lost."
    )
    return time


def _same(one: np.ndarray, other: np.ndarray) -> bool:
    return len(one) == len(other) and np.allclose(one, other, rtol=0, atol=1e-6 * abs(other).max())


def _slack(end: np.ndarray, time: np.ndarray) -> float:
    """A run may stop short by less than one of its steps, if that is a small part of the whole."""
    return min(0.999 * float(np.ptp(end)), 0.02 * float(np.ptp(time)))


def _at_times(values: np.ndarray, own: np.ndarray, time: np.ndarray) -> np.ndarray:
    if _same(own, time):
        return values
    from scipy import sparse

    place = np.interp(time, own, np.arange(len(own)))
    before = place.astype(int).clip(max=len(own) - 2)
    rows, shares = np.tile(np.arange(len(time)), 2), np.r_[1 - (place - before), place - before]
    return (sparse.csr_array((shares, (rows, np.r_[before, before + 1])), (len(time), len(own))) @ values.T).T


def _review(inputs: pd.DataFrame, moments: list[dict[str, Moments]], audit: Audit) -> None:
    marks = pd.Series([tuple((part.mean.tobytes(), part.squares) for part in run.values()) for run in moments])
    copies = marks.duplicated(keep=False).to_numpy() & ~inputs.duplicated(keep=False).to_numpy()
    if copies.any() and any(len(part.mean) * part.steps > 10 for part in moments[0].values()):
        audit.warnings.append(
            f"{listing(inputs.index[copies])}: other inputs gave the very same results. Is one a copy?"
        )
    for field in moments[0]:
        parts = [run[field] for run in moments]
        sizes = np.sqrt([part.squares / part.steps + part.mean @ part.mean for part in parts])
        if len(odd := inputs.index[(sizes > 30 * np.median(sizes)) | (sizes < np.median(sizes) / 30)]):
            audit.warnings.append(
                f"{listing(odd)}: {field!r} is over 30 times larger or smaller than in most runs. Check its unit, and "
                "that the analysis converged."
            )
