"""Chloride profiles from cores, in mm and years, and in the unit of the readings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from infrabayes.data import core_columns
from infrabayes.data.audit import Audit, joined, set_aside
from infrabayes.data.concentrations import USUAL_CEMENT, USUAL_DENSITY, chloride_unit, convert
from infrabayes.data.names import read_names
from infrabayes.data.tables import Column, Hints, Source, Table, read_table
from infrabayes.data.text import each, is_missing
from infrabayes.errors import InputError, counted, listing, warn

CORE = ["group", "core", "age"]
_SLICE = [*CORE, "depth"]
_COLUMNS = [*_SLICE, "top", "bottom", "chloride", "censored", "source", "row"]
_MOST_SLICES, _MOST_CHLORIDE = 200, 150.0
_NAMES = {
    "core": ["core", "core id", "core no", "core no.", "specimen", "コア", "コア番号", "コアNo", "試料番号"],
    "depth": ["depth", "depth mm", "depth cm", "depth in", "深さ", "深度", "採取深さ", "表面からの深さ"],
    "chloride": [
        "chloride",
        "chlorides",
        "cl",
        "cl-",
        "chloride content",
        "concentration",
        "塩化物イオン濃度",
        "塩分量",
    ],
    "age": ["age", "age years", "age days", "exposure", "exposure days", "経過年数", "供用年数", "材齢"],
}


@dataclass(frozen=True, repr=False, eq=False)
class Cores:
    """What `read_cores` returns.

    `rows` has `group, core, age, depth, top, bottom, chloride, censored, source, row`, in years, mm and `unit`.
    `censored` is -1 where the truth lies below `chloride`, and 1 where above. A row with no chloride gets a prediction.
    """

    rows: pd.DataFrame
    unit: str
    audit: Audit
    _conventions: Mapping[str, Any]

    def __repr__(self) -> str:
        read = self.rows.dropna(subset="chloride")
        return (
            f"{counted(len(read), 'reading')} in {self.unit} from {counted(len(read.groupby(CORE)), 'core')} in "
            f"{counted(self.rows.group.nunique(), 'group')}; {(read.censored != 0).sum()} censored; "
            f"{counted(len(self.rows) - len(read), 'row')} to predict\n{self.audit!r}"
        )


def read_cores(
    source: Source,
    *,
    core: Column | None = None,
    depth: Column | None = None,
    chloride: Column | None = None,
    age: Column | None = None,
    group: Column | Sequence[Column] | None = None,
    unit: str | None = None,
    depth_to: Column | None = None,
    depth_unit: str | None = None,
    age_unit: str | None = None,
    years: float | None = None,
    built: float | None = None,
    detection_limit: float | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    sheet: str | None = None,
) -> Cores:
    """Read chloride profiles, one row a slice, from a file or DataFrame. Print the result to see how it was read.

    A `depth` is a slice's middle or its range, as in `10-30`; or its top, if `depth_to` holds its bottom. `group` is
    the structure or zone, by one column or several. `years` is the age of every core, in place of a column; with the
    year `built`, the `age` column holds the dates of coring. `<0.05` is censored, and so are zeros and `ND`, at the
    `detection_limit`: by default the least limit or reading in the file.
    """
    given = {name: value for name, value in locals().items() if name != "source" and value is not None}
    grouped = [group] if isinstance(group, str | int) else list(group or [])
    named = {"core": core, "depth": depth, "chloride": chloride, "age": age}
    expected = [*named.values(), *grouped, depth_to, *(name for names in _NAMES.values() for name in names)]
    table, audit = read_table(source, Hints(encoding, decimal, date_order, sheet), expected), Audit()
    table.tell(audit)
    if years is not None and (age is not None or built is not None or not 0 < years <= 200):
        raise InputError("The age of every core (--years) is up to 200 years, and takes the place of --age.")
    columns = _columns(table, named, years is not None, audit)
    groups = [table.column(name) for name in grouped] or table.recognise(["group"])[:1]
    depth_columns = [columns["depth"], *([] if depth_to is None else [table.column(depth_to)])]
    unit = chloride_unit(columns["chloride"], unit, table.place(columns["chloride"]))

    rows = pd.DataFrame({"source": table.source, "row": table.cells.index}, index=table.cells.index)
    rows["asset"] = read_names(table, columns["core"], audit) if "core" in columns else "core"
    depths, depth_unit = core_columns.read_depths(table, depth_columns, depth_unit, audit)
    rows = rows.join(depths).join(core_columns.read_chloride(table, columns["chloride"]))
    rows["depth"], rows["core"] = (rows.top + rows.bottom) / 2, rows.asset
    labels = [_whole_core(read_names(table, name, audit).replace("", None), rows.core) for name in groups]
    rows["group"] = labels[0].str.cat(labels[1:], sep=" / ") if labels[1:] else labels[0] if labels else "all"
    ages = core_columns.read_ages(table, columns["age"], age_unit, built) if years is None else float(years)
    rows["age"] = _whole_core(pd.Series(ages, rows.index), rows.core + rows.group.fillna("")).round(9)

    rows = _usable(rows, table, columns, unit, audit)
    rows = _with_limits(rows, detection_limit, unit, audit)
    if "core" not in columns and rows.dropna(subset="chloride").duplicated(_SLICE).mean() > 0.3:
        raise InputError(
            f"{table.source} has several readings at each depth. Say which column holds the core (--core)."
        )
    rows = _one_reading_a_slice(rows, audit)
    _review(rows, audit)
    for message in audit.warnings:
        warn(message)
    conventions = {"depth_unit": depth_unit, "keywords": given | ({"group": groups} if groups else {})}
    return Cores(rows[_COLUMNS].reset_index(drop=True), unit, audit, conventions)


def _columns(table: Table, named: Mapping[str, Column | None], ageless: bool, audit: Audit) -> dict[str, str]:
    columns = {}
    for role, usual in _NAMES.items():
        name = named[role]
        if name is None and not table.recognise(usual):
            begins = [header for header in table.cells if header.casefold().replace("_", " ").startswith(f"{role} ")]
            if role == "core" or (role == "age" and ageless):
                continue
            if role == "age" and not begins:
                raise InputError(f"{table.source}: name the column of ages (--age), or give one age for all (--years).")
            usual = begins
        columns[role] = table.choose(role, name, usual, audit)
    if len(set(columns.values())) < len(columns):
        raise InputError(f"{table.source}: the {listing(columns)} must be different columns.")
    return columns


def _whole_core(values: pd.Series, cores: pd.Series) -> pd.Series:
    """What is written on a core's first row alone holds for the rows below it."""
    return values.groupby((cores != cores.shift()).cumsum()).ffill()


