"""Readings of settlement plates, in days and metres, positive down."""

import datetime as dt
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from infrabayes.data.audit import Audit, set_aside
from infrabayes.data.cells import as_text
from infrabayes.data.lengths import METRES, length_unit
from infrabayes.data.tables import Column, Hints, Source, Table, read_table
from infrabayes.data.text import each, is_missing, unify
from infrabayes.data.times import date_of, date_readings, find_order, parse_durations, years_per_unit
from infrabayes.errors import InputError, counted, listing, warn

MOST_SETTLEMENT = 20.0
_MOST_FILL, _DAY = 100.0, 1 / 365.25
_ONLY_PLATE = "plate"
_NAMES = {
    "time": ["time", "date", "day", "days", "elapsed days", "日付", "測定日", "観測日", "年月日", "経過日数"],
    "settlement": ["settlement", "settlement m", "settlement cm", "settlement mm", "沈下量", "累計沈下量"],
    "fill": ["fill", "fill m", "fill height", "fill thickness", "盛土高", "盛土高さ", "盛土厚"],
    "plate": ["plate", "plate id", "rod", "測点", "沈下板"],
}

type Day = float | str | dt.date


@dataclass(frozen=True, repr=False, eq=False)
class Plates:
    """What `read_plates` returns.

    `rows` has `plate, time, settlement, fill, source, row`, in days and metres, positive down. A row with no
    settlement is fill alone. `origin` is the date of day 0, if the input had dates.
    """

    rows: pd.DataFrame
    origin: dt.date | None
    audit: Audit
    _conventions: Mapping[str, Any]

    def __repr__(self) -> str:
        read = self.rows.dropna(subset="settlement")
        origin = f" from {self.origin}" if self.origin else ""
        return (
            f"{counted(len(read), 'reading')} of {counted(self.rows.plate.nunique(), 'plate')}, days "
            f"{read.time.min():g} to {read.time.max():g}{origin}; {counted(len(self.rows) - len(read), 'row')} of "
            f"fill alone\n{self.audit!r}"
        )


def read_plates(
    source: Source,
    *,
    time: Column | None = None,
    settlement: Column | None = None,
    fill: Column | None = None,
    plate: Column | None = None,
    unit: str | None = None,
    positive: Literal["down", "up"] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    sheet: str | None = None,
) -> Plates:
    """Read settlement plates from a file or DataFrame. Print the result to see how it was read.

    `time` holds dates or day numbers. `fill` is the thickness of fill placed, in metres unless its header says
    otherwise; a row with fill and no settlement is planned, and gets a forecast. `unit` is that of the settlement,
    where its header does not give it. `positive` is the direction of positive values, by default that of the trend.
    """
    columns = {"time": time, "settlement": settlement, "fill": fill, "plate": plate}
    return read_like(
        source,
        {},
        **columns,
        unit=unit,
        positive=positive,
        encoding=encoding,
        decimal=decimal,
        date_order=date_order,
        sheet=sheet,
    )


