"""The columns of a file of plate readings, one at a time."""

import datetime as dt
import math
import re

import pandas as pd

from infrabayes.data.audit import Audit, set_aside
from infrabayes.data.lengths import METRES, length_unit
from infrabayes.data.tables import Table
from infrabayes.data.text import each, is_missing, plain
from infrabayes.data.times import date_of, date_readings, find_order, parse_durations, years_per_unit
from infrabayes.errors import InputError, counted

DAY = 1 / 365.25
_MOST_FILL = 100.0
_LOAD = re.compile(r"(?i)kpa|kn/|t/m|psf")


def read_days(table: Table, column: str, earlier_order: str | None) -> tuple[pd.Series, dt.date | None, str | None]:
    """Day numbers, the date of day 0, and the order of day and month if it had to be chosen."""
    cells, place = table.cells[column], table.place(column)
    dates = {cell: values for cell in cells.unique() if (values := date_readings(cell))}
    days = parse_durations(cells.where(~cells.isin(list(dates)), ""), table.decimal, place, years_per_unit(column, DAY))
    if cells.isin(list(dates)).sum() <= days.count():
        if days.isna().all():
            raise InputError(f"{place} holds no day number or date (row {cells.index[0]} has {cells.iloc[0]!r}).")
        return (days / DAY).round(9), None, None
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


def read_numbers(table: Table, column: str, rows: pd.DataFrame, what: str, audit: Audit) -> pd.Series:
    numbers, cells = table.numbers(column), table.cells[column]
    words = numbers.isna() & ~each(cells, is_missing, bool)
    set_aside(audit, rows[words], "reading" if what == "settlement" else "value", f"{what} is not a number", cells)
    if words.sum() > 0.05 * len(cells):
        audit.warnings.append(
            f"{table.place(column)} has {counted(words.sum(), 'cell')} of text, such as {cells[words].iloc[0]!r}."
        )
    return numbers


def read_fill(table: Table, column: str, rows: pd.DataFrame, audit: Audit) -> pd.Series:
    place = table.place(column)
    if _LOAD.search(plain(column)):
        raise InputError(f"{place} is a load. Divide it by the fill's unit weight, and give a thickness in metres.")
    fill = read_numbers(table, column, rows, "fill", audit) * METRES[length_unit(column, None, place) or "m"]
    if (wild := (fill > _MOST_FILL) | (fill < -0.3)).any():
        found = f"{place}, row {wild.idxmax()}: {fill[wild].iloc[0]:g} m is no thickness of fill."
        if wild.sum() > 0.1 * fill.count():
            raise InputError(
                f"{found} Give the thickness placed, not a level, and put any unit but metres in the header, "
                "as in 'Fill (cm)'."
            )
        set_aside(audit, rows[wild], "value", "impossible fill", table.cells[column])
        audit.warnings.append(f"{found} Such values were taken as blank.")
    if below := int((fill[~wild] < 0).sum()):
        audit.notes.append(f"{counted(below, 'fill height')} just below zero taken as zero.")
    return fill.mask(wild).clip(lower=0)


def clock(cell: str) -> float:
    """Seconds into the day, which only put one day's rows in order."""
    match = re.search(r"(\d\d?):(\d\d)(?::(\d\d))? ?([ap]m)?", plain(cell).casefold())
    if not match:
        return 0.0
    hour = int(match[1]) % 12 + 12 * (match[4] == "pm") if match[4] else int(match[1])
    return 3600.0 * hour + 60 * int(match[2]) + int(match[3] or 0)


def read_unit(
    table: Table, column: str, values: pd.Series, given: str | None, earlier: str | None, audit: Audit
) -> str:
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