def _usable(rows: pd.DataFrame, table: Table, columns: Mapping[str, str], unit: str, audit: Audit) -> pd.DataFrame:
    cells = {role: table.cells[column] for role, column in columns.items()}
    in_kg = rows.chloride * convert(1, unit, "kg/m3", USUAL_DENSITY, USUAL_CEMENT)
    place, blank = table.place(columns["chloride"]), each(cells["chloride"], is_missing, bool)
    if (in_kg > _MOST_CHLORIDE).sum() > 0.1 * len(rows):
        raise InputError(f"{place} runs up to {rows.chloride.max():g} {unit}, which no concrete holds. Check the unit.")
    if in_kg.max() < 0.3 or in_kg.quantile(0.9) > 45:
        audit.warnings.append(f"{place} runs up to {rows.chloride.max():g} {unit}, which is unusual. Check the unit.")
    total = len(rows)
    for lost, reason, detail in (
        (rows.core == "", "no core", ""),
        (rows.group.isna(), "no group", ""),
        (rows.depth.isna(), "no usable depth", cells["depth"]),
        (~rows.age.between(1e-4, 200), "no usable age", cells.get("age", "")),
        (rows.chloride.isna() & (rows.censored == 0) & ~blank, "chloride is not a reading", cells["chloride"]),
        (in_kg > _MOST_CHLORIDE, "impossible chloride", cells["chloride"]),
    ):
        set_aside(audit, rows[lost[rows.index]], "reading", reason, detail)
        rows = rows[~lost[rows.index]]
    reasons = listing(f"{row['count']} for {row.reason}" for _, row in audit.counts().iterrows())
    if not (rows.chloride.notna() | (rows.censored != 0)).any():
        raise InputError(
            f"{place} has no usable reading{f' (set aside: {reasons})' * bool(reasons)}. Check the columns."
        )
    if len(rows) < 0.95 * total:
        audit.warnings.append(f"{total - len(rows):,} of {total:,} rows were set aside: {reasons}.")
    return rows


