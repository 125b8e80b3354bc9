"""Adding next week's readings to those already fitted."""

from dataclasses import replace

import numpy as np
import pandas as pd

from infrabayes.data.audit import Audit, copy_of, set_aside
from infrabayes.data.names import folded
from infrabayes.data.plates import Plates
from infrabayes.errors import InputError, counted, listing, warn

_SAME_FILL = 0.15
_REPLACED = "replaced by a later file"


def merge(old: Plates, new: Plates) -> Plates:
    """A new reading replaces the old ones of its plate and day. A new plan replaces the old plan."""
    if (old.origin is None) != (new.origin is None):
        raise InputError("One of the saved and the new readings has dates, and the other day numbers. Make them alike.")
    rows, audit = new.rows.assign(plate=_names(old, new)), copy_of(old.audit)
    if old.origin and new.origin:
        rows["time"] += (new.origin - old.origin).days
    audit.entries = pd.concat([audit.entries, new.audit.entries]).drop_duplicates(ignore_index=True)
    audit.notes += new.audit.notes
    audit.warnings += new.audit.warnings
    known = len(audit.warnings)

    parts = []
    for name in sorted({*old.rows.plate, *rows.plate}):
        saved, sent = old.rows[old.rows.plate == name], rows[rows.plate == name]
        if len(saved) and len(sent):
            _check_continuity(_read(saved), _read(sent), new)
            parts.append(_merge_plate(saved, sent, audit))
        else:
            parts.append(saved if len(saved) else sent)
            audit.notes += [] if len(saved) else [f"{name} is a new plate."]
    merged = pd.concat(parts, ignore_index=True)
    corrected = (audit.entries.reason == _REPLACED).sum() - (old.audit.entries.reason == _REPLACED).sum()
    added = counted(len(_read(merged)) - len(_read(old.rows)), "reading")
    audit.notes.append(f"{listing(new.rows.source.unique())} added {added} and corrected {corrected:,}.")
    for message in audit.warnings[known:]:
        warn(message)
    audit.notes, audit.warnings = list(dict.fromkeys(audit.notes)), list(dict.fromkeys(audit.warnings))
    learnt = {key: value for key, value in new._conventions.items() if old._conventions.get(key, "") is None}
    return replace(old, rows=merged, audit=audit, _conventions={**old._conventions, **learnt})


