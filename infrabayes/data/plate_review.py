"""A look at plate readings as a whole, for what is legal but could change the answer."""

import numpy as np
import pandas as pd

from infrabayes.data.audit import Audit
from infrabayes.errors import InputError, listing


def _trends(rows: pd.DataFrame) -> pd.Series:
    """For each plate, the last third of its readings less the first third."""

    def trend(values: pd.Series) -> float:
        third = -(-len(values) // 3)
        return values.iloc[-third:].median() - values.iloc[:third].median()

    return rows.dropna(subset="settlement").groupby("asset").settlement.agg(trend)


def direction(rows: pd.DataFrame, place: str, audit: Audit) -> str | None:
    """Which way positive values point; None while every reading is zero."""
    if not rows.settlement.any():
        return None
    trend, level = np.sign(_trends(rows)).sum(), np.sign(rows.settlement.median())
    if trend * level < 0:
        audit.warnings.append(
            f"{place} is mostly {'positive but falls' if level > 0 else 'negative but rises'}. It was taken as "
            f"positive {'down' if trend > 0 else 'up'}; if the ground is heaving, say otherwise (--positive)."
        )
    elif (trend or level) < 0:
        audit.notes.append(f"{place} is written as negative, and was turned to positive down.")
    return "up" if (trend or level) < 0 else "down"


def review(rows: pd.DataFrame, from_the_start: bool, audit: Audit) -> None:
    if len(rising := _trends(rows).loc[lambda trend: trend < -0.02]):
        audit.warnings.append(f"{listing(rising.index)} rose rather than settled. Check the sign (--positive).")
    for name, read in rows.dropna(subset="settlement").groupby("asset"):
        gaps = read.time.diff()
        if len(read) > 5 and gaps.max() > max(730, 2 * (gaps.sum() - gaps.max())):
            row = read.loc[gaps.idxmax()]
            audit.warnings.append(
                f"{row.source}, row {row.row}: {name} has a gap of {gaps.max():,.0f} days. Check the dates."
            )
        first, moved = read.iloc[0], read.settlement.max() - read.settlement.min()
        if read.settlement.median() < -0.25 and read.settlement.iloc[-1] >= first.settlement:
            audit.warnings.append(
                f"{name} stays far above zero, so its values look like levels. The total settlement and any limit are "
                "then meaningless: subtract the first level from them all."
            )
        elif from_the_start and abs(first.settlement) > max(0.03, 0.05 * moved):
            audit.warnings.append(
                f"{first.source}, row {first.row}: the first reading is {first.settlement:.3f} m, not zero. Totals and "
                "limits include it. If the values are levels, subtract the first from them all."
            )
    before = rows.fill.groupby(rows.asset).ffill().groupby(rows.asset).shift()
    sudden = rows[rows.settlement.notna() & (before >= 1) & ((rows.fill == 0) | (rows.fill > 5 * before))]
    for row in sudden.head(3).itertuples():
        audit.warnings.append(
            f"{row.source}, row {row.row}: the fill goes from {before[row.Index]:g} to {row.fill:g} m. It was taken as "
            "written; if it was not measured, leave it blank."
        )


def refuse_mixed_plates(rows: pd.DataFrame, unused: pd.DataFrame) -> None:
    """Readings that zigzag in time, and run smoothly once split by another column, are those of several plates."""
    values = rows.settlement.dropna()
    for header in unused.columns if len(values) >= 6 else []:
        labels = unused[header][values.index]
        within = values.groupby(labels).diff().abs().sum()
        overlap = (labels != labels.shift()).sum() > 2 * labels.nunique()
        if overlap and labels.nunique() <= len(values) / 3 and values.diff().abs().sum() > 1.8 * within > 0:
            raise InputError(
                f"{rows.source.iloc[0]} seems to hold several plates, told apart by column {header!r} "
                f"({listing(labels.unique(), 4)}). Name that column (--plate)."
            )