def read_like(source: Source, earlier: Mapping[str, Any], **given: Any) -> Plates:
    """As `read_plates`, but what neither the user nor the file settles is as it was in an `earlier` file."""
    if given.get("positive") not in (None, "down", "up"):
        raise InputError(f"Positive values (--positive) are 'down' or 'up', not {given['positive']!r}.")
    hints, audit = Hints(*(given.get(name) for name in ("encoding", "decimal", "date_order", "sheet"))), Audit()
    named = {role: given.get(role) for role in _NAMES}
    expected = [*named.values(), *(earlier.get(role) for role in _NAMES), *(n for ns in _NAMES.values() for n in ns)]
    table = read_table(source, hints, expected)
    table.tell(audit)
    columns: dict[str, Any] = {}
    for role, usual in _NAMES.items():
        name = (
            named[role] if named[role] is not None else earlier.get(role) if earlier.get(role) in table.cells else None
        )
        if name is not None or role in ("time", "settlement") or table.recognise(usual):
            columns[role] = table.choose(role, name, usual, audit)
    if len(set(columns.values())) < len(columns):
        raise InputError(f"{table.source}: the {listing(columns)} must be different columns.")

    rows = pd.DataFrame({"source": table.source, "row": table.cells.index}, index=table.cells.index)
    rows["asset"] = unify(table.cells[columns["plate"]]) if "plate" in columns else _ONLY_PLATE
    rows["time"], origin, order = _days(table, columns["time"], earlier.get("date_order"))
    rows["settlement"] = _numbers(table, columns["settlement"], rows, "settlement", audit)
    rows["fill"] = _fill(table, columns["fill"], rows, audit) if "fill" in columns else np.nan
    for lost, reason, detail in (
        (rows.asset == "", "no plate", ""),
        (rows.time.isna(), "no usable time", table.cells[columns["time"]]),
        (
            rows.settlement.isna() & rows.fill.isna() & each(table.cells[columns["settlement"]], is_missing, bool),
            "no settlement and no fill",
            "",
        ),
    ):
        set_aside(audit, rows[lost[rows.index]], "reading", reason, detail)
        rows = rows[~lost[rows.index]]
    rows = rows.dropna(subset=["settlement", "fill"], how="all")
    if rows.settlement.isna().all() and not (earlier and len(rows)):
        raise InputError(f"{table.place(columns['settlement'])} holds no number with a usable time. Check the columns.")

    newest_first = (rows.time.groupby(rows.asset).diff() < 0).sum() > (rows.time.groupby(rows.asset).diff() > 0).sum()
    rows = rows[:: -1 if newest_first else 1].sort_values(["asset", "time"], kind="stable")
    repeated = rows.duplicated(["asset", "time", "settlement", "fill"])
    set_aside(audit, rows[repeated], "reading", "repeat")
    rows = rows[~repeated]
    unit = _unit(table, columns["settlement"], rows.settlement, given.get("unit"), earlier.get("unit"), audit)
    positive = (
        given.get("positive") or earlier.get("positive") or _direction(rows, table.place(columns["settlement"]), audit)
    )
    rows = rows.assign(settlement=rows.settlement * METRES[unit] * (1 if positive == "down" else -1) + 0.0)
    if (largest := rows.settlement.abs().groupby(rows.asset).median().min()) > MOST_SETTLEMENT:
        raise InputError(
            f"{table.place(columns['settlement'])} would be a settlement of {largest:,.0f} m. Check the unit (--unit), "
            "and give settlements, not levels."
        )
    _review(rows, audit)
    for message in audit.warnings:
        warn(message)
    rows = rows.rename(columns={"asset": "plate"})[["plate", "time", "settlement", "fill", "source", "row"]]
    conventions = columns | {"unit": unit, "positive": positive, "date_order": order}
    return Plates(rows.reset_index(drop=True), origin, audit, conventions)


def _days(table: Table, column: str, earlier_order: str | None) -> tuple[pd.Series, dt.date | None, str | None]:
    """Day numbers, the date of day 0, and the order of day and month if it had to be chosen."""
    cells, place = table.cells[column], table.place(column)
    dates = {cell: values for cell in cells.unique() if (values := date_readings(cell))}
    days = parse_durations(
        cells.where(~cells.isin(list(dates)), ""), table.decimal, place, years_per_unit(column, _DAY)
    )
    if cells.isin(list(dates)).sum() <= days.count():
        if days.isna().all():
            raise InputError(f"{place} holds no day number or date (row {cells.index[0]} has {cells.iloc[0]!r}).")
        return (days / _DAY).round(9), None, None
    fits = earlier_order is not None and all(earlier_order in values for values in dates.values())
    order = table.date_order or (earlier_order if fits else None) or find_order(dates, cells, place)
    known = {cell: date_of(values[order]) for cell, values in dates.items() if order in values and values[order] > 1901}
    if not known:
        raise InputError(f"{place} has no date in the order {order} (--date-order).")
    origin, matters = (
        min(known.values()),
        any(len(values) < 3 or len(set(values.values())) > 1 for values in dates.values()),
    )
    days = each(cells, lambda cell: (known[cell] - origin).days if cell in known else math.nan, float)
    return days, origin, order if matters else earlier_order


def _numbers(table: Table, column: str, rows: pd.DataFrame, what: str, audit: Audit) -> pd.Series:
    numbers, cells = table.numbers(column), table.cells[column]
    words = numbers.isna() & ~each(cells, is_missing, bool)
    set_aside(audit, rows[words], "reading" if what == "settlement" else "value", f"{what} is not a number", cells)
    if words.sum() > 0.05 * len(cells):
        audit.warnings.append(
            f"{table.place(column)} has {counted(words.sum(), 'cell')} of text, such as {cells[words].iloc[0]!r}."
        )
    return numbers


