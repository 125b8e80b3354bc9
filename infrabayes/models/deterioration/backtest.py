"""Forecasting inspections that were withheld."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from infrabayes.data import improvements
from infrabayes.data.cells import as_text
from infrabayes.data.inspections import Inspections
from infrabayes.data.times import parse_times
from infrabayes.diagnostics.validation import sum_error
from infrabayes.errors import InputError
from infrabayes.mechanics.compiling import Floats
from infrabayes.models.deterioration.forecasts import When

_LEAST_CHANCE = 1e-6


class Backtest(NamedTuple):
    """`scores` has a row for each model, best first. `calibration` sets forecasts of worsening against outcomes."""

    scores: pd.DataFrame
    calibration: pd.DataFrame


def withhold(inspections: Inspections, since: When | None) -> tuple[Inspections, pd.DataFrame]:
    """The earlier inspections; and the `origin` among them, the `years` and the `state` of each one to be forecast.

    Only what follows its origin with no repair and no improvement can be scored, as not every model allows them.
    """
    inspections = improvements.recut(inspections, misread=False)
    records = inspections.records
    paired = records.interval.shift().notna()
    if since is None:
        late = records.asset.duplicated() & ~records.asset.duplicated(keep="last")
        if (paired & late).sum() > 2 * (paired & ~late).sum():  # Too little would be left to fit.
            late &= pd.factorize(records.asset)[0] % 3 == 0
    else:
        late = records.time >= parse_times(pd.Series([as_text(since)]), ".", None, "The start of the backtest").iloc[0]
    origin = pd.Series(records.index).mask(late).groupby(records.asset).ffill()
    breaks = records.interval.isna().cumsum().shift(fill_value=0)
    can_worsen = records.state.reindex(origin).to_numpy() < len(inspections.states)
    scored = late & can_worsen & (breaks == breaks.reindex(origin).to_numpy())
    if not (scored.any() and (paired & ~late).any()):
        raise InputError(
            "A backtest needs pairs of inspections to fit, and later ones to forecast, and this one would lack one. "
            f"The inspections run from {records.time.min():.6g} to {records.time.max():.6g}."
        )
    origin = origin[scored].to_numpy(int)
    cases = records.loc[scored, ["asset", "state"]].assign(origin=(~late).cumsum().to_numpy()[origin] - 1)
    cases["years"] = records.time[scored] - records.time.to_numpy()[origin]
    return part(inspections, ~late), cases


def part(inspections: Inspections, kept: pd.Series) -> Inspections:
    """Some of the records, numbered afresh. A repair stays if the record after it does."""
    records, repairs, number = inspections.records, inspections.repairs, kept.cumsum() - 1
    joined = kept & kept.shift(-1, fill_value=False)
    repairs = repairs[(joined & (records.asset == records.asset.shift(-1))).to_numpy()[repairs.record]]
    return replace(
        inspections,
        records=records.assign(interval=records.interval.where(joined))[kept].reset_index(drop=True),
        attributes=inspections.attributes[kept].reset_index(drop=True),
        repairs=repairs.assign(record=number[repairs.record].to_numpy()).reset_index(drop=True),
    )


def counted_transitions(earlier: Inspections, cases: pd.DataFrame) -> Floats:
    """The usual matrix of counts, with a half added to each, raised to the number of mean intervals ahead."""
    pairs, states = earlier.pairs, len(earlier.states)
    counts = np.triu(np.full((states, states), 0.5))
    np.add.at(counts, (pairs.before - 1, pairs.after - 1), 1)
    matrix, steps = counts / counts.sum(axis=1, keepdims=True), cases.years.to_numpy() / pairs.interval.mean()
    whole, place = np.unique(np.r_[steps // 1, steps // 1 + 1].astype(int), return_inverse=True)
    powers = np.array([np.linalg.matrix_power(matrix, count) for count in whole])
    below, above = powers[place.reshape(2, -1), earlier.records.state[cases.origin].to_numpy() - 1]
    return below + (steps % 1)[:, None] * (above - below)


def score(forecasts: dict[str, tuple[Floats, bool]], before: np.ndarray, cases: pd.DataFrame) -> Backtest:
    """Each forecast is first made conditional on no improvement. States count from 1."""
    after, logs, rows, bins = cases.state.to_numpy(), {}, [], []
    for name, (chances, converged) in forecasts.items():
        states = np.arange(1, chances.shape[1] + 1)
        chances = np.where(states >= before[:, None], chances.clip(_LEAST_CHANCE), 0)
        chances /= chances.sum(axis=1, keepdims=True)
        logs[name] = np.log(chances[np.arange(len(after)), after - 1])
        ranked = ((chances.cumsum(axis=1) - (states >= after[:, None])) ** 2).sum(axis=1) / (len(states) - 1)
        events = pd.DataFrame({"forecast": 1 - chances[np.arange(len(after)), before - 1], "observed": after > before})
        rows.append((name, logs[name].mean(), ranked.mean(), *events.mean(), len(after), converged))
        band = (events.forecast.round(9).rank(pct=True) * (np.clip(len(after) // 100, 3, 10) - 0.001)).astype(int)
        bins.append(events.groupby(band).mean().assign(cases=band.value_counts(), model=name))
    columns = ["model", "log_score", "ranked_score", "forecast_worse", "observed_worse", "cases", "converged"]
    table = pd.DataFrame(rows, columns=columns).sort_values("log_score", ascending=False, ignore_index=True)
    gaps = [pd.Series(logs[name] - logs[table.model[0]]).groupby(cases.asset.to_numpy()).sum() for name in table.model]
    table.insert(2, "difference", [gap.sum() / len(after) for gap in gaps])
    table.insert(3, "difference_se", [sum_error(gap.to_numpy()) / len(after) for gap in gaps])
    return Backtest(table, pd.concat(bins, ignore_index=True)[["model", "forecast", "observed", "cases"]])
