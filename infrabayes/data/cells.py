"""A file's cells as text, with their row numbers, before anything is known of its header."""

import csv
import datetime as dt
import io
import itertools
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook

from infrabayes.data import limits
from infrabayes.data.numbers import readings
from infrabayes.errors import InputError

type Row = tuple[int, list[str]]

_DELIMITERS = "\t;|,"


def read_bytes(path: Path, most: int = limits.MOST_BYTES) -> bytes:
    try:
        limits.require_within(path.name, path.stat().st_size, most, "bytes")
        with path.open("rb") as file:
            # A pipe or a device has no size, and may have no end.
            data = file.read() if path.is_file() else file.read(most + 1)
        limits.require_within(path.name, len(data), most, "bytes")
        return data
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the name and the folder.") from None


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def as_text(value: object) -> str:
    """A spreadsheet's or DataFrame's value as it would be typed."""
    if isinstance(value, str):
        return value.strip()
    if pd.isna(value):
        return ""
    if isinstance(value, dt.timedelta):
        return f"{value.total_seconds() / 86400} days"
    if isinstance(value, dt.date):
        return str(value)[:19].removesuffix(" 00:00:00")
    return str(value).removesuffix(".0")


def to_grid(rows: Iterable[Row], source: str) -> pd.DataFrame:
    """Rows that are not empty, padded to one width and indexed by row number."""
    filled = (row for row in rows if any(cell.strip() for cell in row[1]))
    # In batches, because a national file does not fit in memory as Python strings.
    parts, count, width = [], 0, 0
    for batch in itertools.batched(filled, 20_000):
        numbers, lines = zip(*batch, strict=True)
        count, width = count + len(batch), max(width, *map(len, lines))
        limits.require_within(source, width, limits.MOST_COLUMNS, "columns")
        limits.require_within(source, count * width, limits.MOST_CELLS, "cells")
        columns = itertools.zip_longest(*lines, fillvalue="")
        parts.append(pd.DataFrame(dict(enumerate(map(list, columns))), index=list(numbers), dtype=str))
    if not parts:
        return pd.DataFrame()
    return pd.concat(parts).fillna("").apply(lambda column: column.str.strip())


def workbook_grids(data: bytes, source: str) -> dict[str, pd.DataFrame]:
    """Each sheet that is not empty. A cell merged down several rows belongs to them all."""
    grids = {}
    limits.check_workbook(io.BytesIO(data), source)
    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        for name in workbook.sheet_names:
            sheet = workbook.get_sheet_by_name(name)
            rows = [[as_text(value) for value in row] for row in sheet.to_python(skip_empty_area=False)]
            for (top, left), (bottom, _) in sheet.merged_cell_ranges or []:
                for row in rows[top + 1 : bottom + 1]:
                    row[left : left + 1] = rows[top][left : left + 1]
            grids[name] = to_grid(enumerate(rows, 1), source)
    except CalamineError as error:
        raise InputError(
            f"{source} cannot be opened as a workbook ({error}). "
            "If it is a zip archive, unpack it; otherwise save it again as xlsx, without a password."
        ) from None
    return {name: grid for name, grid in grids.items() if not grid.empty}


def lines_of(text: str) -> Iterator[str]:
    """Unlike `str.splitlines`, this breaks only where an editor does."""
    return (match[0] for match in re.finditer(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+", text))


def find_delimiter(text: str) -> str:
    """Of the delimiters that split most lines, the one that leaves the fewest others inside its cells."""
    sample = [line[:50_000] for line in itertools.islice((line for line in lines_of(text) if line.strip()), 200)]
    bare = [re.sub(r'"[^"]*"', "text", line) for line in sample]
    split = {delimiter: [line.split(delimiter) for line in bare if delimiter in line] for delimiter in _DELIMITERS}
    most = max(map(len, split.values()))
    if most <= len(sample) / 4:
        # In a single column, a space may stand in the header or in an odd cell.
        return " " if sum(" " in line.strip() for line in bare[1:] or bare) >= len(bare[1:]) / 2 else "\t"

    def tidiness(delimiter: str) -> float:
        cells = [cell.strip() for row in split[delimiter] for cell in row]
        return sum(not set(cell) & set(_DELIMITERS) or bool(readings(cell)) for cell in cells) / len(cells)

    return max((delimiter for delimiter in _DELIMITERS if len(split[delimiter]) > 0.6 * most), key=tidiness)


def delimited_rows(text: str, delimiter: str, source: str, swallowing: list[int]) -> Iterator[Row]:
    """`swallowing` gains the rows in which two stray quotes seem to have made one cell of several rows."""
    limits.require_within(source, max(text.count("\n"), text.count("\r")), limits.MOST_ROWS, "rows")
    # Spaces after a closing quote would trip the strict reader, which is needed to catch a quote never closed.
    text = re.sub(rf'" +(?=[{re.escape(delimiter)}\r\n]|\Z)', '"', text)
    reader = csv.reader(lines_of(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    number = 1
    try:
        for cells in reader:
            if reader.line_num > number and max(cell.count(delimiter) for cell in cells) >= max(1, len(cells) - 1):
                swallowing.append(number)
            yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f'{source}, row {number}: a cell that starts with " does not end with one ({error}). '
            'Close the quote, and write a " inside a cell twice.'
        ) from None
