"""From inspection files to `Inspections`."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from infrabayes.data import grades as scales
from infrabayes.data import layouts, nbi
from infrabayes.data import repairs as works
from infrabayes.data.audit import Audit, set_aside
from infrabayes.data.inspections import Inspections
from infrabayes.data.tables import Column, Hints, Source, Table, read_table
from infrabayes.data.text import each, is_missing, name_key, unify
from infrabayes.errors import InputError, counted, listing, warn


def read_inspections(
    source: Source | Sequence[Source],
    *,
    asset: Column | None = None,
    time: Column | None = None,
    state: Column | None = None,
    before: Column | None = None,
    after: Column | None = None,
    interval: Column | None = None,
    grades: scales.Grades | None = None,
    bins: scales.Bins | None = None,
    repairs: Source | None = None,
    improvements: Literal["repair", "drop"] = "repair",
    component: str = "deck",
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    sheet: str | None = None,
) -> Inspections:
    """Read inspections from files or DataFrames. Print the result to see what was set aside and why.

    A table has one inspection per row (`asset`, `time`, `state`), one column per year (`asset`), or ready-made
    pairs (`before`, `after`, `interval`). NBI files need no columns, only the `component`. A column is named by its
    header, or by its position from 1.

    `grades` ("9+8,7,6,5") or `bins` ("80,70,60") run best first. With neither, the best end is taken from the way
    that grades change, with a warning, and only if that is beyond doubt.

    `repairs` is a table of `asset, time` and optionally `method`. An improvement that it does not explain is taken
    as a repair or, with `improvements="drop"`, only has its interval set aside.

    `encoding`, `decimal`, `date_order` and `sheet` are needed only where an error asks for them.
    """
    if grades is not None and bins is not None:
        raise InputError("Give either the grades (--grades) or the bins (--bins), not both.")
    if improvements not in ("repair", "drop"):
        raise InputError(f"Improvements (--improvements) are 'repair' or 'drop', not {improvements!r}.")
    scale = scales.from_bins(bins) if bins is not None else scales.from_grades(grades) if grades is not None else None
    columns = {"asset": asset, "time": time, "state": state, "before": before, "after": after, "interval": interval}
    hints, audit = Hints(encoding, decimal, date_order, sheet), Audit()

    parts = _read_parts(source, columns, component, bins is not None, hints, audit)
    rows = pd.concat([part.rows for part in parts], ignore_index=True)
    rows["link"] = (rows.groupby(["source", "link"]).ngroup() + 1).where(rows.link > 0, 0)
    is_nbi = "region" in rows and bool(rows.region.notna().all())
    rows["asset"] = nbi.name_assets(rows, audit) if is_nbi else unify(rows.asset)
    if scale is None:
        scale = scales.from_grades(nbi.GRADES) if is_nbi else scales.from_data(rows.grade, parts[0].place)
    rows = _in_order(_graded(rows, scale, parts[0].place, audit))

    recorded = _recorded_in(parts, rows)
    if repairs is not None:
        if not all(part.timed for part in parts):
            raise InputError("Repairs can be placed among ready-made pairs only if they have --asset and --time.")
        table = works.read_repairs(repairs, replace(hints, sheet=None), {"asset": asset, "time": time}, audit)
        recorded = pd.concat([recorded, works.match_assets(table, rows, audit)], ignore_index=True)

    scale = _oriented(scale, rows, recorded, audit)
    rows = rows.assign(state=scale.states(rows.grade, rows.value))
    tables = [part.table for part in parts]
    rows, attributes = _once_each(rows, _attributes(tables, rows), recorded, audit)
    records, all_repairs = works.cut_terms(rows, recorded, improvements == "repair", audit)
    _review(records, audit)
    for message in audit.warnings:
        warn(message)
    return Inspections(
        records[["asset", "time", "state", "term", "interval", "source", "row"]],
        attributes,
        all_repairs,
        scale.labels,
        audit,
        {table.source: table.decimal for table in tables},
    )


def _read_parts(
    source: Source | Sequence[Source],
    columns: dict[str, Column | None],
    component: str,
    continuous: bool,
    hints: Hints,
    audit: Audit,
) -> list[layouts.Records]:
    sources = list(source) if isinstance(source, list | tuple) else [source]
    if not sources:
        raise InputError("No file of inspections was given.")
    expected = [*columns.values(), nbi.ID, *(name for names in layouts.USUAL_NAMES.values() for name in names)]
    parts: list[layouts.Records] = []
    for number, one in enumerate(sources, 1):
        table = nbi.read_raw(one, hints, audit) or read_table(one, hints, expected)
        if any(part.table.source == table.source for part in parts):
            folder = Path(one).parent.name if isinstance(one, str | os.PathLike) else ""
            table = replace(table, source=f"{table.source} ({number}{f', in {folder}' if folder else ''})")
        audit.notes.extend(table.notes)
        if nbi.is_nbi(table) and all(column is None for column in columns.values()):
            parts.append(nbi.read_records(table, component, continuous, audit))
        else:
            parts.append(layouts.read_records(table, columns, continuous, audit))
    if len({bool(part.rows.link.any()) for part in parts}) > 1:
        raise InputError("Some files hold ready-made pairs and some single inspections. Give one kind.")
    return parts


def _graded(rows: pd.DataFrame, scale: scales.Scale, place: str, audit: Audit) -> pd.DataFrame:
    """Set aside the records that have no state. A ready-made pair goes whole."""
    rows = rows.assign(state=scale.states(rows.grade, rows.value))
    lost = rows[rows.state == 0]
    if len(lost) == len(rows):
        raise InputError(
            f"{place} holds none of the grades {listing(scale.labels)}, but {listing(map(repr, lost.grade.unique()))}. "
            "Check the column, and the grades (--grades) or bins (--bins)."
        )
    lost = lost[(lost.link == 0) | ~lost.link.duplicated()]
    blank = each(lost.grade, is_missing, bool)
    set_aside(audit, lost[blank], "inspection", "no grade")
    set_aside(audit, lost[~blank], "inspection", "unknown grade", lost.grade)
    if (~blank).any():
        seen = listing(f"{grade!r} ({count:,})" for grade, count in lost.grade[~blank].value_counts().items())
        audit.warnings.append(f"Unknown grades were set aside: {seen}. If they are real, add them (--grades).")
    return rows[(rows.state > 0) & ~rows.link.isin(lost.link[lost.link > 0])]


def _in_order(rows: pd.DataFrame) -> pd.DataFrame:
    """By asset and time, with the two ends of a ready-made pair together, and the worse grade of one date first."""
    start = rows.time.groupby(rows.link).transform("min").where(rows.link > 0, rows.time)
    keys = ["asset", "start", "link", "time", "state"]
    return rows.assign(start=start).sort_values(keys, ascending=[True] * 4 + [False], ignore_index=True)


def _recorded_in(parts: list[layouts.Records], rows: pd.DataFrame) -> pd.DataFrame:
    """The works that NBI records carry. Every bridge was built once, so only those since its first inspection count."""
    found = [part.repairs for part in parts if len(part.repairs)]
    if not found:
        return pd.DataFrame(columns=works.COLUMNS)
    first = rows.time.groupby(rows.asset).transform("min")
    carriers = rows[["source", "row", "asset"]].assign(earliest=first, is_first=rows.time == first)
    repairs = pd.concat(found).merge(carriers, on=["source", "row"])
    # A first inspection in the year of the works, in a file that already reports them, comes after them.
    past = (repairs.is_first & (repairs.time <= repairs.earliest)).groupby([repairs.asset, repairs.time])
    repairs = repairs[(repairs.time + 1 > repairs.earliest) & ~past.transform("any")]
    return repairs.drop_duplicates(["asset", "time"])[works.COLUMNS]


def _oriented(scale: scales.Scale, rows: pd.DataFrame, recorded: pd.DataFrame, audit: Audit) -> scales.Scale:
    following = rows.shift(-1)
    counts = (following.asset == rows.asset) & (following.link == rows.link) & (following.time > rows.time)
    counts = counts.to_numpy(copy=True)
    for intervals in works.possible_intervals(rows, recorded):
        counts[intervals] = False
    change = (following.state - rows.state)[counts]
    worse, better = int((change > 0).sum()), int((change < 0).sum())
    if not scale.oriented:
        scale, how = scale.orient(worse, better)
        audit.warnings.append(how)
    elif better > worse:
        audit.warnings.append(
            f"With no recorded repair, grades improve {counted(better, 'time')} and worsen {counted(worse, 'time')}. "
            f"Check that {scale.labels[0]} is the best grade: --grades and --bins run best first."
        )
    return scale


def _attributes(tables: list[Table], rows: pd.DataFrame) -> pd.DataFrame:
    """Every column of the input, for each record."""
    spelling: dict[str, str] = {}
    frames = {}
    for table in tables:
        frames[table.source] = table.cells.set_axis(
            [spelling.get(name_key(name), name) for name in table.cells.columns], axis=1
        )
        if frames[table.source].columns.has_duplicates:
            frames[table.source] = table.cells
        spelling = {name_key(name): name for name in table.cells.columns} | spelling
    attributes = pd.concat(frames).loc[pd.MultiIndex.from_frame(rows[["source", "row"]])].set_axis(rows.index)
    categorical = {name for table in tables for name in table.categorical} & set(attributes.columns)
    return attributes.astype(dict.fromkeys(categorical, "category"))


def _once_each(
    rows: pd.DataFrame, attributes: pd.DataFrame, recorded: pd.DataFrame, audit: Audit
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Count a repeated inspection, or pair, once, and drop those that disagree."""
    is_pair = rows.link > 0
    entries = rows[~is_pair | ~rows.link.duplicated()]
    end = rows.groupby("link")[["time", "state"]].transform("last").where(is_pair, 0)
    entries = entries.assign(end_time=end.time.round(9), end_state=end.state)
    entries = entries[entries.duplicated(["asset", "time"], keep=False)]

    # The fullest row stands for its repeats, whatever the order of the input.
    text = attributes.loc[entries.index].astype(object).fillna("")
    entries = entries.assign(blanks=(text == "").sum(axis=1), content=pd.util.hash_pandas_object(text, index=False))
    entries = entries.sort_values(["blanks", "content", "source", "row"])
    repeated = entries.duplicated(["asset", "time", "state", "end_time", "end_state"])
    repeats, distinct = entries[repeated].sort_index(), entries[~repeated].sort_index()
    set_aside(audit, repeats, "inspection", "repeat", repeats.grade)

    # Two grades on the date of a recorded repair are its before and after.
    versions = distinct.groupby(["asset", "time"]).state.transform("size")
    repaired = pd.MultiIndex.from_frame(distinct[["asset", "time"]]).isin(
        list(zip(recorded.asset, recorded.time, strict=True))
    )
    conflicts = distinct[(versions > 1) & ~((versions == 2) & repaired & (distinct.link == 0))]
    set_aside(audit, conflicts, "inspection", "conflicting grades on one date", conflicts.grade)

    lost = pd.concat([repeats, conflicts])
    kept = rows[~rows.index.isin(lost.index) & ~rows.link.isin(lost.link[lost.link > 0])]
    kept = _in_order(kept.assign(position=kept.index))
    return kept, attributes.loc[kept.position].reset_index(drop=True)


def _review(records: pd.DataFrame, audit: Audit) -> None:
    """Count the assets seen once, and warn where what was set aside could change the answer."""
    unread = audit.entries[audit.entries.reason.str.match("no usable|no asset|conflicting|record with")]
    if len(unread) > 0.02 * len(records):
        first = unread.iloc[0]
        audit.warnings.append(
            f"{counted(len(unread), 'row')} could not be used; the first is {first.source}, row {first.row} "
            f"({first.reason}: {first.detail!r}). The audit lists them."
        )
    set_aside(audit, records[~records.asset.duplicated(keep=False)], "asset", "seen once (still forecast)")
    worse = int(np.sum(records.interval.notna() & (records.state.shift(-1) > records.state)))
    unexplained = int(audit.entries.reason.str.startswith("improvement").sum())
    if unexplained > max(0.1 * worse, 5):
        audit.warnings.append(
            f"{unexplained:,} intervals improve with no recorded repair, against {worse:,} that worsen. They were set "
            "aside. If many are misreadings rather than repairs, some worsenings are too, and the lives are biased."
        )
