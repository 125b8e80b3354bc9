"""Putting each asset's records in order, each once."""

import pandas as pd

from infrabayes.data.audit import Audit, set_aside


def in_order(rows: pd.DataFrame) -> pd.DataFrame:
    """By asset and time, with the two ends of a ready-made pair together, and the worse grade of one date first."""
    start = rows.time.groupby(rows.link).transform("min").where(rows.link > 0, rows.time)
    keys = ["asset", "start", "link", "time", "state"]
    return rows.assign(start=start).sort_values(keys, ascending=[True] * 4 + [False], ignore_index=True)


def chain(rows: pd.DataFrame, audit: Audit) -> pd.DataFrame:
    """Give ready-made pairs that have no dates a time line, which ends at 0.

    Without repair states only worsen, which fixes their order. Where a pair improves, only the file can give it.
    """
    pairs = rows.groupby("link").agg(asset=("asset", "first"), years=("time", "max"))
    pairs[["before", "after"]] = rows.sort_values("time").groupby("link").state.agg(["first", "last"])
    improves = (pairs.after < pairs.before).groupby(pairs.asset).transform("any")
    pairs.loc[improves, ["before", "after"]] = 0
    pairs = pairs.sort_values(["before", "after", "link"], ascending=False)
    audit.notes.append("The pairs have no times (--time), so time 0 is each asset's last inspection.")
    if guessed := pairs.asset[improves & pairs.asset.duplicated(keep=False)].nunique():
        audit.warnings.append(
            f"{guessed:,} of the assets have several pairs, one of which improves. Their pairs were taken in the "
            "order of the file, oldest first. If that is not their order, date them (--time)."
        )
    return in_order(rows.assign(time=rows.time - rows.link.map(pairs.groupby("asset").years.cumsum())))


def once_each(
    rows: pd.DataFrame, attributes: pd.DataFrame, recorded: pd.DataFrame, audit: Audit
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Count a repeated inspection, or pair, once, and drop those that disagree."""
    is_pair = rows.link > 0
    entries = rows[~is_pair | ~rows.link.duplicated()]
    end = rows.groupby("link")[["time", "state"]].transform("last").where(is_pair, 0)
    entries = entries.assign(end_time=end.time.round(9), end_state=end.state)
    entries = entries[entries.duplicated(["asset", "time"], keep=False)]

    # The fullest row stands for its repeats, whatever the order of the input.
    text = attributes.loc[entries.index].astype(object).fillna("")
    entries = entries.assign(blanks=(text == "").sum(axis=1), content=pd.util.hash_pandas_object(text, index=False))
    entries = entries.sort_values(["blanks", "content", "source", "row"])
    repeated = entries.duplicated(["asset", "time", "state", "end_time", "end_state"])
    repeats, distinct = entries[repeated].sort_index(), entries[~repeated].sort_index()
    set_aside(audit, repeats, "inspection", "repeat", repeats.grade)

    # Two grades on the date of a recorded repair are its before and after.
    versions = distinct.groupby(["asset", "time", "end_time"]).state.transform("size")
    repaired = pd.MultiIndex.from_frame(distinct[["asset", "time"]]).isin(
        list(zip(recorded.asset, recorded.time, strict=True))
    )
    conflicts = distinct[(versions > 1) & ~((versions == 2) & repaired & (distinct.link == 0))]
    set_aside(audit, conflicts, "inspection", "conflicting grades on one date", conflicts.grade)

    lost = pd.concat([repeats, conflicts])
    kept = rows[~rows.index.isin(lost.index) & ~rows.link.isin(lost.link[lost.link > 0])]
    kept = in_order(_without_overlaps(kept, audit).assign(position=lambda rows: rows.index))
    return kept, attributes.loc[kept.position].reset_index(drop=True)


def _without_overlaps(rows: pd.DataFrame, audit: Audit) -> pd.DataFrame:
    """Ready-made pairs that share a year or more would count it twice. Less may come of rounding their dates."""
    ends = rows[(rows.link > 0) & rows.link.duplicated()].sort_values(["time", "start"], ascending=[True, False])
    reached: dict[str, float] = {}
    overlapping = []
    for index, asset, start, end in zip(ends.index, ends.asset, ends.start, ends.time, strict=True):
        if reached.get(asset, start) - start > 0.999:
            overlapping.append(index)
        else:
            reached[asset] = end
    set_aside(audit, rows.loc[overlapping], "inspection", "overlaps another pair")
    return rows[~rows.link.isin(rows.link[overlapping])]
