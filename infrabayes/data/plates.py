"""Readings of settlement plates, in days and metres, positive down."""

import datetime as dt
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from infrabayes.data import plate_columns, plate_review
from infrabayes.data.audit import Audit, set_aside
from infrabayes.data.cells import as_text
from infrabayes.data.lengths import METRES, length_unit
from infrabayes.data.names import read_names
from infrabayes.data.tables import Column, Hints, Source, read_table
from infrabayes.data.text import each, is_missing
from infrabayes.data.times import date_of, date_readings, find_order, parse_durations
from infrabayes.errors import InputError, counted, listing, warn

MOST_SETTLEMENT = 20.0
_NAMES = {
    "time": ["time", "date", "day", "days", "elapsed days", "日付", "測定日", "観測日", "年月日", "経過日数"],
    "settlement": ["settlement", "settlement m", "settlement cm", "settlement mm", "沈下量", "累計沈下量"],
    "fill": ["fill", "fill m", "fill height", "fill thickness", "盛土高", "盛土高さ", "盛土厚"],
    "plate": ["plate", "plate id", "plate no", "rod", "測点", "沈下板"],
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
    rows["asset"] = read_names(table, columns["plate"], audit) if "plate" in columns else "plate"
    rows["time"], origin, order = plate_columns.read_days(table, columns["time"], earlier.get("date_order"))
    rows["settlement"] = plate_columns.read_numbers(table, columns["settlement"], rows, "settlement", audit)
    rows["fill"] = plate_columns.read_fill(table, columns["fill"], rows, audit) if "fill" in columns else np.nan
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
    if rows.settlement.isna().all() and not (
        len(rows) and each(table.cells[columns["settlement"]], is_missing, bool).all()
    ):
        raise InputError(f"{table.place(columns['settlement'])} holds no number with a usable time. Check the columns.")

    newest_first = (rows.time.groupby(rows.asset).diff() < 0).sum() > (rows.time.groupby(rows.asset).diff() > 0).sum()
    rows = rows.assign(clock=each(table.cells[columns["time"]], plate_columns.clock, float))[
        :: -1 if newest_first else 1
    ]
    rows = rows.sort_values(["asset", "time", "clock"], kind="stable")
    repeated = rows.duplicated(["asset", "time", "settlement", "fill"])
    set_aside(audit, rows[repeated], "reading", "repeat")
    rows = rows[~repeated]
    unused = table.cells.drop(columns=list(columns.values()))
    if "plate" not in columns:
        plate_review.refuse_mixed_plates(rows, unused)
    if "fill" not in columns and len(unused.columns) and not earlier:
        audit.notes.append(f"{table.source}: no column was taken as the fill (--fill). Unused: {listing(unused)}.")
    unit = plate_columns.read_unit(
        table, columns["settlement"], rows.settlement, given.get("unit"), earlier.get("unit"), audit
    )
    positive = (
        given.get("positive")
        or earlier.get("positive")
        or plate_review.direction(rows, table.place(columns["settlement"]), audit)
    )
    rows = rows.assign(settlement=rows.settlement * METRES[unit] * (-1 if positive == "up" else 1) + 0.0)
    if (largest := rows.settlement.abs().groupby(rows.asset).median().min()) > MOST_SETTLEMENT:
        raise InputError(
            f"{table.place(columns['settlement'])} would be a settlement of {largest:,.0f} m. Check the unit (--unit), "
            "and give settlements, not levels."
        )
    plate_review.review(rows, not earlier, audit)
    for message in audit.warnings:
        warn(message)
    rows = rows.rename(columns={"asset": "plate"})[["plate", "time", "settlement", "fill", "source", "row"]]
    conventions = columns | {"unit": unit, "positive": positive, "date_order": order}
    conventions["unit_stated"] = length_unit(columns["settlement"], given.get("unit"), "") is not None
    conventions["sign_stated"] = given.get("positive") is not None
    return Plates(rows.reset_index(drop=True), origin, audit, conventions)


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
            days.append(
                round(float(parse_durations(cell, ".", place, plate_columns.DAY).iloc[0]) / plate_columns.DAY, 9)
            )
        if not plates.rows.time.min() <= days[-1] <= plates.rows.time.min() + 1e5:
            raise InputError(f"{text!r} is not a day or date within 100,000 days after the first row (--at).")
    return days