def _read(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.dropna(subset="settlement")


def _names(old: Plates, new: Plates) -> pd.Series | str:
    names = old.rows.plate.unique()
    if "plate" not in new._conventions:
        if len(names) > 1:
            raise InputError(f"The fit has several plates ({listing(names)}). Say which is which (--plate).")
        return names[0]
    if "plate" not in old._conventions:
        raise InputError(
            "The saved fit has one unnamed plate, and the new readings name theirs. Leave that column out."
        )
    spelling = {folded(name): name for name in names}
    return new.rows.plate.map(lambda name: spelling.get(folded(name), name))


def _merge_plate(saved: pd.DataFrame, sent: pd.DataFrame, audit: Audit) -> pd.DataFrame:
    name, before, now = saved.plate.iloc[0], _read(saved), _read(sent)
    was_last = max(before.time, default=-np.inf)
    last, history = max([was_last, *now.time]), saved.fill.ffill().bfill()
    # A blank fill is as it was saved or planned for that day.
    expected = np.interp(sent.time - 1e-9, saved.time + 1e-13 * np.arange(len(saved)), history).round(7)
    own = sent.time.map(saved.drop_duplicates("time").set_index("time").fill)
    planned_days = sent.time.between(was_last, saved.time.max(), "right")
    sent = sent.assign(fill=sent.fill.fillna(own).fillna(pd.Series(expected, sent.index).where(planned_days)))

    # A plan that is sent again has blanks where readings have since been taken. On the last day, it may be a lift.
    stale = sent.settlement.isna() & sent.time.isin(before.time) & ~sent.time.isin(now.time)
    stale &= (sent.time < last) | (abs(sent.fill - own) <= _SAME_FILL)
    _list(audit, sent[stale & (abs(sent.fill - own) > _SAME_FILL)], "fill alone, on a day already read", "fill")
    sent = sent[~stale]

    replaced = saved.settlement.notna() & saved.time.isin(now.time)
    values = set(zip(now.time, now.settlement.round(9), strict=True))
    same = [pair in values for pair in zip(saved.time, saved.settlement.round(9), strict=True)]
    _list(audit, saved[replaced & ~np.array(same)], _REPLACED, "settlement")
    if len(now) > 1 and len(before) and now.time.min() <= before.time.min() < now.time.max():
        absent = before.time[~before.time.isin(now.time)]
        if len(absent) and len(absent) < len(before) / 2:
            audit.warnings.append(
                f"{name}: the new file starts from the beginning, but lacks the saved readings of day "
                f"{listing(f'{day:g}' for day in absent)}. They were kept. To withdraw them, fit without resuming."
            )

    alone, replanned = saved.settlement.isna(), bool((sent.settlement.isna() & (sent.time >= last)).any())
    planned = alone & (saved.index > max(before.index, default=-1))
    # The plan gives way to the fill that was measured, but a sudden lift on the last day may be still to come.
    measured = pd.concat([before, _read(sent)]).dropna(subset="fill").sort_values("time", kind="stable")
    overtaken = (
        planned
        & saved.time.isin(now.time)
        & ~((saved.time == last) & saved.duplicated("time") & ~saved.duplicated("time", keep="last"))
    )
    if len(measured):
        sides = np.searchsorted(measured.time, saved.time)
        earlier, later = (measured.fill.to_numpy()[k.clip(0, len(measured) - 1)] for k in (sides - 1, sides))
        between = saved.fill.between(np.minimum(earlier, later) - _SAME_FILL, np.maximum(earlier, later) + _SAME_FILL)
        overtaken |= planned & (saved.time < measured.time.max()) & ~between
    superseded = alone & saved.time.isin(sent.time[sent.settlement.isna()]) | (
        planned & replanned & (saved.time >= last)
    )
    kept = saved[~replaced & ~overtaken & ~superseded]

    rows = pd.concat([kept, sent])
    rows = rows.assign(after=rows.settlement.isna() & np.r_[planned[kept.index], np.zeros(len(sent), bool)])
    rows = rows.sort_values(["time", "after"], kind="stable").drop(columns="after")
    if planned.any() and not replanned and abs((final := rows.fill.ffill().iloc[-1]) - history.iloc[-1]) > _SAME_FILL:
        audit.warnings.append(
            f"{name}: the plan was for {history.iloc[-1]:g} m of fill by day {saved.time.iloc[-1]:g}, and the readings "
            f"show {final:g} m. The forecast now keeps {final:g} m. If the plan still stands, send it with new dates."
        )
    return rows


def _list(audit: Audit, rows: pd.DataFrame, reason: str, column: str) -> None:
    set_aside(audit, rows.assign(asset=rows.plate), "reading", reason, rows[column])


def _check_continuity(saved: pd.DataFrame, sent: pd.DataFrame, new: Plates) -> None:
    """New readings in another unit or sign than was assumed would otherwise pass for a run of bad ones."""
    near = pd.merge_asof(sent, saved, "time", direction="nearest")
    near = near[(near.settlement_y.abs() > 0.05) & (near.settlement_x != 0)]
    if near.empty:
        return
    ratios = near.settlement_x / near.settlement_y
    ratio, row = ratios.median(), near.loc[(ratios - ratios.median()).abs().idxmin()]
    if (ratio < 0 and not new._conventions["sign_stated"]) or not (
        new._conventions["unit_stated"] or 1 / 7 < abs(ratio) < 7
    ):
        raise InputError(
            f"{row.source_x}, row {row.row_x}: a settlement of {row.settlement_x:g} m does not follow from the saved "
            f"{row.settlement_y:g} m. Check the value, and state its unit (--unit) and its sign (--positive)."
        )
