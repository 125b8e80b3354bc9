"""The hyperbolic method and Asaoka's, and a backtest of them against the model."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from infrabayes.mechanics.compiling import Floats
from infrabayes.models.settlement.plate import Plate

_LEAST_READINGS = 4
SCORES = ["cut", "method", "readings", "error", "last_error", "coverage", "width"]


def hyperbolic(time: Floats, settlement: Floats, at: Floats) -> Floats:
    """From readings under constant load: t / s = a + b t, both counted from the first. NaN unless b > 0."""
    days, gain = time - time[0], settlement - settlement[0]
    # The first small gains are mostly noise, which dividing by them would magnify.
    used = (gain > 0.1 * gain.max()) & (days > 0)
    if len(np.unique(days[used])) < _LEAST_READINGS - 1:
        return np.full(len(at), np.nan)
    slope, intercept = np.polyfit(days[used], days[used] / gain[used], 1)
    ahead = np.where((at >= time[0]) & (slope > 0), at - time[0], np.nan)
    return settlement[0] + ahead / (max(intercept, 1e-12) + slope * ahead)


def asaoka(time: Floats, settlement: Floats, at: Floats) -> Floats:
    """From readings under constant load: s(k + 1) = β0 + β1 s(k) at equal steps. NaN unless β1 is between 0 and 1."""
    grid = np.linspace(time[0], time[-1], min(len(np.unique(time)), 11))
    even = np.interp(grid, time, settlement)
    if len(grid) < _LEAST_READINGS or np.ptp(even[:-1]) == 0:
        return np.full(len(at), np.nan)
    slope, intercept = np.polyfit(even[:-1], even[1:], 1)
    if not 0 < slope < 1:
        return np.full(len(at), np.nan)
    final, steps = intercept / (1 - slope), (np.where(at >= time[0], at, np.nan) - grid[-1]) / (grid[1] - grid[0])
    return final - (final - even[-1]) * slope**steps


METHODS = {"hyperbolic": hyperbolic, "asaoka": asaoka}


def steady_since(plate: Plate, until: float) -> float:
    """The day on which the load last changed; with no fill history, the end of the quickest settlement."""
    if plate.target.fill_known:
        timeline = plate.target.timeline
        known = timeline.time <= until
        time, fill = timeline.time[known], timeline.fill[known]
        changing = np.flatnonzero(abs(fill - fill[-1]) > max(0.15, 0.05 * fill.max()))
        switches = [day for day in plate.target.site.switches() if day <= until] if plate.target.site else []
        return float(max([time[changing[-1] + 1] if changing.size else time[0], *switches]))
    readings = plate.readings[plate.readings.time <= until]
    grid = np.linspace(readings.time.iloc[0], readings.time.iloc[-1], 11)
    quickest = np.diff(np.interp(grid, readings.time, readings.settlement.rolling(3, 1, True).median())).argmax()
    return float(grid[quickest + 1 if quickest else 0])


def forecasts(plate: Plate, at: Sequence[float], until: float, since: float | None) -> dict[str, Floats]:
    """Each method's forecast from the readings between the last lift and `until`."""
    start = steady_since(plate, until) if since is None else since
    used = plate.readings[plate.readings.time.between(start, until)]
    if len(used) < _LEAST_READINGS:
        return {name: np.full(len(at), np.nan) for name in METHODS}
    arrays = used.time.to_numpy(), used.settlement.to_numpy(), np.array(at, float)
    return {name: method(*arrays) for name, method in METHODS.items()}


def backtest(plate: Plate, cuts: Sequence[float], since: float | None) -> pd.DataFrame:
    times, values = plate.readings.time.to_numpy(), plate.readings.settlement.to_numpy()
    if not cuts:
        start = steady_since(plate, plate.last_day) if since is None else since
        cuts = list(start + (plate.last_day - start) * np.array([0.25, 0.5, 0.75]))
    counts = [count for count in np.searchsorted(times, cuts, side="right") if 0 < count < len(times)]
    rows = []
    for count, ours in plate.hindcast(counts):
        cut, later = times[count - 1], values[count:]
        classical = forecasts(plate, list(times[count:]), cut, since)
        for name, forecast in {"infrabayes": ours["median"].to_numpy(), **classical}.items():
            errors = abs(forecast - later)
            rows.append(
                {"cut": cut, "method": name, "readings": len(later), "error": errors.mean(), "last_error": errors[-1]}
            )
        rows[-3] |= {
            "coverage": ((ours.lower <= later) & (later <= ours.upper)).mean(),
            "width": (ours.upper - ours.lower).mean(),
        }
    return pd.DataFrame(rows, columns=SCORES)
