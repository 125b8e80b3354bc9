"""The most that a file may hold. Each is well above what users bring, and is refused before memory is spent on it."""

import re
import zipfile
import zlib
from typing import IO

from infrabayes.errors import InputError

MOST_BYTES = 10**9
MOST_SETTINGS_BYTES = 10**6
MOST_ROWS, MOST_COLUMNS, MOST_CELLS = 10_000_000, 20_000, 200_000_000
MOST_SHEET_BYTES, MOST_SHEET_CELLS = 10**9, 50_000_000
MOST_ARRAY_BYTES = 4 * 10**9
MOST_FIT_BYTES = 8 * 10**9

SPLIT = "Keep only the rows and columns that are needed, or split the file."


def require_within(subject: str, count: float, most: int, things: str, remedy: str = SPLIT) -> None:
    if count > most:
        raise InputError(f"{subject} has {count:,.0f} {things} or more, and the limit is {most:,}. {remedy}")


def check_workbook(file: IO[bytes], name: str) -> None:
    """A small archive may unpack to a vast one, and one stray cell far from the rest makes a vast sheet."""
    try:
        with zipfile.ZipFile(file) as archive:
            require_within(name, sum(part.file_size for part in archive.filelist), MOST_SHEET_BYTES, "bytes unpacked")
            for part in archive.namelist():
                if re.search(r"worksheets/[^/]+\.xml$", part):
                    remedy = "Delete any stray cell far below or to the right of the table, or save it as CSV."
                    require_within(f"A sheet of {name}", _span(archive.open(part)), MOST_SHEET_CELLS, "cells", remedy)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError):
        return  # The workbook's reader has the message for this.


def _span(sheet: IO[bytes]) -> int:
    """Of the cells that have content; an empty one that is only formatted takes no room."""
    rows, columns, tail = 0, 0, b""
    while block := sheet.read(1 << 24):
        found = re.findall(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>/]*>', tail + block)
        for letters in {letters for letters, _ in found}:
            columns = max(columns, sum((letter - 64) * 26**k for k, letter in enumerate(reversed(letters))))
        rows, tail = max([rows, *(int(row) for _, row in found)]), block[-200:]
    return rows * columns
