"""AGS 4 ground investigation files: one table for each group.

python-ags4 is not used, because it needs pandas 2.
"""

import csv
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from infrabayes.data.cells import lines_of, read_bytes
from infrabayes.data.tables import Source, Table
from infrabayes.data.text import decode
from infrabayes.errors import InputError

_GROUP = re.compile(r'^\W?"?GROUP"? ?, ?"?\w{3,4}"?[ ,]*\r?\n\W?"?HEADING', re.MULTILINE)


class Group(NamedTuple):
    table: Table
    units: dict[str, str]


def is_ags(source: Source) -> bool:
    if not isinstance(source, str | os.PathLike):
        return False
    head = read_bytes(Path(source))[:4000].replace(b"\0", b"").decode("ascii", "ignore")
    return Path(source).suffix.casefold() == ".ags" or bool(_GROUP.search(head))


def read_groups(source: Source, wanted: Sequence[str], encoding: str | None = None) -> dict[str, Group]:
    """Those of the `wanted` groups that have data. Faults in other groups do no harm."""
    name, data = Path(source).name, read_bytes(Path(source))
    try:
        text = decode(data, name, encoding)[0]
    except InputError:
        if encoding:
            raise
        # Only remarks hold anything but ASCII.
        text = data.decode("latin-1")
    if '"**' in text[:2000]:
        raise InputError(f"{name} is in AGS 3. Convert it to AGS 4, or copy the tests to a table.")
    lines: dict[str, list[tuple[int, list[str]]]] = {}
    group = None
    for number, line in enumerate(lines_of(text), 1):
        if group in wanted or "GROUP" in line[:10].upper():
            kind, *cells = [cell.strip() for cell in next(csv.reader([line], skipinitialspace=True))] or [""]
            if kind.upper() == "GROUP" and cells:
                group = cells[0].upper()
            elif group in wanted and (kind or any(cells)):
                lines.setdefault(str(group), []).append((number, [kind.upper(), *cells]))
    if group is None:
        raise InputError(f"{name} has no GROUP line, so it is not an AGS 4 file. Export it again.")
    groups = {key: _group(lines[key], f"{name} {key}") for key in wanted if key in lines}
    return {key: group for key, group in groups.items() if len(group.table.cells)}


def _group(lines: list[tuple[int, list[str]]], source: str) -> Group:
    """A group may come in several blocks, as when files were joined."""
    headings: list[str] = []
    units: dict[str, str] = {}
    rows = {}
    for number, (kind, *cells) in lines:
        if kind == "HEADING":
            headings = [cell.upper() for cell in cells]
        elif kind not in ("UNIT", "TYPE", "DATA") or len(cells) < len(headings) or any(cells[len(headings) :]):
            raise InputError(
                f"{source}, row {number}: this is no UNIT, TYPE or DATA line with a cell for each of the "
                f"{len(headings)} headings. Mend its quotes or its line break, or export the file again."
            )
        elif kind == "DATA":
            rows[number] = dict(zip(headings, cells, strict=False))
        elif kind == "UNIT":
            for heading, unit in zip(headings, cells, strict=False):
                if unit and units.setdefault(heading, unit) != unit:
                    raise InputError(f"{source}, row {number}: {heading} has two units. Convert one block.")
    return Group(Table(pd.DataFrame.from_dict(rows, orient="index", dtype=str).fillna(""), source), units)
