"""Units of length, from a header or from the user."""

import re
from dataclasses import replace

import pandas as pd

from infrabayes.data.audit import Audit
from infrabayes.data.tables import Table
from infrabayes.data.text import each, is_missing, plain, split_unit
from infrabayes.errors import InputError, listing

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "in": 0.0254}
_WORDS = {"metres": "m", "meters": "m", "metre": "m", "meter": "m", "feet": "ft", "inch": "in", "inches": "in"}


def length_unit(header: str, given: str | None, place: str, flag: str = "--unit") -> str | None:
    """The unit in `Settlement (mm)` or `settlement_mm`, or the one given. They must not disagree."""
    if given is not None and given not in METRES:
        raise InputError(f"The unit ({flag}) is one of {listing(METRES)}, not {given!r}.")
    words = re.split(r"[\s_,/]+", (split_unit(header)[1] or plain(header)).casefold())
    # "in" is a unit only at the end: not in "Settlement in mm".
    units = [_WORDS.get(word, word) for word in (words if split_unit(header)[1] else words[1:][-1:])]
    stated = next((unit for unit in reversed(units) if unit in METRES), None)
    if stated and given and stated != given:
        raise InputError(f"{place} says {stated}, and the unit was given as {given}. Correct one of them.")
    return stated or given


def read_depths(table: Table, column: str, audit: Audit) -> pd.Series:
    """In metres below the ground. A range, as in `2.0-2.8`, gives its middle."""
    parts = each(table.cells[column], plain).str.extract(r"^(?:GL ?)?(.+?)(?:(?<=\d) ?(?:[-–~〜]|to) ?(\d.*?))? ?m?$")
    ends = [replace(table, cells=parts[side].fillna("").to_frame(column)).numbers(column) for side in (0, 1)]
    depths = pd.concat(ends, axis=1).mean(axis=1) * METRES[length_unit(column, None, table.place(column)) or "m"]
    if (unread := depths.isna() & ~each(table.cells[column], is_missing, bool)).any():
        example = f"{table.cells[column][unread].iloc[0]!r} in row {unread.idxmax()}"
        audit.warnings.append(f"{table.place(column)}: {unread.sum()} could not be read as depths, such as {example}.")
    if depths.max() <= 0 > depths.min():
        audit.notes.append(f"{table.place(column)} is negative, and was taken as measured upwards from the surface.")
        return -depths
    return depths
