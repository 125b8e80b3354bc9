"""Dates and years, Western or Japanese, as decimal years."""

import calendar
import datetime as dt
import math
import re
from collections.abc import Iterable

import pandas as pd

from infrabayes.data.numbers import parse_numbers
from infrabayes.data.text import each, plain, split_unit
from infrabayes.errors import InputError

DATE_ORDERS = ("dmy", "mdy", "ymd")
CALENDAR = (1800, 2300)

_ERAS = {"明治": 1867, "大正": 1911, "昭和": 1925, "平成": 1988, "令和": 2018}
_ERAS |= {name[0]: year for name, year in _ERAS.items()} | dict(zip("mtshr", _ERAS.values(), strict=True))
_ERA = re.compile(rf"({'|'.join(_ERAS)})\.? ?(元|\d{{1,2}})(?!\d)")
_MONTHS = [
    "january", "february", "march", "april", "may", "june",
    "july", "august", "september", "october", "november", "december",
]  # fmt: skip
_CLOCK = re.compile(r"[ t]\d{1,2}:\d\d(:\d\d(\.\d+)?)? ?([ap]m)? ?(z|utc|gmt|jst|[+-]\d\d:?\d\d)?$")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? | ?\([月火水木金土日]\)$")
_YEARS_PER = {
    **dict.fromkeys(["year", "years", "yr", "yrs", "y", "a", "年"], 1.0),
    **dict.fromkeys(["month", "months", "mo", "月", "ヶ月", "か月", "カ月"], 1 / 12),
    **dict.fromkeys(["week", "weeks", "週"], 7 / 365.25),
    **dict.fromkeys(["day", "days", "d", "日"], 1 / 365.25),
}


def decimal_year(year: int, month: int | None = None, day: int | None = None) -> float:
    """A bare year is that number, and a month its middle. NaN if there is no such date."""
    if not CALENDAR[0] <= year <= CALENDAR[1]:
        return math.nan
    if month is None:
        return float(year)
    try:
        date = dt.date(year, month, 1 if day is None else day)
    except ValueError:
        return math.nan
    if day is None:
        return year + (month - 0.5) / 12
    return year + (date - dt.date(year, 1, 1)).days / (365 + calendar.isleap(year))


def _full_year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) != 2 else year + (1900 if year >= 50 else 2000)


def date_readings(cell: str) -> dict[str, float]:
    """What a date means in each order of day, month and year that can read it. A plain number is no date."""
    text = _CLOCK.sub("", _WEEKDAY.sub("", plain(cell).casefold()))
    if match := re.fullmatch(r"([12]\d{3})(\d\d)(\d\d)?", text):
        text = "-".join(part for part in match.groups() if part)
    elif re.fullmatch(r"[\d ]*[.,]?\d*", text):
        return {}
    if era := _ERA.match(text):
        text = f"{_ERAS[era[1]] + int(era[2].replace('元', '1'))}{text[era.end() :]}"
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b|^fy", "", text)
    if not re.fullmatch(r"[\da-z ./,年度月日-]+", text):
        return {}

    parts, words = re.findall(r"\d+", text), re.findall(r"[a-z]+", text)
    values: dict[str, float] = {}
    if words:
        months = [number for number, name in enumerate(_MONTHS, 1) if len(words[0]) > 2 and name.startswith(words[0])]
        if len(words) == len(months) == 1 and len(parts) in (1, 2):
            year, *day = parts if len(parts[0]) == 4 else parts[::-1]
            values = dict.fromkeys(DATE_ORDERS, decimal_year(_full_year(year), months[0], *map(int, day)))
    elif 1 <= len(parts) <= 3 and len(parts[0]) == 4 and all(len(part) <= 2 for part in parts[1:]):
        values = dict.fromkeys(DATE_ORDERS, decimal_year(*map(int, parts)))
    elif len(parts) == 2 and len(parts[0]) <= 2 and len(parts[1]) == 4:
        values = dict.fromkeys(DATE_ORDERS, decimal_year(int(parts[1]), int(parts[0])))
    elif len(parts) == 3 and "年" not in text and all(len(part) <= 4 for part in parts):
        for order in DATE_ORDERS:
            year, month, day_of_month = (parts[order.index(letter)] for letter in "ymd")
            values[order] = decimal_year(_full_year(year), int(month), int(day_of_month))
        if "." in text and not math.isnan(values["dmy"]):
            del values["mdy"]  # Nobody who writes dates with dots puts the month first.
    return {order: value for order, value in values.items() if not math.isnan(value)}


