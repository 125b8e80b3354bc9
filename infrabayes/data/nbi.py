"""Files of the US National Bridge Inventory in the format of the 1995 Coding Guide, delimited or not."""

import datetime as dt
import math
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import pandas as pd

from infrabayes.data import cells
from infrabayes.data.audit import Audit, set_aside
from infrabayes.data.layouts import Records, records_of, usable
from infrabayes.data.tables import Hints, Source, Table
from infrabayes.data.text import decode, each, unify
from infrabayes.data.times import date_readings, decimal_year
from infrabayes.errors import InputError, choices

GRADES = "9+8,7,6,5,4+3+2+1+0"
COMPONENTS = {
    "deck": "DECK_COND_058",
    "superstructure": "SUPERSTRUCTURE_COND_059",
    "substructure": "SUBSTRUCTURE_COND_060",
    "channel": "CHANNEL_COND_061",
    "culvert": "CULVERT_COND_062",
}
ID, _STATE, _TYPE, _DATE = "STRUCTURE_NUMBER_008", "STATE_CODE_001", "RECORD_TYPE_005A", "DATE_OF_INSPECT_090"
_WORKS = {"YEAR_RECONSTRUCTED_106": "reconstruction", "YEAR_BUILT_027": "replacement"}

# Items whose numbers are codes, not amounts.
_CODES = re.compile(r"_(00[1-5]|012|02[0126]|031|03[35678]|04[1-4]|063|065|075|10[0-578]|11[0-3])[A-E]?$")

# The items taken from an undelimited record: first and last position, from 1. A name with _MT_ is in decimetres.
_POSITIONS = {
    _STATE: (1, 2), ID: (4, 18), _TYPE: (19, 19), "HIGHWAY_DISTRICT_002": (28, 29), "COUNTY_CODE_003": (30, 32),
    "MAINTENANCE_021": (151, 152), "OWNER_022": (153, 154), "FUNCTIONAL_CLASS_026": (155, 156),
    "YEAR_BUILT_027": (157, 160), "TRAFFIC_LANES_ON_028A": (161, 162), "ADT_029": (165, 170),
    "DEGREES_SKEW_034": (181, 182), "STRUCTURE_KIND_043A": (202, 202), "STRUCTURE_TYPE_043B": (203, 204),
    "MAIN_UNIT_SPANS_045": (208, 210), "MAX_SPAN_LEN_MT_048": (218, 222), "STRUCTURE_LEN_MT_049": (223, 228),
    "DECK_WIDTH_MT_052": (239, 242), **{name: (at, at) for at, name in enumerate(COMPONENTS.values(), 259)},
    _DATE: (287, 290), "YEAR_RECONSTRUCTED_106": (362, 365), "DECK_STRUCTURE_TYPE_107": (366, 366),
    "SURFACE_TYPE_108A": (367, 367), "MEMBRANE_TYPE_108B": (368, 368), "DECK_PROTECTION_108C": (369, 369),
    "PERCENT_ADT_TRUCK_109": (370, 371),
}  # fmt: skip
_UNDELIMITED = re.compile(rb"\d\d[\d ][^,\r\n]{15}[12A-Z]\d\d[^\r\n]{360,430}[\r\n]")
# Text stands in single quotes and may hold both apostrophes and commas, so it ends only at a quote before a comma.
_CELL = re.compile(r"""('.*?'|".*?"|[^,]*),""")


def read_raw(source: Source, hints: Hints, audit: Audit) -> Table | None:
    """A file as FHWA publishes it, which is not valid CSV. None for any other source."""
    if not isinstance(source, str | Path):
        return None
    name, data = Path(source).name, cells.read_bytes(Path(source))
    undelimited = bool(_UNDELIMITED.match(data)) and data[105:390].count(b",") < 5
    header = re.split(rb"[\r\n]", data[:10_000], maxsplit=1)[0].decode("utf-8-sig", "replace")
    headers = [cell.strip(" '\"").upper() for cell in header.split(",")]
    if not undelimited and ID not in headers:
        return None
    # Positions count bytes, and FHWA's files have stray ones in their free text.
    usual = "latin-1" if undelimited or not _is_utf8(data) else None
    text = decode(data, name, hints.encoding or usual)[0]
    lines = ((number, line.rstrip("\r\n")) for number, line in enumerate(cells.lines_of(text), 1) if line.strip())
    broken: list[tuple[int, str]] = []
    if undelimited:
        headers, rows = list(_POSITIONS), _fixed_rows(lines, broken)
    else:
        next(lines)
        rows = _delimited_rows(lines, len(headers), broken)
    grid = cells.to_grid(rows, name)
    if grid.empty:
        raise InputError(f"{name} has no whole NBI record. Download it again.")
    lost = pd.DataFrame(broken, columns=["row", "text"]).assign(source=name, asset="")
    set_aside(audit, lost, "inspection", "record with the wrong number of items", lost.text)
    return Table(grid.set_axis(headers, axis=1).loc[:, ~pd.Index(headers).duplicated()], name)


