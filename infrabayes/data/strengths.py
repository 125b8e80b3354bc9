"""Tests of undrained strength, as cu in kPa at depths in metres."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from infrabayes.data import ags
from infrabayes.data.audit import Audit, set_aside
from infrabayes.data.lengths import read_depths
from infrabayes.data.names import read_names
from infrabayes.data.numbers import parse_censored, stray_value
from infrabayes.data.tables import Column, Hints, Source, Table, read_table
from infrabayes.data.text import each, is_missing, plain, split_unit
from infrabayes.errors import InputError, counted, listing, warn

COLUMNS = ["boring", "depth", "strength", "censored", "source", "row"]
KPA = {"kPa": 1.0, "t/m2": 9.80665, "kgf/cm2": 98.0665, "MPa": 1000.0, "psf": 0.0478803, "ksf": 47.8803, "tsf": 95.7605}
_SPELLINGS = {
    "kPa": r"k ?pa|kn ?/? ?m ?\^?-?2",
    "t/m2": r"(t|tf|tons?|tonnes?) ?/? ?m ?\^?2",
    "kgf/cm2": r"kgf? ?/? ?cm ?\^?2",
    "MPa": r"mpa|mn ?/? ?m ?\^?2|n ?/? ?mm ?\^?2",
    "psf": r"psf|lbf? ?/? ?ft ?\^?2",
    "ksf": "ksf",
    "tsf": r"tsf|(t|tons?) ?/? ?ft ?\^?2",
}
_NAMES = {
    "strength": ["cu", "su", "qu", "shear strength", "undrained strength", "undrained shear strength", "vane", "ucs",
                 "せん断強さ", "非排水せん断強さ", "一軸圧縮強さ", "一軸圧縮強度", "粘着力"],
    "depth": ["depth", "z", "depth m", "深さ", "深度", "採取深度"],
    "boring": ["boring", "borehole", "hole", "bh", "loca id", "location", "ボーリング", "孔番", "孔名", "地点"],
}  # fmt: skip
# In order of preference: each group's strength, and its depth.
_AGS = {"IVAN_IVAN": "IVAN_DPTH", "TRIT_CU": "SPEC_DPTH", "LVAN_VNPK": "SPEC_DPTH"}
_STRONGEST = 2000.0
_UNCONFINED = r"(?<![a-z])(q_?u?|ucs?)(?![a-z])|unconfined|compress|deviator|penetrometer|一軸|圧縮強"
_STRENGTH = re.compile(rf"(?<![a-z])[cs]_?u(?![a-z])|strength|vane|shear|せん断|{_UNCONFINED}")
_SUFFIX = re.compile(rf"(?i)(?<=\d) ?({'|'.join(_SPELLINGS.values())})$")
_SUMMARY = re.compile(
    r"(?i)(totals?|sum|count|mean|average|avg|median|m(ax|in)(imum)?|s\.?d|st(an)?d(ard)?\.? ?(dev(iation)?)?|cov"
    r"|合計|平均値?|最[大小]値?|標準偏差)[.:]?"
)


@dataclass(frozen=True, repr=False, eq=False)
class Strengths:
    """What `read_strengths` returns.

    `rows` has `boring, depth, strength, censored, source, row`, with cu in kPa and depths in metres. `censored` is 1
    where the truth lies above `strength`, and -1 where below.
    """

    rows: pd.DataFrame
    audit: Audit

    def __repr__(self) -> str:
        rows, depths = self.rows, self.rows.depth.dropna()
        where = f" at {depths.min():g} to {depths.max():g} m" if len(depths) else ""
        return (
            f"{counted(len(rows), 'test')}{where}, with cu from {rows.strength.min():.3g} to {rows.strength.max():.3g} "
            f"kPa; {(rows.censored != 0).sum()} censored\n{self.audit!r}"
        )


def read_strengths(
    source: Source,
    *,
    strength: Column | None = None,
    depth: Column | None = None,
    boring: Column | None = None,
    unit: str | None = None,
    kind: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Strengths:
    """Read strength tests, one a row, from a table, a DataFrame or an AGS 4 file. Print the result to see how.

    The `unit` is the header's, or kPa. The `kind` is `"cu"`, or `"qu"` for unconfined compression, which is halved; by
    default the header says which. `>130` is censored. In an AGS file, `strength` is a heading such as `TRIT_CU`.
    """
    audit = Audit()
    if ags.is_ags(source):
        table, strength, depth = _from_ags(source, strength, depth, encoding, audit)
    else:
        expected = [strength, depth, boring, "strength", *(name for names in _NAMES.values() for name in names)]
        table = read_table(source, Hints(encoding, decimal, None, sheet), expected)
        table.tell(audit)
    likely = [header for header in table.cells if _STRENGTH.search(plain(header).casefold())]
    bare = list(table.cells) * (list(table.cells) == ["1"])
    column = table.choose("strength", strength, table.recognise(_NAMES["strength"]) or likely or bare, audit)
    place, cells = table.place(column), table.cells[column]
    rows = parse_censored(each(cells, lambda cell: _SUFFIX.sub("", plain(cell))), table.decimal, place)
    rows["strength"] = rows.value * _in_kpa(table, column, unit, audit) * _share(table, column, kind, audit)
    summaries = table.cells.map(lambda cell: bool(_SUMMARY.fullmatch(plain(cell)))).any(axis=1)
    rows = rows.assign(source=table.source, row=rows.index, depth=np.nan, boring="")
    depths = table.recognise(_NAMES["depth"]) or [name for name in table.cells if re.match("(?i)depth", name)]
    if depth is not None or depths:
        if (name := table.choose("depth", depth, depths, audit)) == column:
            raise InputError(f"{table.source}: the strength and the depth must be different columns.")
        rows["depth"] = read_depths(table, name, audit)
    if boring is not None or len(table.recognise(_NAMES["boring"])) == 1:
        rows["boring"] = read_names(table, table.choose("boring", boring, _NAMES["boring"], audit), audit)

    rows = _usable(rows.assign(asset=rows.boring, summary=summaries), cells, place, audit)
    if (repeats := table.cells.loc[rows.index].duplicated()).mean() > 0.4 and rows.depth.notna().any():
        audit.warnings.append(
            f"{table.source}: {counted(repeats.sum(), 'row')} repeat an earlier one exactly, such as row "
            f"{repeats.idxmax()}. Each counts as a test; remove them if they are copies."
        )
    for message in audit.warnings:
        warn(message)
    return Strengths(rows[COLUMNS].reset_index(drop=True), audit)


def _from_ags(
    source: Source, strength: Column | None, depth: Column | None, encoding: str | None, audit: Audit
) -> tuple[Table, str, Column | None]:
    asked = [] if strength is None else [name for name in _AGS if name.startswith(str(strength).upper())]
    headings = list(_AGS) if strength is None else asked or [str(strength).upper()]
    groups = ags.read_groups(source, [name[:4] for name in headings], encoding)
    found = [name for name in headings if name[:4] in groups and any(groups[name[:4]].table.cells.get(name, ()))]
    if not found:
        raise InputError(f"{source} has no results under {listing(headings)}. Name the heading (--strength).")
    (table, units), others = groups[found[0][:4]], found[1:]
    audit.notes.append(f"{table.source}: {found[0]} was read" + f", and not {listing(others)}" * bool(others) + ".")
    cells = table.cells.copy()
    if "SAMP_TOP" in cells:
        own = cells.get("SPEC_DPTH", cells.SAMP_TOP)
        cells["SPEC_DPTH"], units = (
            own.where(own != "", cells.SAMP_TOP),
            {"SPEC_DPTH": units.get("SAMP_TOP", "")} | units,
        )
    if depth is None:
        depth = next((name for name in (f"{found[0][:4]}_DPTH", "SPEC_DPTH") if name in cells), None)
    cells = cells.rename(columns=lambda name: f"{name} ({units[name]})" if units.get(name) else name)
    return replace(table, cells=cells), found[0], depth


def _unit_in(text: str) -> str | None:
    words = plain(text).casefold().replace("_", " ")
    return next((unit for unit, form in _SPELLINGS.items() if re.search(rf"(?<![a-z])({form})(?![a-z])", words)), None)


def _in_kpa(table: Table, column: str, given: str | None, audit: Audit) -> pd.Series:
    """By row. A unit may also stand in a cell, or in a column of its own."""
    place, stated, named = table.place(column), _unit_in(column), _unit_in(given or "")
    if given and not named:
        raise InputError(f"The unit of strength (--unit) is one of {listing(KPA)}, not {given!r}.")
    if stated and named and stated != named:
        raise InputError(f"{place} says {stated}, and the unit was given as {named}. Correct one of them.")
    beside = table.cells[[column, *table.recognise(["unit", "units", "単位"])]].agg(" ".join, axis=1)
    units = each(beside, _unit_in)
    if not (stated or named) and units.isna().any():
        if re.search(r"/|pa|psi|bar", (split_unit(column)[1] or "").casefold()):
            raise InputError(f"{place} is in no known unit. Convert it to one of {listing(KPA)}.")
        audit.notes.append(f"{place} was taken as kPa wherever it has no unit (--unit).")
    return units.fillna(stated or named or "kPa").map(KPA)


def _share(table: Table, column: str, kind: str | None, audit: Audit) -> float:
    if kind not in (None, "cu", "qu"):
        raise InputError(f"The kind of strength (--kind) is 'cu' or 'qu', not {kind!r}.")

    def unconfined(text: str) -> bool:
        words = plain(text).casefold()
        return bool(re.search(_UNCONFINED, words) and not re.search(r"(?<![a-z])[cs]_?u(?![a-z])|u ?/ ?2|shear", words))

    if kind == "qu" or (kind is None and unconfined(column)):
        audit.notes.append(f"{table.place(column)} was taken as unconfined compressive strength, and halved (--kind).")
        return 0.5
    for name in table.recognise(["test", "test type", "type", "kind", "method", "試験"]) * (kind is None):
        if (halved := each(table.cells[name], unconfined, bool)).any():
            raise InputError(
                f"{table.place(name)} says {table.cells[name][halved].iloc[0]!r} in row {halved.idxmax()}. Say whether "
                "the strengths are all cu or all qu (--kind); if they are mixed, halve those that are qu."
            )
    return 1.0


def _usable(rows: pd.DataFrame, cells: pd.Series, place: str, audit: Audit) -> pd.DataFrame:
    blank, summaries = each(cells, is_missing, bool), rows.summary
    for lost, reason in (
        (summaries, "a total or a statistic"),
        (blank, "no strength"),
        (rows.strength.isna(), "strength is not a number"),
        (~rows.strength.between(0, _STRONGEST), "impossible strength"),
    ):
        set_aside(audit, rows[lost[rows.index]], "test", reason, cells)
        rows = rows[~lost[rows.index]]
    if rows.empty:
        raise InputError(f"{place} has no usable strength. Check the column (--strength) and its unit (--unit).")
    if len(unread := cells[~blank & ~summaries].drop(rows.index)):
        audit.warnings.append(
            f"{place}: {counted(len(unread), 'result')} could not be used, such as {unread.iloc[0]!r} in row "
            f"{unread.index[0]}. A test too soft or too stiff to read still counts if written as <5 or >130."
        )
    stray = stray_value(rows.strength[rows.censored == 0])
    if len(odd := rows[(rows.strength == 0) | (rows.strength == stray)]):
        audit.warnings.append(
            f"{place}, row {listing(odd.row)}: {cells[odd.index[0]]!r} counts as a test. Clear it if it is a code."
        )
    return rows
