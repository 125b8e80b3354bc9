"""The table reader that every workflow uses: a file or DataFrame in, named columns of text out."""

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from infrabayes.data import cells, headers
from infrabayes.data.audit import Audit
from infrabayes.data.numbers import decimal_mark, parse_numbers
from infrabayes.data.text import decode, name_key, split_unit
from infrabayes.data.times import DATE_ORDERS, parse_times, years_per_unit
from infrabayes.errors import InputError, choices, counted, listing

type Source = str | os.PathLike[str] | pd.DataFrame
type Column = str | int

_LOOK_AHEAD = 100
_DITTOS = ["〃", "同上", '"', "''", "”", "″", "ditto", "Ditto"]
_FOOTNOTE = re.compile(r"(?i)(sources?|notes?) ?:|※|注\d?[:：)）]|出典")
_ENCODINGS = {"cp932": "Shift-JIS", "cp1252": "Windows-1252"}


class EmptyTable(InputError):
    """Which is no fault in a table that is optional."""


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
    warnings: tuple[str, ...] = ()

    def tell(self, audit: Audit) -> None:
        """Say how the table was read."""
        audit.notes.extend(self.notes)
        audit.warnings.extend(self.warnings)

    def column(self, name: Column) -> str:
        """The column with this header or, failing that, this position from 1."""
        return find_column(name, list(self.cells.columns), self.source)

    def recognise(self, names: Sequence[str]) -> list[str]:
        """The columns that have one of these usual names."""
        keys = {name_key(name) for name in names}
        return [header for header in self.cells.columns if headers.keys_of(header) & keys]

    def choose(self, role: str, given: Column | None, usual: Sequence[str], audit: Audit) -> str:
        """The column that the user named or, failing that, the only one with a usual name."""
        if given is not None:
            return self.column(given)
        found = self.recognise([role]) or self.recognise(usual)
        if len(found) != 1:
            options = choices(role, found or self.cells.columns)
            raise InputError(f"{self.source}: say which column holds the {role} (--{role}). {options}")
        if name_key(split_unit(found[0])[0]) != role:
            audit.notes.append(f"{self.source}: column {found[0]!r} was taken as the {role}.")
        return found[0]

    def place(self, column: str) -> str:
        return f"{self.source}, column {column!r}"

    def numbers(self, column: str) -> pd.Series:
        return parse_numbers(self.cells[column], self.decimal, self.place(column))

    def times(self, column: str) -> pd.Series:
        """Decimal years."""
        unit = years_per_unit(column)
        return parse_times(self.cells[column], self.decimal, self.date_order, self.place(column), unit)


def find_column(name: Column, names: Sequence[str], source: str) -> str:
    """Match exactly, then whatever the case and width, then without the unit, then by position."""
    wanted = str(name)
    for found in (
        [header for header in names if header == wanted],
        [header for header in names if name_key(header) == name_key(wanted)],
        [header for header in names if name_key(wanted) in headers.keys_of(header)],
    ):
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(f"{source} has several columns called {wanted!r}. Name one of: {listing(found)}.")
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    if all(header.isdecimal() and int(header) <= len(names) for header in names):
        raise InputError(
            f"{source} has no header, so no column {wanted!r}. Name columns by position, from 1 to {len(names)}."
        )
    raise InputError(f"{source} has no column {wanted!r}. {choices(wanted, names)}")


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
    swallowing: list[int] = []
    grid = cells.to_grid(cells.delimited_rows(text, delimiter, name, swallowing), name)
    table = _from_grid(grid, name, hints, keys, usual_decimal=None if delimiter == ";" else ".")
    if encoding in _ENCODINGS and not hints.encoding:
        sample = re.search(r"\w{0,8}[^\x00-\x7f]\w{0,8}", text)
        note = f"{name} was read as {_ENCODINGS[encoding]}, giving {sample and sample[0]!r}. If wrong, use --encoding."
        table = replace(table, notes=(note, *table.notes))
    if swallowing:
        warning = (
            f"{name}, row {listing(swallowing)}: a quoted cell runs over several lines that look like rows of the "
            'table, and they were not read as rows. If a stray " is the cause, remove it.'
        )
        table = replace(table, warnings=(warning,))
    return table


