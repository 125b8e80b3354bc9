"""Repairs: reading their table, and cutting each asset's history into terms."""

import numpy as np
import pandas as pd

from infrabayes.data.audit import Audit, set_aside
from infrabayes.data.improvements import DROPPED, INFERRED
from infrabayes.data.layouts import USUAL_NAMES
from infrabayes.data.tables import Column, EmptyTable, Hints, Source, read_table
from infrabayes.data.text import each, plain, unify
from infrabayes.data.times import on_calendar
from infrabayes.errors import InputError, counted, listing

COLUMNS = ["source", "row", "asset", "time", "method"]
_ASSETS = [name for name in USUAL_NAMES["asset"] if name != "id"]  # In this table an "id" may be the repair's own.
_TIMES = ["repair date", "repair year", "repair time", "補修日", "補修年月日", "補修年月", "補修年", "補修年度"]
_METHODS = ["method", "repair method", "工法", "補修工法"]


def read_repairs(source: Source, hints: Hints, asset: str | None, time: Column | None, audit: Audit) -> pd.DataFrame:
    """A table of `asset, time` and optionally `method`. The inspections' own headers for the first two also do."""
    names = {
        "asset": ["asset", str(asset or "asset"), *_ASSETS],
        "time": [*_TIMES, "time", str(time or "time"), *USUAL_NAMES["time"]],
        "method": _METHODS,
    }
    try:
        table = read_table(source, hints, [name for listed in names.values() for name in listed])
    except EmptyTable as error:
        audit.notes.append(f"{error} No repair is recorded.")
        return pd.DataFrame(columns=COLUMNS)
    table.tell(audit)
    if table.cells.columns.str.isdecimal().all():
        asset, time, method = [*table.cells.columns, None, None][:3]
    else:
        asset, time, method = (
            next((found[0] for name in listed if (found := table.recognise([name]))), None) for listed in names.values()
        )
    if asset is None or not isinstance(time, str):
        raise InputError(
            f"{table.source}: a table of repairs needs columns called asset and time, and may have method. "
            f"It has {listing(table.cells.columns)}."
        )
    if list(table.cells.columns) != list(names):
        audit.notes.append(
            f"{table.source}: the repairs' asset is column {asset!r} and their time {time!r}; "
            + (f"their method is {method!r}." if method else "no column is called method.")
        )
    rows = pd.DataFrame({"source": table.source, "row": table.cells.index, "asset": table.cells[asset]})
    rows = rows.assign(time=table.times(time), method=unify(table.cells[method]) if method else "")
    if rows.time.isna().all():
        raise InputError(f"{table.place(time)} holds no readable time. Write it as 2018, 2018-04-30 or H30.4.30.")
    set_aside(audit, rows[rows.time.isna()], "repair", "no usable time", table.cells[time])
    return rows.dropna(subset="time")


def match_assets(repairs: pd.DataFrame, records: pd.DataFrame, audit: Audit) -> pd.DataFrame:
    """The repairs of assets that were inspected, each once."""
    if repairs.empty:
        return repairs
    place = repairs.source.iloc[0]
    if on_calendar(repairs.time) != on_calendar(records.time):
        raise InputError(
            f"{place} has times such as {repairs.time.iloc[0]:g} and the inspections such as {records.time.iloc[0]:g}. "
            "Give both as calendar dates, or both as ages."
        )
    spelling = {plain(name): name for name in records.asset.unique()}
    names = each(repairs.asset, lambda name: spelling.get(plain(name)))
    if names.isna().all():
        raise InputError(
            f"{place}: none of its assets ({listing(repairs.asset.unique(), 3)}) is among those inspected "
            f"({listing(spelling.values(), 3)}). Spell them alike, leading zeros included."
        )
    if unknown := int(names.isna().sum()):
        set_aside(audit, repairs[names.isna()], "repair", "asset has no usable inspection")
        audit.warnings.append(
            f"{counted(unknown, 'repair')} in {place} matched no inspected asset "
            f"({listing(repairs.asset[names.isna()].unique(), 3)}). Check the spelling."
        )
    repairs = repairs.assign(asset=names).dropna(subset="asset")
    repeated = repairs.duplicated(["asset", "time", "method"])
    set_aside(audit, repairs[repeated], "repair", "repeat")
    return repairs[~repeated]


