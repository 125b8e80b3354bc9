"""The times of a costly analysis. They depend on the fill alone, so that new readings need no new analyses."""

import itertools
import math

import numpy as np
import pandas as pd

from infrabayes.mechanics.compiling import Floats
from infrabayes.models.settlement.timeline import INSTANT

_TOLERANCE, _LIFTS, _GROWTH, _LONG, _END = 0.03, 15, 0.35, 20_000.0, 1e6


def _corners(time: Floats, fill: Floats) -> list[int]:
    """Those that keep the history within a few centimetres, by Douglas and Peucker's rule."""
    gaps = abs(fill - np.interp(time, time[[0, -1]], fill[[0, -1]]))
    if gaps[worst := int(gaps.argmax())] <= _TOLERANCE:
        return [0, len(time) - 1]
    return _corners(time[: worst + 1], fill[: worst + 1])[:-1] + [
        worst + k for k in _corners(time[worst:], fill[worst:])
    ]


def analysis_times(history: pd.DataFrame, parts: int) -> tuple[Floats, Floats]:
    """The days and the fill, from none until consolidation has ended, with each step cut in `parts`.

    Fill that is there on the first day is placed then, at once.
    """
    time = np.r_[history.time.iloc[0], history.time, history.time.iloc[0] + _END]
    fill = np.r_[0, history.fill, history.fill.iloc[-1]]
    time = time + INSTANT * np.r_[0, np.cumsum(np.diff(time) == 0)]
    corners = _corners(time, fill)
    days, changed, pace = [time[0]], time[0], 1.0
    for start, end in itertools.pairwise(corners):
        if abs(lift := fill[end] - fill[start]) > 2 * _TOLERANCE:
            count = math.ceil(_LIFTS * abs(lift) / fill.max())
            days += list(np.linspace(time[start], time[end], count + 1)[1:])
            changed, pace = time[end], max((time[end] - time[start]) / count, 0.25)
            continue
        while (
            day := days[-1] + max(pace, (_GROWTH if days[-1] - changed < _LONG else 1) * (days[-1] - changed))
        ) < time[end]:
            days.append(day)
        days[len(days) - (days[-1] > time[start] and time[end] - days[-1] < 0.3 * (day - days[-1])) :] = [time[end]]
    fine = np.interp(np.arange((len(days) - 1) * parts + 1) / parts, np.arange(len(days)), days)
    return fine, np.interp(fine, time[corners], fill[corners])
