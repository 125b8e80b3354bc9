"""Numbers as people write them: decimal commas, grouped thousands, full-width digits."""

import math
import re
from collections.abc import Iterable

import pandas as pd

from infrabayes.data.text import each, plain
from infrabayes.errors import InputError


def _pattern(mark: str, separator: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{separator} '’]\d{{3}})+"
    return re.compile(rf"[+-]?(?:(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_DIGITS_ONLY = {
    ".": str.maketrans("", "", ", '’"),
    ",": str.maketrans(",", ".", ". '’"),
}


def readings(cell: str) -> dict[str, float]:
    """What a cell means under each decimal mark that can read it."""
    text = plain(cell).removesuffix("%").rstrip()
    values = {
        mark: float(text.translate(_DIGITS_ONLY[mark])) for mark, form in _PATTERNS.items() if form.fullmatch(text)
    }
    return {mark: value for mark, value in values.items() if math.isfinite(value)}


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark, if some cells can be read only with it and none only with the other."""
    marks = {next(iter(values)) for cell in cells if len(values := readings(cell)) == 1}
    return marks.pop() if len(marks) == 1 else None


def parse_numbers(cells: pd.Series, decimal: str | None, place: str) -> pd.Series:
    """Floats, NaN where a cell is no number. `decimal` settles `1,234` where the column itself does not."""
    mark = decimal_mark(cells.dropna().unique()) or decimal

    def number(cell: str) -> float:
        values = readings(cell)
        if len(set(values.values())) < 2:
            return next(iter(values.values()), math.nan)
        if mark is None:
            raise InputError(
                f"{place}, row {cells.index[cells == cell][0]}: {cell!r} could be {values['.']:g} or "
                f"{values[',']:g}. Say which the decimal mark is (--decimal . or --decimal ,)."
            )
        return values[mark]

    return each(cells, number, float)


def parse_censored(cells: pd.Series, decimal: str | None, place: str) -> pd.DataFrame:
    """Each `value`, and whether the truth is `censored`: below it (-1), as in `<0.05`, or above it (1)."""

    def parts(cell: str) -> tuple[str, int]:
        text = plain(cell)
        if match := re.fullmatch(r"([<≤≦>≥≧])=? ?(.*)", text):
            return match[2], -1 if match[1] in "<≤≦" else 1
        if match := re.fullmatch(r"(.*?\d) ?(未満|以下|以上|\+)", text):
            return match[1], 1 if match[2] in ("以上", "+") else -1
        return text, 0

    values = parse_numbers(each(cells, lambda cell: parts(cell)[0]), decimal, place)
    censored = each(cells, lambda cell: parts(cell)[1], int).where(values.notna(), 0)
    return pd.DataFrame({"value": values, "censored": censored})


def stray_value(values: pd.Series) -> float | None:
    """An extreme so far from all else that it is probably a code for "unknown", such as 999, -1 or a year of 0."""
    distinct = sorted(values.dropna().unique())
    if len(distinct) < 6:
        return None
    low, high = distinct[1] - distinct[0], distinct[-1] - distinct[-2]
    if max(low, high) > 5 * (distinct[-2] - distinct[1]):
        return float(distinct[0] if low > high else distinct[-1])
    return -1.0 if distinct[0] == -1 and distinct[1] >= 0 else None