def _from_frame(frame: pd.DataFrame, hints: Hints) -> Table:
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    if frame.empty:
        raise EmptyTable("The DataFrame has no rows.")
    numbered = list(frame.columns) == list(range(frame.shape[1]))
    names = headers.distinct(["" if numbered else cells.as_text(name) for name in frame.columns])
    text, categorical = {}, set()
    for header, (_, column) in zip(names, frame.items(), strict=True):
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
        text[header] = pd.array([cells.as_text(value) for value in distinct], dtype=str)[codes]
        if isinstance(column.dtype, pd.CategoricalDtype):
            categorical.add(header)
    body = pd.DataFrame(text, index=pd.RangeIndex(1, len(frame) + 1))
    table = Table(body, "DataFrame", hints.decimal or ".", hints.date_order, categorical=frozenset(categorical))
    return _without_dittos(table)


def _from_workbook(data: bytes, name: str, hints: Hints, keys: set[str]) -> Table:
    grids = cells.workbook_grids(data, name)
    if not grids:
        raise EmptyTable(f"{name} is empty.")
    if hints.sheet is not None and hints.sheet not in grids:
        raise InputError(f"{name} has no sheet {hints.sheet!r} with cells in it. {choices(hints.sheet, grids)}")
    matches = {sheet: max(headers.matches(row, keys) for row in _head(grid)) for sheet, grid in grids.items()}
    best = [hints.sheet] if hints.sheet else [sheet for sheet in grids if matches[sheet] == max(matches.values())]
    if len(best) > 1:
        raise InputError(f"{name} has several sheets that could be meant: {listing(best)}. Name one (--sheet).")
    table = _from_grid(grids[best[0]], name, hints, keys, usual_decimal=".")
    if others := [sheet for sheet in grids if sheet != best[0]]:
        table = replace(table, notes=(f"{name}: sheet {best[0]!r} was read, and not {listing(others)}.", *table.notes))
    return table


def _from_grid(grid: pd.DataFrame, source: str, hints: Hints, keys: set[str], usual_decimal: str | None) -> Table:
    if grid.empty:
        raise EmptyTable(f"{source} is empty.")
    header, notes = headers.find_header(_head(grid), keys), []
    if header.start:
        notes.append(f"{source}: row {listing(grid.index[: header.start])} above the table taken as a title.")
    if header.end == header.start:
        notes.append(f"{source} has no header; its columns are numbered from 1.")
    elif header.end > header.start + 1:
        notes.append(f"{source}: rows {listing(grid.index[header.start : header.end])} taken together as the header.")
    body = grid.iloc[header.end :]
    footer = 0
    while footer < len(body) and _FOOTNOTE.match("".join(body.iloc[-1 - footer])):
        footer += 1
    if footer:
        notes.append(f"{source}: row {listing(body.index[-footer:])} below the table taken as a footnote.")
        body = body.iloc[:-footer]
    if body.empty:
        raise EmptyTable(f"{source} has a header and no rows below it.")

    filled = body != ""
    if any(header.names):
        width = max(position for position, name in enumerate(header.names) if name) + 1
        if (spill := filled.iloc[:, width:].any(axis=1)).any():
            raise InputError(
                f"{source}, row {body.index[spill][0]} has more cells than the header on row "
                f"{grid.index[header.start]} has names ({width}). "
                "Put quotes round any cell that holds the separator, or name every column."
            )
    used = filled.any().to_numpy() | [bool(name) or not any(header.names) for name in header.names]
    body = body.set_axis(headers.distinct(header.names), axis=1).loc[:, used]
    decimal = hints.decimal or decimal_mark(set(body.head(2000).to_numpy().ravel())) or usual_decimal
    return _without_dittos(Table(body, source, decimal, hints.date_order, tuple(notes)))


def _without_dittos(table: Table) -> Table:
    dittos = table.cells.isin(_DITTOS)
    if not (count := int(dittos.to_numpy().sum())):
        return table
    note = f"{table.source}: {counted(count, 'ditto mark')} taken as the cell above."
    return replace(table, cells=table.cells.mask(dittos).ffill().fillna(table.cells), notes=(*table.notes, note))


def _head(grid: pd.DataFrame) -> list[list[str]]:
    return grid.head(_LOOK_AHEAD).to_numpy().tolist()