def _fill(table: Table, column: str, rows: pd.DataFrame, audit: Audit) -> pd.Series:
    place = table.place(column)
    fill = _numbers(table, column, rows, "fill", audit) * METRES[length_unit(column, None, place) or "m"]
    if fill.max() > _MOST_FILL or fill.min() < -0.3:
        row = fill.idxmax() if fill.max() > _MOST_FILL else fill.idxmin()
        raise InputError(
            f"{place}, row {row}: {fill[row]:g} m is no thickness of fill. Give the thickness placed, not a level, and "
            "put any unit but metres in the header, as in 'Fill (cm)'."
        )
    if below := int((fill < 0).sum()):
        audit.notes.append(f"{counted(below, 'fill height')} just below zero taken as zero.")
    return fill.clip(lower=0)


def _unit(table: Table, column: str, values: pd.Series, given: str | None, earlier: str | None, audit: Audit) -> str:
    place = table.place(column)
    if unit := length_unit(column, given, place) or earlier:
        return unit
    # Nobody levels to a hundredth of a millimetre, or to a tenth of a metre.
    if values.abs().median() < 10 and (abs(values * 100 - (values * 100).round()) > 1e-6).any():
        audit.warnings.append(f"{place} has no unit, and was taken as metres from its decimals. Confirm it (--unit m).")
        return "m"
    raise InputError(
        f"{place} runs up to {values.abs().max():g}, and its unit is ambiguous. Give it (--unit m, cm or mm), "
        "or put it in the header, as in 'Settlement (mm)'."
    )


def _trends(rows: pd.DataFrame) -> pd.Series:
    """For each plate, the last third of its readings less the first third."""

    def trend(values: pd.Series) -> float:
        third = -(-len(values) // 3)
        return values.iloc[-third:].median() - values.iloc[:third].median()

    return rows.dropna(subset="settlement").groupby("asset").settlement.agg(trend)


def _direction(rows: pd.DataFrame, place: str, audit: Audit) -> str:
    trend, level = np.sign(_trends(rows)).sum(), np.sign(rows.settlement.median())
    if trend * level < 0:
        audit.warnings.append(
            f"{place} is mostly {'positive but falls' if level > 0 else 'negative but rises'}. It was taken as "
            f"positive {'down' if trend > 0 else 'up'}; if the ground is heaving, say otherwise (--positive)."
        )
    elif (trend or level) < 0:
        audit.notes.append(f"{place} is written as negative, and was turned to positive down.")
    return "up" if (trend or level) < 0 else "down"


def _review(rows: pd.DataFrame, audit: Audit) -> None:
    if len(rising := _trends(rows).loc[lambda trend: trend < -0.02]):
        audit.warnings.append(f"{listing(rising.index)} rose rather than settled. Check the sign (--positive).")
    for name, read in rows.dropna(subset="settlement").groupby("asset"):
        gaps = read.time.diff()
        if len(read) > 5 and gaps.max() > max(730, 2 * (gaps.sum() - gaps.max())):
            row = read.loc[gaps.idxmax()]
            audit.warnings.append(
                f"{row.source}, row {row.row}: {name} has a gap of {gaps.max():,.0f} days. Check the dates."
            )


def days_of(plates: Plates, at: Day | Iterable[Day] | None) -> list[float]:
    """Day numbers or dates, as day numbers."""
    days = []
    for text in map(
        as_text, [] if at is None else at if isinstance(at, Iterable) and not isinstance(at, str) else [at]
    ):
        cell, place = pd.Series([text]), "The day asked for (--at)"
        if values := date_readings(text):
            if plates.origin is None:
                raise InputError(f"The readings have day numbers, so {text!r} cannot be placed. Give a day number.")
            order = plates._conventions["date_order"]
            order = order if order in values else find_order({text: values}, cell, place)
            days.append(float((date_of(values[order]) - plates.origin).days))
        else:
            days.append(round(float(parse_durations(cell, ".", place, _DAY).iloc[0]) / _DAY, 9))
        if not plates.rows.time.min() <= days[-1] <= plates.rows.time.min() + 1e5:
            raise InputError(f"{text!r} is not a day or date within 100,000 days after the first row (--at).")
    return days