def _with_limits(rows: pd.DataFrame, limit: float | None, unit: str, audit: Audit) -> pd.DataFrame:
    if limit is not None and not 0 < limit < np.inf:
        raise InputError(f"The detection limit (--detection-limit) is a positive number of {unit}, not {limit!r}.")
    if not (undetected := rows.chloride.isna() & (rows.censored != 0)).any():
        return rows
    if np.isnan(limit := limit or rows.chloride.min()):
        raise InputError("Every reading is zero, so give the test's detection limit (--detection-limit).")
    audit.notes.append(
        f"{counted(undetected.sum(), 'reading')} of zero or 'not detected' taken as below {limit:g} {unit} "
        "(--detection-limit)."
    )
    return rows.assign(chloride=rows.chloride.mask(undetected, limit))


def _one_reading_a_slice(rows: pd.DataFrame, audit: Audit) -> pd.DataFrame:
    """Two tests of one slice share its error, so they count as their geometric mean."""
    repeated = rows.duplicated([*_SLICE, "chloride", "censored"]) & rows.chloride.notna()
    set_aside(audit, rows[repeated], "reading", "repeat")
    read = rows[~repeated].dropna(subset="chloride").sort_values("censored", key=abs, kind="stable")
    again = read.duplicated(_SLICE)
    mean = np.exp(np.log(read.chloride).groupby([read[name] for name in (*_SLICE, "censored")]).transform("mean"))
    set_aside(audit, read[again], "reading", "merged with another test of its slice", read.chloride)
    if again.sum() > 0.1 * len(read):
        audit.warnings.append(
            f"{counted(again.sum(), 'slice')} had a second reading, such as row {read.row[again].iloc[0]}, and the two "
            "were averaged. If different cores share a name, name the column that tells them apart (--group)."
        )
    read["chloride"] = read.chloride.where(~read.duplicated(_SLICE, keep=False), mean)
    return pd.concat([read[~again], rows[rows.chloride.isna()]]).sort_index()


def _review(rows: pd.DataFrame, audit: Audit) -> None:
    sizes = rows.groupby(CORE).size()
    if sizes.max() > _MOST_SLICES:
        raise InputError(
            f"Core {sizes.idxmax()[1]} has over {_MOST_SLICES} slices. Check the column of cores (--core)."
        )
    if len(sizes) > 3 and sizes.max() == 1:
        audit.warnings.append("Every core has a single slice. Check that --core names the core and not the slice.")
    if len(shared := sizes.index[sizes.index.droplevel("age").duplicated()]):
        audit.notes.append(f"One name at several ages was taken as several cores: {listing(shared.unique('core'))}.")
    trend = rows.dropna(subset="chloride").groupby(CORE)[["depth", "chloride"]].rank(pct=True) - 0.5
    if len(trend) > 5 and (trend - trend.mean()).prod(axis=1).mean() > 0.02:
        audit.warnings.append("Chloride mostly rises with depth. Depth must be measured from the exposed face.")


def join(earlier: Cores, new: Cores, density: float | None, cement_content: float | None) -> Cores:
    """Both campaigns, in the earlier one's unit. A slice that is in both counts once, with its new value."""
    audit = joined(earlier.audit, new.audit)
    added = new.rows.assign(chloride=new.rows.chloride * convert(1.0, new.unit, earlier.unit, density, cement_content))
    rows = pd.concat([earlier.rows, added], ignore_index=True)
    read, was = rows.chloride.notna(), rows.index < len(earlier.rows)
    replaced = rows[read].duplicated(_SLICE, keep="last").reindex(rows.index, fill_value=False)
    same = rows[read].round({"chloride": 9}).duplicated([*_SLICE, "chloride", "censored"], keep="last")
    changed = rows[replaced & ~same.reindex(rows.index, fill_value=False)]
    set_aside(audit, changed.assign(asset=changed.core), "reading", "replaced by a later file", changed.chloride)
    answered = ~read & was & rows.duplicated(_SLICE, keep="last")
    return Cores(rows[~replaced & ~answered].reset_index(drop=True), earlier.unit, audit, earlier._conventions)
