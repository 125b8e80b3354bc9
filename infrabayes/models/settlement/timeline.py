"""The times at which a plate's settlement is worked out."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
import pandas as pd

from infrabayes.mechanics.compiling import Floats

# Fill that was there on the first day is taken to have been placed in the first half of its lead time.
LEAD = np.array([0.25, 0.5, 0.75, 1, 1, 1, 1, 1])
INSTANT = 1e-6
_LIFT = 0.1


@dataclass(frozen=True)
class Timeline:
    """Each array has one entry per time. `since` is the days since the load last changed, and `row` is -1 for a time
    that is no row of the data. No time depends on any that follows it, so more data leave the earlier ones alone.
    """

    time: Floats
    fill: Floats
    reading: Floats
    since: Floats
    row: np.ndarray

    @property
    def read(self) -> np.ndarray:
        """The positions of the readings."""
        return np.flatnonzero(~np.isnan(self.reading))

    def head(self, count: int) -> Self:
        return type(self)(*(getattr(self, field.name)[:count] for field in fields(self)))

    def positions(self, days: Iterable[float]) -> np.ndarray:
        """The last position at or before each day."""
        return np.searchsorted(self.time, np.fromiter(days, float) + 1e-9, side="right") - 1


def fill_history(rows: pd.DataFrame) -> pd.DataFrame:
    """A row with no fill height keeps the one before."""
    return rows[["time"]].assign(fill=rows.fill.ffill().bfill().fillna(0.0))


def make_timeline(
    rows: pd.DataFrame,
    history: pd.DataFrame,
    days: Iterable[float] = (),
    switches: Iterable[float] = (),
    growth: float = 0.3,
) -> Timeline:
    """Through the rows, the corners of the fill `history`, the `days` asked for and the `switches` of drains.

    Steps grow to `growth` times the time since the last change.
    """
    events = [(time, 0, fill, math.nan, -1) for time, fill in zip(history.time, history.fill, strict=True)]
    switches = [day for day in switches if day > min(history.time.iloc[0], rows.time.iloc[0])]
    others = [
        *zip(rows.time, rows.settlement, rows.index, strict=True),
        *((day, math.nan, -1) for day in [*days, *switches]),
    ]
    fills = np.interp(
        [day + 1e-9 for day, _, _ in others], history.time + 1e-13 * np.arange(len(history)), history.fill
    )
    events += [(day, 1, fill, value, row) for (day, value, row), fill in zip(others, fills.round(7), strict=True)]
    events.sort(key=lambda event: event[:2])

    time, _, fill, _, _ = events[0]
    nodes = [[time, fill, math.nan, 0.0, -1]]
    changed, changed_to = time, fill
    for end, _, end_fill, value, row in events:
        lift, span = end_fill - fill, end - time
        if span > 0 or abs(lift) > 1e-6:
            times = []
            if abs(end_fill - changed_to) > _LIFT:
                count = math.ceil(max(abs(lift) / 0.4 if span else 1, min(span / 3, 3 / growth), 1))
                times = list(np.linspace(time, end, count + 1)[1:-1])
                changed, changed_to = end, end_fill
            else:
                at = time
                while (at := at + growth * (at - changed + 2 * growth / 0.3)) + 0.3 * growth * (at - changed) < end:
                    times.append(at)
            nodes += [[at, fill + lift * (at - time) / span, math.nan, max(at - changed, 0), -1] for at in times]
            changed = end if end in switches else changed
            nodes.append([end, end_fill, math.nan, end - changed, -1])
        if row >= 0:
            if nodes[-1][4] >= 0:
                nodes.append(list(nodes[-1]))
            nodes[-1][2], nodes[-1][4] = value, row
        time, fill = end, end_fill
    columns = np.array(nodes).T.copy()
    return Timeline(columns[0], columns[1], columns[2], columns[3], columns[4].astype(int))
