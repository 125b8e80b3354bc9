"""Where in a grid of cells the table starts, and what its columns are called."""

from dataclasses import dataclass

from infrabayes.data.numbers import readings
from infrabayes.data.text import is_missing, name_key, split_unit
from infrabayes.data.times import date_readings, header_time

_UNITS = {"%", "m", "mm", "cm", "km", "ft", "in", "year", "years", "yr", "months", "days", "date", "年"}


@dataclass(frozen=True)
class Header:
    """It takes the rows from `start` up to `end`, which are none if the table has no header."""

    start: int
    end: int
    names: list[str]


def keys_of(header: str) -> set[str]:
    return {name_key(header), name_key(split_unit(header)[0])}


def matches(row: list[str], keys: set[str]) -> int:
    return len({key for cell in row if cell for key in keys_of(cell)} & keys)


def distinct(names: list[str]) -> list[str]:
    """A blank header becomes its position, and a repeated one carries it."""
    return [
        f"{name} [{position}]" if name and names.count(name) > 1 else name or str(position)
        for position, name in enumerate(names, 1)
    ]


def find_header(rows: list[list[str]], keys: set[str]) -> Header:
    """From the first rows of a grid, and the `name_key` of each header that is expected."""
    start, found = _main_row(rows, keys)
    if not found:
        return Header(start, start, [""] * len(rows[0]))
    if start and _heads(rows, start - 1, keys):
        return Header(start - 1, start + 1, _joined(*rows[start - 1 : start + 1]))
    if start + 1 < len(rows) and _is_units(rows[start + 1]):
        names = [
            f"{name} ({unit.strip('()[]')})" if name and not is_missing(unit) and not split_unit(name)[1] else name
            for name, unit in zip(*rows[start : start + 2], strict=True)
        ]
        return Header(start, start + 2, names)
    if start + 2 < len(rows) and _continues(rows, start):
        return Header(start, start + 2, _joined(*rows[start : start + 2]))
    return Header(start, start + 1, rows[start])


def _is_value(cell: str) -> bool:
    return bool(readings(cell) or date_readings(cell))


def _is_header(rows: list[list[str]], index: int) -> bool:
    """A header has no values in it, unless they are years above something other than years."""
    values = [position for position, cell in enumerate(rows[index]) if _is_value(cell)]
    if not values:
        return True
    below = [row[position] for row in rows[index + 1 :] for position in values if row[position]]
    years_below = sum(header_time(cell) is not None for cell in below)
    return all(header_time(rows[index][position]) for position in values) and years_below < len(below) / 2


def _is_units(row: list[str]) -> bool:
    filled = [cell for cell in row if not is_missing(cell)]
    marked = [cell[0] in "([" or cell.casefold() in _UNITS or "yy" in cell.casefold() for cell in filled]
    return not any(map(_is_value, filled)) and sum(marked) >= max(1, len(filled) / 2)


def _main_row(rows: list[list[str]], keys: set[str]) -> tuple[int, bool]:
    """The row of the header, or else the first row of data; and which it is."""
    sizes = [sum(map(bool, row)) for row in rows]
    usual = sorted(sizes)[len(sizes) // 2]
    full = [index for index, size in enumerate(sizes) if size >= max(0.75 * usual, min(2, max(sizes)))]
    best = max(full, key=lambda index: (matches(rows[index], keys), sizes[index]))
    found = matches(rows[best], keys)
    if found >= 2 or (found and _is_header(rows, best)):
        return best, True
    start = full[0]
    # A row of data may have no number in it, but then it has an id or a grade that comes again.
    recurs = any(row[0] == rows[start][0] != "" and any(map(_is_value, row)) for row in rows[start + 2 :]) or (
        start + 1 < len(rows) and rows[start + 1][0] == rows[start][0] != "" and not _is_header(rows, start + 1)
    )
    if _is_header(rows, start) and not recurs:
        while start + 2 < len(rows) and sizes[start + 1] > sizes[start] and not any(map(_is_value, rows[start + 1])):
            start += 1
        return start, True
    while start and sizes[start - 1] > 1 and not _is_header(rows, start - 1):
        start -= 1
    return start, False


def _spread(upper: list[str], lower: list[str]) -> list[str]:
    """A heading merged across several columns stands only in the first."""
    spread: list[str] = []
    for name, below in zip(upper, lower, strict=True):
        spread.append(name or (spread[-1] if spread and below else ""))
    return spread


def _continues(rows: list[list[str]], index: int) -> bool:
    """Whether the next row holds subheadings: it leaves the first heading alone, and divides another."""
    upper, lower = rows[index : index + 2]
    first = next(position for position, name in enumerate(upper) if name)
    divides = any(below and not name for name, below in zip(upper[first:], lower[first:], strict=True))
    return divides and lower[first] in ("", upper[first]) and _is_header(rows, index + 1)


def _heads(rows: list[list[str]], index: int, keys: set[str]) -> bool:
    """Whether a row above the header is its upper half, and not a title."""
    upper, lower = rows[index : index + 2]
    if sum(map(bool, upper)) < 2 or not _is_header(rows, index):
        return False
    if _continues(rows, index) and matches(upper, keys) >= matches(lower[:1], keys):
        return True
    over_years = [name for name, below in zip(_spread(upper, lower), lower, strict=True) if header_time(below)]
    return len(set(over_years)) > 1 and all(name and over_years.count(name) > 1 for name in over_years)


def _joined(upper: list[str], lower: list[str]) -> list[str]:
    """The subheading alone where that says enough."""
    names = []
    for name, below in zip(_spread(upper, lower), lower, strict=True):
        needs_both = below and below != name and (header_time(below) or lower.count(below) > 1 or below[0] in "([")
        names.append(f"{name} {below}".strip() if needs_both else below or name)
    return names
