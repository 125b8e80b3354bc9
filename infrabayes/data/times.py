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
# S1 or M12 on its own is a span or a member, not a year before 1955.
_LABEL = re.compile(r"(?i)(?<![a-z])([mt]\d\d?|s[12]?\d)$")
_MONTHS = [
    "january", "february", "march", "april", "may", "june",
    "july", "august", "september", "october", "november", "december",
]  # fmt: skip
_CLOCK = re.compile(r"[ t]\d{1,2}:\d\d(:\d\d(\.\d+)?)? ?([ap]m)? ?(z|utc|gmt|jst|[+-]\d\d:?\d\d)?$")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? | ?\([月火水木金土日]\)$")
_YEARS_PER = {
    **dict.fromkeys(["year", "years", "yr", "yrs", "y", "a", "年", "jahre"], 1.0),
    **dict.fromkeys(["month", "months", "mo", "monate", "月", "月数", "ヶ月", "か月", "カ月"], 1 / 12),
    **dict.fromkeys(["week", "weeks", "週"], 7 / 365.25),
    **dict.fromkeys(["day", "days", "d", "tage", "日", "日数"], 1 / 365.25),
    **dict.fromkeys(["hour", "hours", "h", "hr", "時間"], 1 / 365.25 / 24),
}
_UNIT_ENDINGS = ("years", "months", "weeks", "days", "hours", "monate", "月数", "日数")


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


def date_of(years: float) -> dt.date:
    """The inverse of `decimal_year`."""
    return dt.date(int(years), 1, 1) + dt.timedelta(round(years % 1 * (365 + calendar.isleap(int(years)))))


def _full_year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) != 2 else year + (1900 if year >= 50 else 2000)


def date_readings(cell: str) -> dict[str, float]:
    """What a date means in each order of day, month and year that can read it. A plain number is no date."""
    text = _CLOCK.sub("", _WEEKDAY.sub("", plain(cell).casefold()))
    if match := re.fullmatch(r"([12]\d{3})(\d\d)(\d\d)?", text):
        text = "-".join(part for part in match.groups() if part)
    elif re.fullmatch(r"[\d ]*[.,]?\d*", text) or _LABEL.fullmatch(text):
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


def find_order(dates: dict[str, dict[str, float]], cells: pd.Series, place: str) -> str:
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


def years_per_unit(header: str, usual: float = 1.0) -> float:
    """From a header such as `Interval (months)`, `age_days` or `経過月数`. `usual` if it names no unit of time."""
    if (unit := split_unit(header)[1]) is not None:
        return _YEARS_PER.get(unit.casefold(), usual)
    return next((_YEARS_PER[unit] for unit in _UNIT_ENDINGS if plain(header).casefold().endswith(unit)), usual)


def parse_durations(cells: pd.Series, decimal: str | None, place: str, unit: float) -> pd.Series:
    """Years. A cell may carry its own unit, as in `5年` or `18 months`."""

    def parts(cell: str) -> tuple[str, float]:
        match = re.fullmatch(r"(.*\d) ?(\D+)", plain(cell).casefold())
        return (match[1], _YEARS_PER[match[2]]) if match and match[2] in _YEARS_PER else (cell, unit)

    numbers = parse_numbers(each(cells, lambda cell: parts(cell)[0]), decimal, place)
    return numbers * each(cells, lambda cell: parts(cell)[1], float)


def respelled(cells: Iterable[str]) -> dict[str, str]:
    """Plainer spellings for times whose meaning shows only in their company.

    `04.2014` and `2014.04` are months, not decimals, and `2010/11` beside `2011/12` is a fiscal year.
    """
    texts = {cell: plain(cell) for cell in cells}

    def throughout(shape: str, form: str) -> dict[str, re.Match[str]]:
        found = {cell: re.fullmatch(form, text) for cell, text in texts.items() if re.fullmatch(shape, text)}
        return {cell: match for cell, match in found.items() if match} if all(found.values()) else {}

    year, month, decimal = r"((?:19|20)\d\d)", r"(0?[1-9]|1[0-2])", r"\d+\.\d+"
    if found := throughout(decimal, rf"{month}\.{year}"):
        return {cell: f"{match[2]}-{match[1]}" for cell, match in found.items()}
    found = throughout(decimal, rf"{year}\.{month}")
    if any(len(match[2]) == 2 for match in found.values()):
        return {cell: f"{match[1]}-{match[2]}" for cell, match in found.items()}
    found = throughout(rf"{year}[/-](\d\d|\d{{4}})", rf"{year}[/-](\d+)")
    if len(found) > 1 and all((int(match[1]) + 1 - int(match[2])) % 100 == 0 for match in found.values()):
        return {cell: match[1] for cell, match in found.items()}
    return {}


def parse_times(
    cells: pd.Series, decimal: str | None, date_order: str | None, place: str, unit: float = 1.0
) -> pd.Series:
    """Decimal years, NaN where a cell is unreadable. Plain numbers are multiplied by `unit`."""
    if spellings := respelled(cells.unique()):
        cells = each(cells, lambda cell: spellings.get(cell, cell))
    dates = {cell: values for cell in cells.unique() if (values := date_readings(cell))}
    order = date_order or find_order(dates, cells, place)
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
    # Among calendar years, 0, 9999 and a spreadsheet's day 0 stand for "unknown".
    known = times.between(*CALENDAR) & ~times.between(1899.99, 1900.003)
    return times.where(known if on_calendar(times) else ~too_large)


def on_calendar(times: Iterable[float]) -> bool:
    """Whether times are calendar years rather than ages."""
    return bool(CALENDAR[0] <= pd.Series(times, dtype=float).median() <= CALENDAR[1])


def header_time(header: str) -> tuple[str, float] | None:
    """The time in a header such as `2015`, `H27` or `grade_2015`, with the words around it."""
    text = re.sub(r" \[\d+\]$|[*†※]+$", "", plain(header))
    if _LABEL.search(text):
        return None
    if len(values := set(date_readings(text).values())) == 1:
        return "", values.pop()
    year = r"(?<![\d.])(?:19|20)\d\d(?:\.0)?(?!\d)(?:年度?)?"
    era = r"(?:昭和|平成|令和|(?<![A-Za-z])[SHR])(?:元|\d\d?)(?!\d)(?:年度?)?"
    found = re.findall(f"{year}|{era}", text)
    if len(found) != 1:
        return None
    values = set(date_readings(found[0]).values()) or {float(found[0])}
    return text.replace(found[0], "").strip(" _-.()[]"), values.pop()
