"""The columns of a file of chloride cores, one at a time."""

import re

import numpy as np
import pandas as pd

from infrabayes.data.audit import Audit
from infrabayes.data.lengths import METRES, length_unit
from infrabayes.data.numbers import parse_censored, parse_numbers
from infrabayes.data.tables import Table
from infrabayes.data.text import each, plain, split_unit
from infrabayes.data.times import CALENDAR, date_readings, parse_durations, years_per_unit
from infrabayes.errors import InputError, listing

AGE_UNITS = ("years", "months", "weeks", "days")
_RANGE = re.compile(r"(.*\d) ?(?:mm|cm|in|\")? ?(?:[-–—―~〜ー]|to|bis|\.\.) ?([.,]?\d.*)")
_LENGTH = re.compile(r"(.*\d) ?(mm|cm|in|\")\.?")
_FRACTION = re.compile(r"(?:(\d+) )?(\d+)[/⁄](2|4|8|16)")
_UNDETECTED = re.compile(
    r"n\.? ?d\.?|b\.?d\.?l\.?|<? ?(lod|loq|dl)|trace|not detected|不検出|検出せず|(検出|定量).*(未満|以下)"
)


def read_depths(table: Table, columns: list[str], given: str | None, audit: Audit) -> tuple[pd.DataFrame, str]:
    """The `top` and `bottom` of each slice in mm, from one column or two, and the unit that they were in."""
    place = table.place(columns[0])
    stated = length_unit(columns[0], given, place, "--depth-unit")
    cells = [each(table.cells[column], lambda cell: plain(cell).casefold()) for column in columns]
    written = {match[2].replace('"', "in") for cell in cells[0].unique() if (match := _LENGTH.fullmatch(cell))}
    if len(units := written | ({stated} if stated else set())) > 1:
        raise InputError(f"{place} has depths in {listing(sorted(units))}. Give them all in one unit.")
    unit = next(iter(units), "mm")

    def end(cell: str, side: int) -> str:
        cell = length[1] if (length := _LENGTH.fullmatch(cell)) else cell
        cell = span[side] if (span := _RANGE.fullmatch(cell)) else cell
        if unit == "in" and (parts := _FRACTION.fullmatch(cell)):
            return f"{int(parts[1] or 0) + int(parts[2]) / int(parts[3]):.4f}"
        return cell

    ends = pd.concat([each(cells[0], lambda cell: end(cell, 1)), each(cells[-1], lambda cell: end(cell, 2))])
    top, bottom = parse_numbers(ends, table.decimal, place).to_numpy().reshape(2, -1) * 1000 * METRES[unit]
    depths = pd.DataFrame({"top": np.minimum(top, bottom), "bottom": np.maximum(top, bottom)}, table.cells.index)
    depths = depths.round(9).where((depths.top >= 0) & (depths.bottom <= 2000))
    if (dates := table.cells[columns[0]][depths.top.isna()].map(date_readings).astype(bool)).any():
        raise InputError(
            f"{place}, row {dates.idxmax()}: {table.cells[columns[0]][dates.idxmax()]!r} is a date. A spreadsheet "
            "turns a range such as 10-30 into one; format the column as text and type it again, or write 10~30."
        )
    if not units and depths.bottom.max() < 12:
        audit.warnings.append(
            f"{place} was taken as mm, yet its deepest slice is at {depths.bottom.max():g}. "
            "Give its unit (--depth-unit mm, cm or in)."
        )
    return depths, unit


def read_ages(table: Table, column: str, given: str | None, built: float | None) -> pd.Series:
    """Years of exposure. With the year when it was `built`, the column holds the dates of coring."""
    place, cells = table.place(column), table.cells[column]
    if built is not None:
        if not CALENDAR[0] <= built <= CALENDAR[1]:
            raise InputError(f"The year built (--built) is a year such as 1995, not {built!r}.")
        return table.times(column) - built
    if given is not None and given not in AGE_UNITS:
        raise InputError(f"The unit of age (--age-unit) is one of {listing(AGE_UNITS)}, not {given!r}.")
    stated, usual = years_per_unit(column, np.nan), years_per_unit(given or "years")
    if given and not np.isnan(stated) and stated != usual:
        raise InputError(f"{place} names another unit than {given} (--age-unit). Correct one of them.")
    if np.isnan(stated) and not given and (unit := split_unit(column)[1]):
        raise InputError(f"{place}: {unit!r} is no known unit of time. Give it (--age-unit): {listing(AGE_UNITS)}.")
    ages = parse_durations(cells, table.decimal, place, years_per_unit(column, usual))
    if ages.median() > 200 or (ages.isna().all() and cells.map(date_readings).astype(bool).any()):
        raise InputError(
            f"{place} does not hold ages in years (row {cells.index[0]} has {cells.iloc[0]!r}). If these are the dates "
            "of coring, give the year built (--built). If they are days, say so (--age-unit days)."
        )
    return ages


def read_chloride(table: Table, column: str) -> pd.DataFrame:
    """Each `chloride`, and whether the truth is `censored`: below it (-1), or above it (1).

    A zero, a negative reading or a word for "not detected" is below a limit that is not known here, and so is NaN.
    """
    cells = each(table.cells[column], lambda cell: "0" if _UNDETECTED.fullmatch(plain(cell).casefold()) else cell)
    read = parse_censored(cells, table.decimal, table.place(column))
    values, censored = read.value, read.censored
    # A blank correction leaves a small negative number. A large one is a code for "no reading".
    undetected = values.between(-0.02 * values.quantile(0.9), 0) | (values == 0)
    return pd.DataFrame({"chloride": values.where(values > 0), "censored": censored.mask(undetected, -1)})