def possible_intervals(records: pd.DataFrame, repairs: pd.DataFrame) -> list[np.ndarray]:
    """For each repair, the intervals in which it may lie, by the position of their first record.

    There are two when it shares its date with an inspection. Among dated inspections, a bare year may mean any
    day of that year.
    """
    time, histories = records.time.to_numpy(), records.groupby("asset").indices
    dated = on_calendar(time) and bool((time % 1 != 0).any())
    found = []
    for asset, start in zip(repairs.asset, repairs.time, strict=True):
        end = start + 0.999 if dated and start % 1 == 0 else start
        firsts = histories.get(asset, np.empty(0, int))[:-1]
        found.append(firsts[(time[firsts] <= end) & (time[firsts + 1] >= start)])
    return found


def cut_terms(
    records: pd.DataFrame, recorded: pd.DataFrame, infer: bool, audit: Audit
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Give sorted records their `term` and `interval`, and list every repair with the record before it.

    `interval` is the time to the next record where that is an interval of deterioration, and NaN elsewhere.
    """
    following = records.shift(-1)
    same_asset = (following.asset == records.asset).to_numpy()
    linked = same_asset & (following.link == records.link).to_numpy()
    improved = same_asset & (following.state < records.state).to_numpy()
    spans, ends_term = np.zeros(len(records), bool), np.zeros(len(records), bool)
    last = pd.Series(records.index, records.asset).groupby(level=0).last().to_dict()

    time, before = records.time.to_numpy(), []
    recorded = recorded.sort_values("time", kind="stable")
    year_ending = {}
    if (time % 1 == 0).all():
        year_ending = {(records.asset[k], time[k + 1]): k for k in np.flatnonzero(improved)}
    for repair, intervals in zip(recorded.itertuples(), possible_intervals(records, recorded), strict=True):
        # A recovery shows on which side of an inspection the repair fell. Without one, neither side is safe.
        recovered = list(intervals[improved[intervals]])
        # An inspection known only by its year may have followed a repair later in that year.
        if (k := year_ending.get((repair.asset, repair.time // 1))) is not None and not spans[k]:
            recovered.append(k)
        spans[recovered[:1] or intervals] = True
        if not recovered and repair.time >= time[last.get(repair.asset, 0)] and repair.asset in last:
            before.append(last[repair.asset])
        elif recovered or len(intervals):
            before.append(recovered[0] if recovered else intervals[-1])
            ends_term[before[-1]] = True
        else:
            before.append(-1)
    recorded = recorded.assign(record=np.array(before, int), inferred=False)
    set_aside(audit, recorded[recorded.record < 0], "repair", "before the asset's first inspection")

    firsts = records[spans | improved]
    detail = _describe(firsts, following.loc[firsts.index])
    set_aside(audit, records[linked & spans], "interval", "spans a recorded repair", detail)
    unexplained = improved & ~spans
    set_aside(audit, records[unexplained], "interval", INFERRED if infer else DROPPED, detail)

    inferring = unexplained & infer
    inferred = records.assign(time=(records.time + following.time) / 2, method="", inferred=True)[inferring]
    ends_term |= inferring
    starts_term = pd.Series(ends_term).shift(1, fill_value=False)
    records = records.assign(
        term=starts_term.groupby(records.asset).cumsum().astype(int),
        interval=(following.time - records.time).where(linked & ~spans & ~improved),
    )
    repairs = pd.concat([recorded[recorded.record >= 0], inferred.assign(record=inferred.index)])
    kinds = {"asset": str, "time": float, "method": str, "inferred": bool, "record": int}
    return records, repairs[list(kinds)].astype(kinds).sort_values(["asset", "time", "method"], ignore_index=True)


def _describe(firsts: pd.DataFrame, seconds: pd.DataFrame) -> pd.Series:
    ends = zip(firsts.grade, firsts.time, seconds.grade, seconds.time, strict=True)
    return pd.Series([f"{a} at {s:.2f} to {b} at {t:.2f}" for a, s, b, t in ends], firsts.index, dtype=str)
