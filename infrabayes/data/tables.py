"""The table reader that every workflow uses: a file or DataFrame in, named columns of text out."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from infrabayes.data import cells
from infrabayes.data.numbers import decimal_mark, parse_numbers, readings
from infrabayes.data.text import decode, is_missing, name_key, split_unit
from infrabayes.data.times import DATE_ORDERS, date_readings, header_time, parse_times, years_per_unit
from infrabayes.errors import InputError, choices, listing

type Source = str | os.PathLike[str] | pd.DataFrame
type Column = str | int

_LOOK_AHEAD = 100
_UNITS = {"-", "%", "m", "mm", "cm", "km", "ft", "in", "year", "years", "yr", "months", "days", "date", "年"}
_ENCODINGS = {"cp932": "Shift-JIS", "cp1252": "Windows-1252"}


@dataclass(frozen=True)
class Hints:
    """What the user says where a file is ambiguous."""

    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"The decimal mark (--decimal) is '.' or ',', not {self.decimal!r}.")
        if self.date_order not in (None, *DATE_ORDERS):
            raise InputError(f"The date order (--date-order) is dmy, mdy or ymd, not {self.date_order!r}.")


@dataclass(frozen=True)
class Table:
    """Cells as text, indexed by their row in the file."""

    cells: pd.DataFrame
    source: str
    decimal: str | None = "."
    date_order: str | None = None
    notes: tuple[str, ...] = ()
    categorical: frozenset[str] = frozenset()

    def column(self, name: Column) -> str:
        """The column with this header or, failing that, this position from 1."""
        return find_column(name, list(self.cells.columns), self.source)

    def recognise(self, names: Sequence[str]) -> list[str]:
        """The columns that have one of these usual names."""
        keys = {name_key(name) for name in names}
        return [header for header in self.cells.columns if _keys(header) & keys]

    def place(self, column: str) -> str:
        return f"{self.source}, column {column!r}"

    def numbers(self, column: str) -> pd.Series:
        return parse_numbers(self.cells[column], self.decimal, self.place(column))

    def times(self, column: str) -> pd.Series:
        """Decimal years."""
        unit = years_per_unit(column)
        return parse_times(self.cells[column], self.decimal, self.date_order, self.place(column), unit)


def _keys(header: str) -> set[str]:
    return {name_key(header), name_key(split_unit(header)[0])}


def find_column(name: Column, headers: Sequence[str], source: str) -> str:
    """Match exactly, then whatever the case and width, then without the unit, then by position."""
    wanted = str(name)
    for found in (
        [header for header in headers if header == wanted],
        [header for header in headers if name_key(header) == name_key(wanted)],
        [header for header in headers if name_key(wanted) in _keys(header)],
    ):
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(f"{source} has several columns called {wanted!r}. Name one of: {listing(found)}.")
    if wanted.isdecimal() and 1 <= int(wanted) <= len(headers):
        return headers[int(wanted) - 1]
    if all(header.isdecimal() and int(header) <= len(headers) for header in headers):
        raise InputError(
            f"{source} has no header, so no column {wanted!r}. Name columns by position, from 1 to {len(headers)}."
        )
    raise InputError(f"{source} has no column {wanted!r}. {choices(wanted, headers)}")


def read_table(source: Source, hints: Hints | None = None, expected: Iterable[Column | None] = ()) -> Table:
    """Read CSV, TSV, a workbook or a DataFrame. Headers that are `expected` help to find the sheet and header row."""
    hints = hints or Hints()
    keys = {name_key(str(name)) for name in expected if name is not None and not str(name).isdecimal()}
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, hints)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A table is a file name or a pandas DataFrame, not {type(source).__name__}.")
    name = Path(source).name
    data = cells.read_bytes(Path(source))
    if cells.is_workbook(data):
        return _from_workbook(data, name, hints, keys)
    text, encoding = decode(data, name, hints.encoding)
    delimiter = cells.find_delimiter(text)
    grid = cells.to_grid(cells.delimited_rows(text, delimiter, name))
    table = from_grid(grid, name, hints, keys, usual_decimal=None if delimiter == ";" else ".")
    if encoding in _ENCODINGS and not hints.encoding:
        table = replace(table, notes=(f"{name} was read as {_ENCODINGS[encoding]}.", *table.notes))
    return table


def _from_frame(frame: pd.DataFrame, hints: Hints) -> Table:
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    if frame.empty:
        raise InputError("The DataFrame has no rows.")
    numbered = list(frame.columns) == list(range(frame.shape[1]))
    headers = _headers(["" if numbered else cells.as_text(name) for name in frame.columns])
    text, categorical = {}, set()
    for header, (_, column) in zip(headers, frame.items(), strict=True):
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
        text[header] = pd.array([cells.as_text(value) for value in distinct], dtype=str)[codes]
        if isinstance(column.dtype, pd.CategoricalDtype):
            categorical.add(header)
    body = pd.DataFrame(text, index=pd.RangeIndex(1, len(frame) + 1))
    return Table(body, "DataFrame", hints.decimal or ".", hints.date_order, categorical=frozenset(categorical))


def _from_workbook(data: bytes, name: str, hints: Hints, keys: set[str]) -> Table:
    grids = cells.workbook_grids(data, name)
    if not grids:
        raise InputError(f"{name} is empty.")
    if hints.sheet is not None and hints.sheet not in grids:
        raise InputError(f"{name} has no sheet {hints.sheet!r} with cells in it. {choices(hints.sheet, grids)}")
    matches = {sheet: max(_matches(row, keys) for row in _head(grid)) for sheet, grid in grids.items()}
    best = [hints.sheet] if hints.sheet else [sheet for sheet in grids if matches[sheet] == max(matches.values())]
    if len(best) > 1:
        raise InputError(f"{name} has several sheets that could be meant: {listing(best)}. Name one (--sheet).")
    table = from_grid(grids[best[0]], name, hints, keys, usual_decimal=".")
    if others := [sheet for sheet in grids if sheet != best[0]]:
        table = replace(table, notes=(f"{name}: sheet {best[0]!r} was read, and not {listing(others)}.", *table.notes))
    return table


def from_grid(grid: pd.DataFrame, source: str, hints: Hints, keys: set[str], usual_decimal: str | None) -> Table:
    """Find the header, and what is above and below it."""
    if grid.empty:
        raise InputError(f"{source} is empty.")
    head = _head(grid)
    start, has_header = _table_start(head, keys)
    notes = []
    if start:
        notes.append(f"{source}: row {listing(grid.index[:start])} above the table taken as a title.")
    names = head[start] if has_header else [""] * grid.shape[1]
    body = grid.iloc[start + has_header :]
    if has_header and len(body) and _is_units(units := head[start + 1]):
        names = [
            f"{name} ({unit.strip('()[]')})" if name and unit and not split_unit(name)[1] else name
            for name, unit in zip(names, units, strict=True)
        ]
        notes.append(f"{source}: row {body.index[0]} taken as units.")
        body = body.iloc[1:]
    if body.empty:
        raise InputError(f"{source} has a header and no rows below it.")

    filled = body != ""
    if has_header:
        width = max(position for position, name in enumerate(names) if name) + 1
        if (spill := filled.iloc[:, width:].any(axis=1)).any():
            raise InputError(
                f"{source}, row {body.index[spill][0]} has more cells than the header on row {grid.index[start]} "
                f"has names ({width}). Put quotes round any cell that holds the separator, or name every column."
            )
    else:
        notes.append(f"{source} has no header; its columns are numbered from 1.")
    used = [bool(name) or bool(any_cell) or not has_header for name, any_cell in zip(names, filled.any(), strict=True)]
    body = body.set_axis(_headers(names), axis=1).loc[:, used]
    decimal = hints.decimal or decimal_mark(set(body.head(2000).to_numpy().ravel())) or usual_decimal
    return Table(body, source, decimal, hints.date_order, tuple(notes))


def _head(grid: pd.DataFrame) -> list[list[str]]:
    return grid.head(_LOOK_AHEAD).to_numpy().tolist()


def _headers(names: list[str]) -> list[str]:
    """A blank header becomes its position, and a repeated one carries it."""
    return [
        f"{name} [{position}]" if name and names.count(name) > 1 else name or str(position)
        for position, name in enumerate(names, 1)
    ]


def _matches(row: list[str], keys: set[str]) -> int:
    return len({key for cell in row if cell for key in _keys(cell)} & keys)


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


def _table_start(rows: list[list[str]], keys: set[str]) -> tuple[int, bool]:
    """Where the table starts, and whether with a header."""
    sizes = [sum(map(bool, row)) for row in rows]
    usual = sorted(sizes)[len(sizes) // 2]
    full = [index for index, size in enumerate(sizes) if size >= max(0.75 * usual, min(2, max(sizes)))]
    best = max(full, key=lambda index: (_matches(rows[index], keys), sizes[index]))
    matches = _matches(rows[best], keys)
    if matches >= 2 or (matches and _is_header(rows, best)):
        return best, True
    start = full[0]
    if _is_header(rows, start):
        while start + 2 < len(rows) and sizes[start + 1] >= sizes[start] and not any(map(_is_value, rows[start + 1])):
            if _is_units(rows[start + 1]):
                break
            start += 1
        return start, True
    while start and sizes[start - 1] > 1 and not _is_header(rows, start - 1):
        start -= 1
    return start, False
