"""Inspection tables in their three layouts, to one record per grade."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from infrabayes.data.audit import Audit, set_aside
from infrabayes.data.tables import Column, Table
from infrabayes.data.text import each, is_missing, name_key, plain
from infrabayes.data.times import header_time, on_calendar, parse_durations, respelled, years_per_unit
from infrabayes.errors import InputError, counted, listing

USUAL_NAMES = {
    "asset": ["asset", "asset id", "id", "bridge id", "橋梁名", "橋梁番号", "橋梁ID", "施設名", "施設番号", "管理番号"],
    "time": ["time", "date", "year", "inspection date", "点検日", "点検年月日", "点検年月", "点検年", "点検年度"],
    "state": ["state", "grade", "rating", "condition", "健全度", "健全性", "判定区分"],
    "before": ["before", "事前健全度"],
    "after": ["after", "事後健全度"],
    "interval": ["interval", "点検間隔"],
}
_ROUND = re.compile(r"(?i)\[\d+\]|第?\d+(?:巡目|回目|回|st|nd|rd|th)?|round|前回|今回")
_CALENDAR_HEADER = re.compile(r"(?i)^year$|date|年度|点検年|年月")
_TOTALS = {"total", "totals", "average", "mean", "sum", "合計", "小計", "計", "平均"}


@dataclass(frozen=True)
class Records:
    """One table's grades.

    `rows` has `source, row, asset, time, grade, value, link`. Two of an asset's records bound an interval only if
    they share a `link`: 0 for inspections, and the row for ready-made pairs.
    """

    table: Table
    rows: pd.DataFrame
    place: str
    asset: str | None = None
    timed: bool = True
    repairs: pd.DataFrame = field(default_factory=pd.DataFrame)


def column_for(table: Table, role: str, given: Column | None, audit: Audit) -> str:
    return table.choose(role, given, USUAL_NAMES[role], audit)


def read_records(table: Table, columns: dict[str, Column | None], continuous: bool, audit: Audit) -> Records:
    """Tell the layout from the columns that are named, or else from the header."""
    named = {role for role, column in columns.items() if column is not None}
    if named & {"before", "after", "interval"} or (
        "state" not in named and table.recognise(USUAL_NAMES["before"]) and table.recognise(USUAL_NAMES["after"])
    ):
        if "state" in named:
            raise InputError("Give either --state, or --before, --after and --interval, not both.")
        return _pairs(table, columns, continuous, audit)
    if "time" not in named and (years := _year_columns(table, columns["state"], audit)):
        return _wide(table, columns["asset"], years, continuous, audit)
    asset = column_for(table, "asset", columns["asset"], audit)
    rounds = _rounds(table, columns)
    if rounds:
        audit.notes.append(f"{table.source} has several rounds of inspection in each row: {listing(rounds.values())}.")
    else:
        rounds = {
            column_for(table, "time", columns["time"], audit): column_for(table, "state", columns["state"], audit)
        }
    parts = []
    for time, state in rounds.items():
        if len({asset, time, state}) < 3:
            raise InputError(f"{table.source}: the asset, time and state must be three different columns.")
        rows = records_of(table, table.cells[asset], _times(table, time, audit), state, continuous)
        if len(rounds) > 1:
            rows = rows[~(each(rows.grade, is_missing, bool) & each(table.cells[time], is_missing, bool))]
        if len(rows):
            parts.append(usable(rows, table.cells[time], table.place(time), audit))
    rows = pd.concat(parts or [rows], ignore_index=True)
    if len(rounds) > 1:
        _set_aside_blank_rows(table, table.cells[asset], rows, audit)
    return Records(table, rows, table.place(state), asset)


def _rounds(table: Table, columns: dict[str, Column | None]) -> dict[str, str]:
    """The time and state columns of a ledger with several of each, such as `date 1, grade 1, date 2, grade 2`."""
    found = []
    for role in ("time", "state"):
        keys = {name_key(str(name)) for name in (USUAL_NAMES[role] if columns[role] is None else [columns[role]])}
        found.append([header for header in table.cells.columns if name_key(_ROUND.sub("", plain(header))) in keys])
    return dict(zip(*found, strict=True)) if len(found[0]) == len(found[1]) > 1 else {}


def _times(table: Table, column: str, audit: Audit) -> pd.Series:
    times = table.times(column)
    if times.notna().any() and not on_calendar(times) and _CALENDAR_HEADER.search(plain(column)):
        audit.warnings.append(
            f"{table.place(column)} runs from {times.min():g} to {times.max():g}, so it was taken as ages. "
            "If it holds calendar years, write them in full, as 1995 or H26."
        )
    return times


def _set_aside_blank_rows(table: Table, names: pd.Series, rows: pd.DataFrame, audit: Audit) -> None:
    listed = audit.entries.row[audit.entries.source == table.source]
    every = pd.DataFrame({"source": table.source, "row": names.index, "asset": names})
    set_aside(audit, every[~every.row.isin(rows.row) & ~every.row.isin(listed)], "inspection", "no grade")


def records_of(table: Table, asset: pd.Series, time: pd.Series | float, grade: str, continuous: bool) -> pd.DataFrame:
    value = table.numbers(grade) if continuous else np.nan
    return pd.DataFrame(
        {"source": table.source, "row": table.cells.index, "asset": asset, "time": time, "grade": table.cells[grade]}
    ).assign(value=value, link=0)


def usable(rows: pd.DataFrame, written: pd.Series, place: str, audit: Audit, what: str = "time") -> pd.DataFrame:
    """Set aside rows with no asset or no time."""
    if rows.time.isna().all():
        raise InputError(
            f"{place} holds no usable {what} (row {rows.row.iloc[0]} has {written.iloc[0]!r}). Check the column; "
            "a time is written as 2018, 2018-04-30 or H30.4.30, and an interval as a positive number of years."
        )
    set_aside(audit, rows[rows.asset == ""], "inspection", "no asset")
    totals = rows.asset.str.casefold().isin(_TOTALS)
    set_aside(audit, rows[totals], "inspection", "total or average, not an asset")
    rows = rows[(rows.asset != "") & ~totals]
    set_aside(audit, rows[rows.time.isna()], "inspection", f"no usable {what}", written)
    return rows.dropna(subset="time")


def _year_columns(table: Table, state: Column | None, audit: Audit) -> dict[str, float]:
    """The columns of a table that has one per year, with their times. `state` picks among `grade_2015`, `aadt_2015`."""
    families: dict[str, dict[str, float]] = {}
    spellings = respelled(table.cells.columns)
    for header in table.cells.columns:
        if found := header_time(spellings.get(header, header)):
            families.setdefault(name_key(found[0]), {})[header] = found[1]
    families = {words: years for words, years in families.items() if len(years) > 1}
    if state is not None:
        return families.get(name_key(str(state)), {})
    if table.recognise(USUAL_NAMES["time"]) and table.recognise(USUAL_NAMES["state"]):
        return {}
    likely = [words for words in families if words in ("", *USUAL_NAMES["state"])] or list(families)
    if len(likely) > 1:
        raise InputError(
            f"{table.source} has several sets of yearly columns: {listing(map(repr, likely))}. "
            "Say which holds the grades (--state)."
        )
    if likely and likely[0] not in ("", *USUAL_NAMES["state"]):
        audit.warnings.append(
            f"{table.source}: {listing(families[likely[0]], 3)} were taken as the grades, being the only yearly "
            f"columns. To confirm it, name them (--state {likely[0]})."
        )
    return families[likely[0]] if likely else {}


def _wide(table: Table, asset: Column | None, years: dict[str, float], continuous: bool, audit: Audit) -> Records:
    others = [header for header in table.cells.columns if header not in years]
    column = others[0] if asset is None and len(others) == 1 else column_for(table, "asset", asset, audit)
    names = table.cells[column]
    rows = pd.concat([records_of(table, names, time, header, continuous) for header, time in years.items()])
    blank = each(rows.grade, is_missing, bool).to_numpy()
    _set_aside_blank_rows(table, names, rows[~blank], audit)
    dated = {header: found[0] for header in others if (found := header_time(header))}
    if alone := [header for header, words in dated.items() if list(dated.values()).count(words) == 1]:
        audit.warnings.append(
            f"{table.source}: {listing(map(repr, alone))} also names a year, but was not read as grades. "
            f"If it holds grades, head it like {next(iter(years))!r}."
        )
    audit.notes.append(
        f"{table.source} has one column per year ({listing(years, 4)}); "
        f"{counted(blank.sum(), 'blank cell')} taken as years with no inspection."
    )
    rows = rows[~blank].reset_index(drop=True)
    place = f"{table.source}, columns {listing(years, 3)}"
    return Records(table, usable(rows, rows.grade, place, audit) if len(rows) else rows, place, column)


def _pairs(table: Table, columns: dict[str, Column | None], continuous: bool, audit: Audit) -> Records:
    before, after, interval = (
        column_for(table, role, columns[role], audit) for role in ("before", "after", "interval")
    )
    asset, time = (
        column_for(table, role, columns[role], audit)
        if columns[role] is not None or table.recognise(USUAL_NAMES[role])
        else None
        for role in ("asset", "time")
    )
    if asset is None:
        names = f"{table.source}:" + table.cells.index.to_series().astype(str)
        audit.notes.append(f"{table.source}: no asset column was named (--asset), so each pair is an asset of its own.")
    else:
        names = table.cells[asset]

    length = parse_durations(table.cells[interval], table.decimal, table.place(interval), years_per_unit(interval))
    if length.median() > 60:
        raise InputError(
            f"{table.place(interval)}: the median interval would be {length.median():g} years. "
            "Put its unit in the header, as in 'Interval (days)' or 'Interval (months)'."
        )
    first = records_of(table, names, length.where(length > 0), before, continuous)
    first = usable(first, table.cells[interval], table.place(interval), audit, "interval")
    if time is None:
        first["time"] = 0.0
    else:
        first = usable(first.assign(time=_times(table, time, audit)), table.cells[time], table.place(time), audit)
        audit.notes.append(f"{table.source}: {time!r} was taken as the time of the first inspection of each pair.")
    second = records_of(table, names, first.time + length, after, continuous).loc[first.index]
    rows = pd.concat([first, second])
    place = f"{table.source}, columns {before!r} and {after!r}"
    return Records(table, rows.assign(link=rows.row), place, asset, timed=time is not None)
