"""A last look at the inspections as a whole, for what is legal but could change the answer."""

import datetime as dt

import pandas as pd

from infrabayes.data.audit import Audit, set_aside
from infrabayes.data.times import on_calendar
from infrabayes.errors import counted

_LONG_INTERVAL, _LONG_AGO = 50, 10


def review(records: pd.DataFrame, repairs: pd.DataFrame, timed: bool, audit: Audit) -> None:
    """Count the assets seen once, and warn where what was set aside could change the answer."""
    unread = audit.entries[audit.entries.reason.str.match("no usable|no asset|conflicting|record with|overlaps")]
    if len(unread) > 0.02 * len(records):
        first = unread.iloc[0]
        audit.warnings.append(
            f"{counted(len(unread), 'row')} could not be used; the first is {first.source}, row {first.row} "
            f"({first.reason}{first.detail and f': {first.detail!r}'}). The audit lists them."
        )
    set_aside(audit, records[~records.asset.duplicated(keep=False)], "asset", "seen once (still forecast)")
    worse = int((records.interval.notna() & (records.state.shift(-1) > records.state)).sum())
    slight = (records.asset.shift(-1) == records.asset) & (records.state.shift(-1) == records.state - 1)
    small = int((slight & ~records.index.isin(repairs.record[~repairs.inferred])).sum())
    if small > max(0.05 * worse, 3):
        audit.notes.append(
            f"{small:,} intervals improve by one state with no recorded repair, against {worse:,} that worsen. "
            "Those are likely to be misreadings, which --inspector-error (inspector_error=True) allows for."
        )
    last = records.drop_duplicates("asset", keep="last")
    if since := int(last.index.isin(repairs.record).sum()):
        audit.warnings.append(
            f"{counted(since, 'asset')} had a repair after the last inspection. Forecasts, state shares and remaining "
            "lives start from that inspection, so they leave the repair out."
        )
    _review_times(records, last, timed, audit)


def _review_times(records: pd.DataFrame, last: pd.DataFrame, timed: bool, audit: Audit) -> None:
    if records.interval.isna().all():
        return
    calendar, latest = on_calendar(records.time), records.time.max()
    span = f"{'Inspections' if calendar else 'Ages'} run from {records.time.min():.1f} to {latest:.1f}. "
    audit.notes.append(f"{span if timed else ''}The median interval is {records.interval.median():.3g} years.")
    doubts = {
        f"more than {_LONG_INTERVAL} years before the next": records[records.interval > _LONG_INTERVAL],
        "in the future": records[records.time > dt.date.today().year + 1],
    }
    for doubt, rows in doubts.items():
        if len(rows):
            row = rows.iloc[0]
            audit.warnings.append(
                f"{counted(len(rows), 'inspection')} dated {doubt}; the first is {row.source}, row {row.row} "
                f"({row.time:.1f}). They were used as they stand, so check them."
            )
    if calendar and (old := int((last.time < latest - _LONG_AGO).sum())) > 0.01 * len(last):
        audit.warnings.append(
            f"{counted(old, 'asset')} had the last inspection before {latest - _LONG_AGO:.0f}, and may have left "
            "service. They still count in the forecasts and state shares."
        )
