"""Blow counts and fines contents of sandy soil, from a table or an AGS 4 file."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from infrabayes.data import ags
from infrabayes.data.audit import Audit, set_aside
from infrabayes.data.lengths import read_depths
from infrabayes.data.numbers import parse_censored
from infrabayes.data.tables import Column, Hints, Source, Table, read_table
from infrabayes.data.text import each, is_missing, plain
from infrabayes.errors import InputError, listing

PROPERTIES = ("blow_count", "fines")
_NAMES = {
    "blow_count": ["blow count", "blows", "n", "n value", "spt", "spt n", "N値"],
    "fines": ["fines", "fines content", "fc", "細粒分含有率"],
    "depth": ["depth", "depth m", "深さ", "深度"],
    "elevation": ["elevation", "level", "標高"],
    "soil": ["soil", "soil type", "description", "土質", "土質名", "土質区分"],
}
_MOST = {"blow_count": 300, "fines": 100}
_SANDY_FINES, _REFUSAL = 50, 50


@dataclass(frozen=True, repr=False, eq=False)
class Boreholes:
    """What `read_boreholes` returns. `rows` has `property, value, censored, depth, elevation, source, row`."""

    rows: pd.DataFrame
    audit: Audit

    def __repr__(self) -> str:
        counts = listing(f"{count:,} of {name}" for name, count in self.rows.property.value_counts(sort=False).items())
        return f"Samples: {counts}; {(self.rows.censored != 0).sum()} censored\n{self.audit!r}"


def read_boreholes(
    source: Source,
    *,
    blow_count: Column | None = None,
    fines: Column | None = None,
    depth: Column | None = None,
    elevation: Column | None = None,
    soil: Column | None = None,
    depth_range: tuple[float, float] | None = None,
    above: float | None = None,
    sand_only: bool = True,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Boreholes:
    """Read and screen samples, as section 4.2 of the quay-wall paper does: sandy soil, `above` an elevation in m.

    Sand is told by its description or, with none, by having under 50% of fines. A refusal, such as `50/12`, is
    censored at its blows, and a zero is taken as below 1. Print the result to see what was set aside.
    """
    audit = Audit()
    if ags.is_ags(source):
        rows = _from_ags(source, encoding)
    else:
        named = dict(zip(_NAMES, (blow_count, fines, depth, elevation, soil), strict=True))
        expected = [*named.values(), *(name for names in _NAMES.values() for name in names)]
        table = read_table(source, Hints(encoding, decimal, None, sheet), expected)
        table.tell(audit)
        rows = _from_table(table, named, audit)
    if rows.empty:
        raise InputError(
            f"{source if isinstance(source, str) else 'The table'} has no blow counts or fines. Name them."
        )
    for wanted, column in ((depth_range, "depth"), (above, "elevation")):
        if wanted is not None and rows[column].isna().all():
            raise InputError(f"To screen by {column}, the samples need one. Name its column ({column}=...).")
    sandy = each(rows.soil, _is_sand, bool).where(rows.soil != "", ~(rows.own_fines >= _SANDY_FINES))
    if sand_only and (unknown := ((rows.soil == "") & rows.own_fines.isna() & rows.value.notna()).sum()):
        audit.notes.append(f"{unknown:,} samples have neither a description nor fines, and were taken as sand.")
    top, bottom = depth_range or (0, 0)
    for lost, reason in (
        (each(rows.cell, is_missing, bool), "no result"),
        (~rows.value.between(0, rows.property.map(_MOST)), "not a possible result"),
        (~rows.depth.between(top, bottom) & bool(depth_range), f"not within {top:g} to {bottom:g} m"),
        (~(rows.elevation >= (above or 0)) & (above is not None), f"not above an elevation of {above} m"),
        (~sandy & sand_only, "not sand"),
    ):
        for name, part in rows[lost[rows.index]].groupby("property"):
            set_aside(audit, part, str(name), reason, part.cell)
        rows = rows[~lost[rows.index]]
    if rows.empty:
        raise InputError(f"No sample is left. {audit!r}\nWiden the screening, or give sand_only=False.")
    if len(fines_read := rows.value[rows.property == "fines"]) > 2 and fines_read.max() <= 1:
        raise InputError("The fines are all 1 or less. Give them in per cent, not as fractions.")
    rows = rows.assign(censored=rows.censored.mask(rows.value == 0, -1), value=rows.value.replace(0, 1.0))
    columns = ["property", "value", "censored", "depth", "elevation", "source", "row"]
    return Boreholes(rows[columns].reset_index(drop=True), audit)


def _is_sand(description: str) -> bool:
    """By the principal soil: in capitals if any is, and otherwise the last one named, as in `silty sand`."""
    text = plain(description)
    soils = r"(?:SAND|GRAVEL|CLAY|SILT|PEAT|COBBLES|BOULDERS|[A-Z]+STONE|CHALK|TOPSOIL)\b"
    if capitals := re.findall(soils, text):
        return capitals[0] == "SAND"
    if named := re.findall(
        f"(?i){soils}|砂質土|砂礫|砂(?!質|混)|シルト(?!質|混)|粘土(?!質|混)", re.split(" with |[.;]", text)[0]
    ):
        return named[-1].casefold() in ("sand", "砂", "砂質土")
    return bool(re.fullmatch(r"S[A-Z]?(-[A-Z]{1,2})?|sandy soil", text, re.IGNORECASE))


def _samples(table: Table, name: str, cells: pd.Series) -> pd.DataFrame:
    text = cells.str.replace(r"^\s*(\d+) ?(?:/|for) ?\d.*", r">\1", regex=True) if name == "blow_count" else cells
    rows = parse_censored(text, table.decimal, table.source)
    return rows.assign(property=name, cell=cells, source=table.source, row=cells.index, asset="")


def _from_table(table: Table, named: dict[str, Column | None], audit: Audit) -> pd.DataFrame:
    found = {
        role: table.choose(role, named[role], usual, audit)
        for role, usual in _NAMES.items()
        if named[role] is not None or table.recognise(usual)
    }
    parts = {name: _samples(table, name, table.cells[found[name]]) for name in PROPERTIES if name in found}
    shared = {
        "depth": read_depths(table, found["depth"], audit) if "depth" in found else np.nan,
        "elevation": table.numbers(found["elevation"]) if "elevation" in found else np.nan,
        "soil": table.cells[found["soil"]] if "soil" in found else "",
        "own_fines": parts["fines"].value if "fines" in parts else np.nan,
    }
    return pd.concat([part.assign(**shared) for part in parts.values()] or [pd.DataFrame()], ignore_index=True)


def _from_ags(source: Source, encoding: str | None) -> pd.DataFrame:
    tables = {
        name: group.table for name, group in ags.read_groups(source, ["ISPT", "GRAG", "GEOL", "LOCA"], encoding).items()
    }

    def text(group: str, heading: str) -> pd.Series:
        cells = tables[group].cells if group in tables else pd.DataFrame()
        return cells.get(heading, pd.Series("", cells.index, dtype=str))

    def number(group: str, heading: str) -> pd.Series:
        return pd.to_numeric(text(group, heading), errors="coerce")

    parts = []
    if "ISPT" in tables:
        # A refusal, and a rod that sank under its own weight, have a report but no value.
        reported = text("ISPT", "ISPT_REP").str.extract(r"^N ?= ?(\d+)")[0].fillna(text("ISPT", "ISPT_MAIN"))
        refused = (pd.to_numeric(reported, errors="coerce") >= _REFUSAL) | text("ISPT", "ISPT_REP").str.contains("for")
        blows = text("ISPT", "ISPT_NVAL")
        blows = blows.where(blows != "", reported.mask(refused & (reported != ""), ">" + reported))
        own = {"depth": number("ISPT", "ISPT_TOP") + 0.3, "asset": text("ISPT", "LOCA_ID"), "own_fines": np.nan}
        parts.append(_samples(tables["ISPT"], "blow_count", blows).assign(**own))
    if "GRAG" in tables:
        rows, depth = _samples(tables["GRAG"], "fines", text("GRAG", "GRAG_FINE")), number("GRAG", "SAMP_TOP")
        parts.append(
            rows.assign(
                depth=number("GRAG", "SPEC_DPTH").fillna(depth), asset=text("GRAG", "LOCA_ID"), own_fines=rows.value
            )
        )
    if not parts:
        return pd.DataFrame()
    rows = pd.concat(parts, ignore_index=True)
    levels = dict(zip(text("LOCA", "LOCA_ID"), number("LOCA", "LOCA_GL"), strict=True))
    holes, tops, bases = text("GEOL", "LOCA_ID"), number("GEOL", "GEOL_TOP"), number("GEOL", "GEOL_BASE")
    soils = [
        " ".join(text("GEOL", "GEOL_DESC")[(holes == hole) & (tops <= depth) & (depth < bases)])
        for hole, depth in zip(rows.asset, rows.depth, strict=True)
    ]
    return rows.assign(elevation=rows.asset.map(levels).astype(float) - rows.depth, soil=soils)
