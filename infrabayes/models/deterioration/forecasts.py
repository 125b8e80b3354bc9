"""What becomes of each asset, and of the network, from the last inspections and without repair."""

import datetime as dt
from collections.abc import Iterable

import numpy as np
import pandas as pd

from infrabayes.data.cells import as_text
from infrabayes.data.times import on_calendar, parse_times
from infrabayes.diagnostics.summaries import mean_interval, median_interval
from infrabayes.errors import InputError, counted, warn
from infrabayes.mechanics import markov
from infrabayes.mechanics.compiling import Floats
from infrabayes.models.deterioration.posterior import Posterior, with_units
from infrabayes.models.deterioration.sample import Sample

type When = float | str | dt.date

_FURTHEST = 1000


def forecast_times(at: When | Iterable[When] | None, records: pd.DataFrame) -> list[float]:
    """Years or dates as decimal years, if they suit these records."""
    at = [] if at is None else at
    given = [as_text(when) for when in (at if isinstance(at, Iterable) and not isinstance(at, str) else [at])]
    times = [float(parse_times(pd.Series([text]), ".", None, "The time to forecast (--at)").iloc[0]) for text in given]
    first, last = records.groupby("asset").time.max().min(), records.time.max()
    if last == first == 0:
        remedy = "The data have no dates, so give the years ahead, such as 10."
    else:
        kind = "a calendar year" if on_calendar(records.time) else "an age"
        remedy = f"Give {kind} after the last inspections, which run from {first:.6g} to {last:.6g}."
    for text, time in zip(given, times, strict=True):
        if not first <= time <= last + _FURTHEST:
            raise InputError(f"Cannot forecast for {text!r} (--at). {remedy}")
    return list(dict.fromkeys(times))


def latest(sample: Sample, until: float = np.inf) -> pd.DataFrame:
    """Each asset's last record up to a time, with a `note` where its forecast rests on less than it seems to."""
    records, repairs = sample.records, sample.inspections.repairs
    rows = records[records.time <= until].drop_duplicates("asset", keep="last")
    repaired = np.where(rows.index.isin(repairs.record[repairs.time <= until]), "repaired since this inspection; ", "")
    unknown = np.where(rows.covariates_known, "", "mean used for an unknown covariate")
    return rows.assign(note=np.strings.rstrip(repaired + unknown, "; "))


def chances(posterior: Posterior, rows: pd.DataFrame, years: np.ndarray) -> Floats:
    """Of each true state, so many years after each of the sample's records."""
    draws = posterior.thinned(1000)
    return np.concatenate(
        [
            markov.state_probabilities(posterior.hazards(batch, draws) * batch[["years"]].values, states).mean(axis=0)
            for batch, states in posterior.origins(rows.assign(years=years), draws)
        ]
    )


def forecast(posterior: Posterior, at: When | Iterable[When]) -> pd.DataFrame:
    sample = posterior.sample
    assets, states = sample.records.asset.unique(), np.arange(1, sample.last + 2)
    columns = ["asset", "time", "state", "probability", "from_time", "from_state", "note"]
    tables = [pd.DataFrame(columns=columns + ["probability_read"] * bool(sample.misreading))]
    for time in forecast_times(at, sample.records):
        rows = latest(sample, time)
        found = chances(posterior, rows, time - rows.time.to_numpy())
        known = rows.loc[rows.index.repeat(len(states)), ["asset", "time", "state", "note"]]
        known = known.rename(columns={"time": "from_time", "state": "from_state"}).astype({"from_state": "Int64"})
        known = known.assign(state=np.tile(states, len(rows)), probability=found.ravel())
        known["probability_read"] = posterior.as_read(found).ravel()
        table = pd.MultiIndex.from_product([assets, [time], states], names=["asset", "time", "state"]).to_frame(False)
        tables.append(table.merge(known, "left").fillna({"note": "not yet inspected"})[tables[0].columns])
        if early := int((latest(sample).time > time).sum()):
            warn(
                f"{counted(early, 'asset')} had inspections after {time:g}. Their forecasts start from the last one "
                f"before it; {len(assets) - len(rows):,} had none, and are left blank."
            )
    return pd.concat(tables[1:] or tables, ignore_index=True)


def state_shares(posterior: Posterior, at: When | Iterable[When]) -> pd.DataFrame:
    sample, draws, rng = posterior.sample, posterior.thinned(1000), posterior.rng()
    times = np.array(forecast_times(at, sample.records))
    states = np.arange(1, sample.last + 2)
    # Each asset takes one path for all the times that start from the same inspection.
    newest = sample.records.time.max()
    found = {time: latest(sample, time).index for time in set(times.clip(max=newest))}
    used = sample.records.loc[np.unique(np.concatenate(list(found.values())))]
    elapsed = [np.where(used.index.isin(found[min(time, newest)]), time - used.time, -1) for time in times]
    reached = np.zeros((len(draws), len(times), len(states) + 1))
    for batch, before in posterior.origins(used.assign(number=np.arange(len(used))), draws):
        hazards = posterior.hazards(batch, draws, rng)
        leaving = markov.leaving_times(hazards, before, rng.standard_exponential(hazards.shape))
        leaving = np.ascontiguousarray(leaving.transpose(0, 2, 1))
        for k, years in enumerate(years[batch.number] for years in elapsed):
            reached[:, k, 0] += (years >= 0).sum()
            reached[:, k, 1:-1] += np.count_nonzero(leaving <= years, axis=-1)
    shares = -np.diff(reached, axis=-1) / reached[..., :1] + 0.0
    table = pd.DataFrame({"time": times.repeat(len(states)), "state": np.tile(states, len(times))})
    return with_units(table.assign(**mean_interval(shares.reshape(len(draws), -1))), "fraction of assets")


def remaining_life(posterior: Posterior, to_state: int | None) -> pd.DataFrame:
    target = posterior.target(to_state)
    # One set of waits serves every asset, so that chance does not shuffle their order.
    even = np.tile(-np.log((np.arange(posterior.count) + 0.5) / posterior.count), (target, 1))
    waits = posterior.rng().permuted(even, axis=1).T[:, None]
    tables = []
    for batch, before in posterior.origins(latest(posterior.sample)):
        years = markov.leaving_times(posterior.hazards(batch)[..., :target], before, waits)
        origin = batch[["asset", "time", "state"]].rename(columns={"time": "from_time", "state": "from_state"})
        tables.append(origin.assign(**median_interval(years[..., -1]), note=batch.note))
    return with_units(pd.concat(tables, ignore_index=True), "years after the last inspection")