def _is_utf8(data: bytes) -> bool:
    return data.isascii() or "\ufffd" not in data.decode("utf-8", "replace")


def _delimited_rows(lines: Iterator[tuple[int, str]], width: int, broken: list[tuple[int, str]]) -> Iterator[cells.Row]:
    for number, line in lines:
        items = line.split(",")
        if len(items) != width:
            items = _CELL.findall(line + ",")
        if len(items) >= width and not "".join(items[width:]).strip():
            yield number, [item.strip(" '\"") for item in items[:width]]
        elif "".join(items).strip():
            broken.append((number, line[:60]))


def _fixed_rows(lines: Iterator[tuple[int, str]], broken: list[tuple[int, str]]) -> Iterator[cells.Row]:
    for number, line in lines:
        if len(line) < _POSITIONS[_DATE][1]:
            broken.append((number, line[:60]))
            continue
        items = {name: line[first - 1 : last].strip() for name, (first, last) in _POSITIONS.items()}
        yield number, [str(int(v) / 10) if "_MT_" in name and v.isdecimal() else v for name, v in items.items()]


def is_nbi(table: Table) -> bool:
    return len(table.recognise([ID, _DATE])) == 2


def _inspection_time(cell: str) -> float:
    """From MMYY, which loses its leading zero, and may have been through a spreadsheet as a number."""
    if not (match := re.fullmatch(r"(\d[,. ]\d{3}|\d{3,4})(?:[.,]0)?", cell)):
        return date_readings(cell).get("mdy", math.nan)
    month, year = divmod(int(re.sub(r"\D", "", match[1])), 100)
    year += 1900 if year >= 60 else 2000
    return decimal_year(year, month) if year <= dt.date.today().year + 1 else math.nan


def _code(cell: str) -> str:
    return str(int(digits)) if (digits := cell.removesuffix(".0")).isdecimal() else cell


def read_records(table: Table, component: str, continuous: bool, audit: Audit) -> Records:
    """One component's ratings, with reconstructions and replacements as repairs."""
    if component.casefold() not in COMPONENTS:
        raise InputError(f"Unknown component {component!r} (--component). {choices(component, COMPONENTS)}")
    items = table.cells.rename(columns=str.upper)
    coded = [name for name in items.columns if _CODES.search(name)]
    items = items.assign(**{name: each(items[name], _code).astype(str) for name in coded})
    table = replace(table, cells=items, categorical=frozenset(coded))

    rating, date = table.column(COMPONENTS[component.casefold()]), table.column(_DATE)
    rows = records_of(table, items[table.column(ID)], each(items[date], _inspection_time, float), rating, continuous)
    rows["region"] = items.get(_STATE, "")
    if _TYPE in items:
        set_aside(audit, rows[items[_TYPE] != "1"], "inspection", "route under a bridge, not a bridge", items[_TYPE])
        rows = rows[items[_TYPE] == "1"]
    unrated = rows.grade.str.upper() == "N"
    set_aside(audit, rows[unrated], "inspection", f"no {component.casefold()} (rated N)")
    if unrated.all():
        raise InputError(f"{table.source} rates no {component}. Choose another component (--component).")
    rows = usable(rows[~unrated], items[date], table.place(date), audit)

    works = [
        rows[["source", "row"]].assign(time=pd.to_numeric(items[name], errors="coerce"), method=method)
        for name, method in _WORKS.items()
        if name in items
    ]
    repairs = pd.concat(works).query("1800 < time < 2300") if works else pd.DataFrame()
    return Records(table, rows, table.place(rating), repairs=repairs)


def name_assets(rows: pd.DataFrame, audit: Audit) -> pd.Series:
    """One name for each bridge. Padding varies between years, and a number is unique only within its state."""
    names = rows.asset.str.lstrip("0")
    # Zeros are padding unless one file tells two bridges apart by them alone.
    distinct = rows.asset.groupby([rows.source, rows.region, names]).transform("nunique") > 1
    kept = set(names[distinct])
    names = unify(rows.asset, lambda name: name if name.lstrip("0") in kept else name.lstrip("0"))
    if changed := int((names != rows.asset).sum()):
        audit.notes.append(f"{changed:,} structure numbers were matched to ones that differ only in leading zeros.")
    return names if rows.region.nunique() < 2 else rows.region.str.zfill(2) + "-" + names
