"""Adding next week's readings to those already fitted."""

from dataclasses import replace

import numpy as np
import pandas as pd

from infrabayes.data.audit import copy_of, set_aside
from infrabayes.data.plates import Plates
from infrabayes.errors import InputError, counted, listing


def merge(old: Plates, new: Plates) -> Plates:
    """A new row replaces the old rows of its plate and day. A new plan replaces the old plan."""
    if (old.origin is None) != (new.origin is None):
        raise InputError("One of the saved and the new readings has dates, and the other day numbers. Make them alike.")
    rows, audit = new.rows.copy(), copy_of(old.audit)
    if old.origin and new.origin:
        rows["time"] += (new.origin - old.origin).days
    names = old.rows.plate.unique()
    if "plate" not in new._conventions:
        if len(names) > 1:
            raise InputError(f"The fit has several plates ({listing(names)}). Say which is which (--plate).")
        rows["plate"] = names[0]
    elif "plate" not in old._conventions and not set(rows.plate) & set(names):
        raise InputError("The saved fit has one unnamed plate, and the new readings name theirs. Leave out --plate.")

    key = ["plate", "time"]
    # A plan that is sent again has blanks where readings have since been taken.
    is_read = _among(rows, old.rows.dropna(subset="settlement"), key)
    rows = rows[~(rows.settlement.isna() & is_read & ~_among(rows, rows.dropna(subset="settlement"), key))]
    rows = rows.assign(
        fill=rows.fill.fillna(
            rows[key].merge(old.rows.drop_duplicates(key, keep="last"), "left").fill.set_axis(rows.index)
        )
    )
    read = rows.dropna(subset="settlement")
    _check_continuity(old.rows.dropna(subset="settlement"), read)
    was_last, is_last = (part.dropna(subset="settlement").groupby("plate").time.max() for part in (old.rows, rows))
    planned = old.rows.settlement.isna() & (old.rows.time > old.rows.plate.map(was_last))
    replanned = rows.plate[
        rows.settlement.isna() & (rows.time > rows.plate.map(is_last.combine(was_last, max, -np.inf)))
    ]
    has_fill = old.rows.plate.isin(read.dropna(subset="fill").plate)
    dropped = planned & (old.rows.plate.isin(replanned) | (has_fill & (old.rows.time < old.rows.plate.map(is_last))))
    replaced = _among(old.rows, rows, key)
    corrected = old.rows[
        replaced & old.rows.settlement.notna() & ~_among(old.rows.round(9), read.round(9), [*key, "settlement"])
    ]

    audit.entries = pd.concat([audit.entries, new.audit.entries]).drop_duplicates(ignore_index=True)
    set_aside(
        audit, corrected.assign(asset=corrected.plate), "reading", "replaced by a later file", corrected.settlement
    )
    added = int((~_among(read, old.rows.dropna(subset="settlement"), key)).sum())
    update = f"{listing(new.rows.source.unique())} added {counted(added, 'reading')} and corrected {len(corrected):,}."
    audit.notes = [*dict.fromkeys([*audit.notes, *new.audit.notes, update])]
    audit.warnings = [*dict.fromkeys([*audit.warnings, *new.audit.warnings])]
    merged = pd.concat([old.rows[~replaced & ~dropped], rows]).sort_values(key, kind="stable", ignore_index=True)
    return replace(old, rows=merged, audit=audit)


def _among(rows: pd.DataFrame, others: pd.DataFrame, key: list[str]) -> np.ndarray:
    return pd.MultiIndex.from_frame(rows[key]).isin(pd.MultiIndex.from_frame(others[key]))


def _check_continuity(old: pd.DataFrame, new: pd.DataFrame) -> None:
    """New readings in another unit or sign would otherwise pass for a run of bad ones."""
    near = pd.merge_asof(new.sort_values("time"), old.sort_values("time"), "time", by="plate", direction="nearest")
    near = near[near.settlement_y.abs() > 0.05]
    if len(near) and not 0.2 < (ratio := near.settlement_x / near.settlement_y).median() < 8:
        row = near.loc[(ratio - ratio.median()).abs().idxmin()]
        raise InputError(
            f"{row.source_x}, row {row.row_x}: a settlement of {row.settlement_x:g} m does not follow from the saved "
            f"{row.settlement_y:g} m. Check the value, its unit (--unit) and its sign (--positive)."
        )
