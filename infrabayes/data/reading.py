"""From inspection files to `Inspections`."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal

import pandas as pd

from infrabayes.data import grades as scales
from infrabayes.data import histories, layouts, nbi
from infrabayes.data import repairs as works
from infrabayes.data.audit import Audit, set_aside
from infrabayes.data.inspections import Inspections
from infrabayes.data.numbers import stray_value
from infrabayes.data.review import review
from infrabayes.data.tables import Column, Hints, Source, Table, read_table
from infrabayes.data.text import each, is_missing, name_key, unify
from infrabayes.data.times import on_calendar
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
    is_nbi = "region" in rows
    rows["asset"] = nbi.name_assets(rows, audit) if is_nbi else unify(rows.asset)
    if scale is None:
        scale = scales.from_grades(nbi.GRADES) if is_nbi else scales.from_data(rows.grade, parts[0].place)
    rows = histories.in_order(_graded(rows, scale, parts[0].place, audit))

    recorded = _recorded_in(parts, rows)
    if repairs is not None:
        if not parts[0].timed:
            raise InputError("Repairs can be placed among ready-made pairs only if they have --asset and --time.")
        table = works.read_repairs(repairs, replace(hints, sheet=None), parts[0].asset, time, audit)
        recorded = pd.concat([recorded, works.match_assets(table, rows, audit)], ignore_index=True)

    scale = _oriented(scale, rows, recorded, audit)
    rows = rows.assign(state=scale.states(rows.grade, rows.value))
    if not parts[0].timed:
        rows = histories.chain(rows, audit)
    tables = [part.table for part in parts]
    rows, attributes = histories.once_each(rows, _attributes(tables, rows), recorded, audit)
    records, all_repairs = works.cut_terms(rows, recorded, improvements == "repair", audit)
    review(records, all_repairs, parts[0].timed, audit)
    for message in audit.warnings:
        warn(message)
    return Inspections(
        records[["asset", "time", "state", "term", "interval", "source", "row"]],
        attributes,
        all_repairs,
        scale.labels,
        audit,
        {table.source: table.decimal for table in tables},
        improvements == "repair",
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
        table.tell(audit)
        if nbi.is_nbi(table) and columns["asset"] is None:
            if any(column is not None for column in columns.values()):
                raise InputError(f"{table.source} is an NBI file. Name no columns; choose a rating with --component.")
            parts.append(nbi.read_records(table, component, continuous, audit))
        else:
            parts.append(layouts.read_records(table, columns, continuous, audit))
    kinds = {_kind(part): part.table.source for part in parts if len(part.rows)}
    if len(kinds) > 1:
        found = listing(f"{name} has {kind}" for kind, name in kinds.items())
        raise InputError(f"The files are not of one kind: {found}. Make them alike, or fit them apart.")
    return parts


def _kind(part: layouts.Records) -> str:
    layout = "NBI records" if "region" in part.rows else "ready-made pairs" if part.rows.link.any() else "inspections"
    return layout + (" with no times" if not part.timed else " by date" if on_calendar(part.rows.time) else " by age")


def _graded(rows: pd.DataFrame, scale: scales.Scale, place: str, audit: Audit) -> pd.DataFrame:
    """Set aside the records that have no state. A ready-made pair goes whole."""
    rows = rows.assign(state=scale.states(rows.grade, rows.value))
    lost = rows[rows.state == 0]
    if len(lost) == len(rows):
        raise InputError(
            f"{place} holds none of the grades {listing(scale.labels)}, "
            f"but {listing(map(repr, lost.grade.unique())) or 'nothing'}. "
            "Check the column, and the grades (--grades) or bins (--bins)."
        )
    if (stray := stray_value(rows.value)) is not None:
        audit.warnings.append(f"{place} has the value {stray:g}, far from the rest. If it means unknown, blank it.")
    lost = lost[(lost.link == 0) | ~lost.link.duplicated()]
    blank = each(lost.grade, is_missing, bool)
    set_aside(audit, lost[blank], "inspection", "no grade")
    set_aside(audit, lost[~blank], "inspection", "unknown grade", lost.grade)
    if (~blank).any():
        seen = listing(f"{grade!r} ({count:,})" for grade, count in lost.grade[~blank].value_counts().items())
        audit.warnings.append(f"Unknown grades were set aside: {seen}. If they are real, add them (--grades).")
    return rows[(rows.state > 0) & ~rows.link.isin(lost.link[lost.link > 0])]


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