def _order(dates: dict[str, dict[str, float]], cells: pd.Series, place: str) -> str:
    """The order that reads the most cells."""
    read = {order: sum(order in values for values in dates.values()) for order in DATE_ORDERS}
    best = [order for order in DATE_ORDERS if read[order] == max(read.values())]
    for cell, values in dates.items():
        if len({values.get(order) for order in best}) > 1:
            raise InputError(
                f"{place}, row {cells.index[cells == cell][0]}: the order of day, month and year in {cell!r} is "
                f"ambiguous, and no other date settles it. Give it (--date-order {' or '.join(best)})."
            )
    # One stray date may be a slip. Several mean that a spreadsheet has turned some round, the ambiguous ones too.
    strays = [cell for cell, values in dates.items() if best[0] not in values and {"dmy", "mdy"} & set(values)]
    if len(strays) > max(1, len(dates) / 50):
        raise InputError(
            f"{place}, row {cells.index[cells == strays[0]][0]}: {strays[0]!r} and {len(strays) - 1} other dates have "
            f"another order of day and month than the rest ({best[0]}). Write them all as 2018-04-30."
        )
    return best[0]


def years_per_unit(header: str) -> float:
    """From a header such as `Interval (months)` or `age_days`. Years if it names no unit of time."""
    unit = split_unit(header)[1]
    if unit is None:
        last_word = re.split(r"[ _]", plain(header))[-1].casefold()
        unit = last_word if last_word in ("months", "weeks", "days") else "years"
    return _YEARS_PER.get(unit.casefold(), 1.0)


def parse_times(
    cells: pd.Series, decimal: str | None, date_order: str | None, place: str, unit: float = 1.0
) -> pd.Series:
    """Decimal years, NaN where a cell is unreadable. Plain numbers are multiplied by `unit`."""
    dates = {cell: values for cell in cells.unique() if (values := date_readings(cell))}
    order = date_order or _order(dates, cells, place)
    years = each(cells, lambda cell: dates.get(cell, {}).get(order, math.nan), float)
    numbers = parse_numbers(cells.where(~cells.isin(list(dates)), ""), decimal, place)
    times = years.fillna(numbers if dates else numbers * unit)
    too_large = times > CALENDAR[1]
    if too_large.sum() > times.count() / 2:
        raise InputError(
            f"{place}, row {times.index[too_large][0]}: {cells[too_large].iloc[0]!r} is neither a year nor a date. "
            "If it is a spreadsheet's day number, format the column as dates and save again. "
            "If it counts days, put the unit in the header, as in 'Age (days)'."
        )
    # Among calendar years, 0 or 9999 stands for "unknown".
    return times.where(times.between(*CALENDAR) if on_calendar(times) else ~too_large)


def on_calendar(times: Iterable[float]) -> bool:
    """Whether times are calendar years rather than ages."""
    return bool(CALENDAR[0] <= pd.Series(times, dtype=float).median() <= CALENDAR[1])


def header_time(header: str) -> tuple[str, float] | None:
    """The time in a header such as `2015`, `H27` or `grade_2015`, with the words around it."""
    text = plain(header)
    if len(values := set(date_readings(text).values())) == 1:
        return "", values.pop()
    year = r"(?<![\d.])(?:19|20)\d\d(?:\.0)?(?!\d)(?:年度?)?"
    era = r"(?:昭和|平成|令和|(?<![A-Za-z])[SHR])(?:元|\d\d?)(?!\d)(?:年度?)?"
    found = re.findall(f"{year}|{era}", text)
    if len(found) != 1:
        return None
    values = set(date_readings(found[0]).values()) or {float(found[0])}
    return text.replace(found[0], "").strip(" _-.()[]"), values.pop()
