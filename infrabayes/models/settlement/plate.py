"""One fitted plate, and what it says of the future."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from infrabayes.diagnostics.particles import monte_carlo_error
from infrabayes.diagnostics.summaries import mixture_interval
from infrabayes.errors import InputError
from infrabayes.mechanics.compiling import Floats
from infrabayes.models.settlement.discrepancy import Track
from infrabayes.models.settlement.target import PlateTarget
from infrabayes.models.settlement.timeline import Timeline

HORIZON = 10_000.0


def chance_above(limit: float, mean: Floats, variance: Floats) -> Floats:
    return special.ndtr((mean - limit) / np.sqrt(np.maximum(variance, 1e-18)))


@dataclass(frozen=True, eq=False)
class Plate:
    target: PlateTarget
    idata: xr.DataTree

    @property
    def points(self) -> Floats:
        return self.idata["sample_stats"]["point"].to_numpy()[0]

    @property
    def readings(self) -> pd.DataFrame:
        return self.target.rows.dropna(subset="settlement")

    @property
    def last_day(self) -> float:
        return float(self.readings.time.iloc[-1])

    @property
    def planned_days(self) -> list[float]:
        return list(self.target.rows.time[self.target.rows.settlement.isna()].unique())

    def horizon(self, until: float | None = None) -> float:
        """By default 10,000 days after the first row, or the last row if that is later."""
        if until is None:
            return float(max(self.target.rows.time.iloc[0] + HORIZON, self.target.rows.time.iloc[-1]))
        if until < self.last_day:
            raise InputError(f"Day {until:g} is before the last reading, on day {self.last_day:g}. Give a later one.")
        return until

    def _timeline(self, days: Sequence[float], history: pd.DataFrame | None = None) -> Timeline:
        """Up to the latest of `days` and the readings."""
        timeline = self.target.through([day for day in days if day >= self.target.timeline.time[0]], history)
        return timeline.head(timeline.positions([max([*days, self.last_day])])[0] + 1)

    def run(self, days: Sequence[float], history: pd.DataFrame | None = None) -> tuple[Track, np.ndarray]:
        timeline = self._timeline(days, history)
        return self.target.track(self.points, timeline), timeline.positions(days)

    def forecast(self, days: Sequence[float]) -> pd.DataFrame:
        """The interval for a reading. A day before the plate's first row is left blank."""
        timeline = self._timeline(days)
        track, at = self.target.track(self.points, timeline), timeline.positions(days)
        noise = self.target.values(self.points)["noise"][:, None]
        table = pd.DataFrame(mixture_interval(track.mean[:, at], track.variance[:, at] + noise**2))
        table["fill"] = timeline.fill[at] if self.target.fill_known else np.nan
        table.loc[at < 0] = np.nan
        return table.assign(time=np.array(days, float))[["time", "median", "lower", "upper", "fill"]]

    def residual(self, after: float | None, until: float | None) -> pd.DataFrame:
        start, end = self.last_day if after is None else self.horizon(after), self.horizon(until)
        if end < start:
            raise InputError(f"The residual settlement cannot end (day {end:g}) before it starts (day {start:g}).")
        track, at = self.run([start, end])
        mean = track.final_mean[:, at[:1]] - track.mean[:, at[:1]]
        return pd.DataFrame({"after": start, "until": end, **mixture_interval(mean, track.rest_variance[:, at[:1]])})

    def exceedance(self, limit: float, days: Sequence[float]) -> pd.DataFrame:
        track, at = self.run(days)
        chances = np.where(at < 0, np.nan, chance_above(limit, track.mean[:, at], track.variance[:, at]))
        errors = [monte_carlo_error(self.idata, column) for column in chances.T]
        return pd.DataFrame({"time": days, "limit": limit, "probability": chances.mean(axis=0), "mcse": errors})

    def _clouds(self) -> Iterator[tuple[float, Floats, dict[int, Floats]]]:
        """Particles from along the way: how many readings each set had seen, and its log weights given a few more."""
        clouds, count = self.idata["clouds"].to_dataset(), self.target.observations
        labels, stacked = clouds["observations"].to_numpy(), clouds["point"].to_numpy().astype(float)
        stages = np.unique(labels)
        for seen, following in zip(stages, [*stages[1:], count], strict=True):
            if counts := [k for k in range(1, count) if seen <= k < following]:
                points = stacked[labels == seen]
                with np.errstate(all="ignore"):
                    terms = self.target.evaluate(points, counts[-1])[1] * (np.arange(counts[-1]) + 1 - seen).clip(0, 1)
                logs = np.where(np.isfinite(terms), terms, -np.inf).cumsum(axis=1)
                yield seen, points, {k: logs[:, k - 1] for k in counts}

    def _earlier(self) -> Iterator[tuple[Floats, dict[int, Floats]]]:
        """Sets of particles, each with its weights given the first so many readings."""
        for _, points, logs in self._clouds():
            yield points, {count: special.softmax(values) for count, values in logs.items()}
        yield self.points, {self.target.observations: np.full(len(self.points), 1 / len(self.points))}

    def evidence(self) -> Floats:
        """The log evidence of the first reading, the first two, and so on."""
        stages = self.idata["stages"].to_dataset()
        found = [
            float(stages["log_evidence_gain"][stages["observations"] <= seen].sum())
            + special.logsumexp(values, b=1 / len(points))
            for seen, points, logs in self._clouds()
            for values in logs.values()
        ]
        return np.r_[found, stages.attrs["log_evidence"]]

    def history(self, limit: float | None, until: float | None) -> pd.DataFrame:
        """The forecast for one day as it stood after each reading, under the fill as it is now known."""
        timeline, rows = self._timeline([self.horizon(until)]), []
        for points, weights in self._earlier():
            track = self.target.track(points, timeline)
            for count, weight in weights.items():
                at = timeline.read[count - 1]
                mean, variance = track.final_mean[:, at].copy(), track.final_variance[:, at].copy()
                # With no fill history, a forecast assumes that filling stopped at its own last reading.
                filling = (
                    self.target.values(points).get("filling_time", 0 * weight) > timeline.time[at] - timeline.time[0]
                )
                if filling.any():
                    then = self.target.track(points[filling], timeline, timeline.time[at])
                    mean[filling], variance[filling] = then.final_mean[:, at], then.final_variance[:, at]
                used = weight > 0
                mean, variance, weight = mean[used], variance[used], weight[used]
                bounds = mixture_interval(mean[:, None], variance[:, None], weight)
                rows.append({"time": timeline.time[at], "readings": count} | {name: v[0] for name, v in bounds.items()})
                if limit is not None:
                    chances = chance_above(limit, mean, variance)
                    chance = weight @ chances
                    rows[-1] |= {"probability": chance, "mcse": np.linalg.norm(weight * (chances - chance))}
        return pd.DataFrame(rows)

    def hindcast(self, counts: Sequence[int]) -> Iterator[tuple[int, pd.DataFrame]]:
        """The later readings as they would have been forecast from the first so many."""
        whole = self.target.timeline
        for points, weights in self._earlier():
            for count in sorted(weights.keys() & set(counts)):
                later, reading, used = whole.read[count:], whole.reading.copy(), weights[count] > 0
                reading[later] = np.nan
                track = self.target.track(points[used], replace(whole, reading=reading).head(later[-1] + 1))
                variance = track.variance[:, later] + self.target.values(points[used])["noise"][:, None] ** 2
                yield count, pd.DataFrame(mixture_interval(track.mean[:, later], variance, weights[count][used]))

    def surprises(self) -> pd.DataFrame:
        """The readings that, when they were taken, were likelier bad than not."""
        timeline = self.target.timeline
        bad = self.target.track(self.points[::4], timeline).bad[:, timeline.read].mean(axis=0)
        return self.readings[bad > 0.5]

    def explained(self) -> float:
        """The settlement that the physical model gives over the record, as a share of that with its errors added."""
        timeline, points = self.target.timeline, self.points[::4]
        blind = np.where(np.arange(len(timeline.time)) > timeline.read[0], np.nan, timeline.reading)
        alone, whole = (
            np.median(np.diff(self.target.track(points, line).mean[:, timeline.read[[0, -1]]]))
            for line in (replace(timeline, reading=blind), timeline)
        )
        return float(alone / whole) if abs(whole) > 0.05 else 1.0

    def day_of(self, degree: float | None, residual: float | None, confidence: float, until: float | None) -> float:
        """The day from which on the aim is met with that confidence; NaN if it is not met by the horizon."""
        end = self.horizon(until)
        days = (self.last_day - 1 + np.geomspace(1, end - self.last_day + 1, 120)).clip(max=end)
        for _ in range(2):  # The second pass looks closely at the last crossing.
            track, at = self.run([*days, end])
            if residual is None:
                chances = (track.degree[:, at[:-1]] >= (degree or 0)).mean(axis=0)
            else:
                rest = (track.final_mean - track.mean)[:, at[:-1]]
                chances = 1 - chance_above(residual, rest, track.rest_variance[:, at[:-1]]).mean(axis=0)
            if not (short := np.flatnonzero(chances < confidence)).size:
                return float(days[0])
            if short[-1] == len(days) - 1:
                return float(days[-1]) if days[-1] < end - 1e-6 else np.nan
            days = np.linspace(days[short[-1]], days[short[-1] + 1], 30)
        return float(days[-1])

    def removal_day(self, height: float, residual: float, confidence: float, until: float | None) -> float:
        """The first day on which that much fill can come off, for the settlement afterwards to stay within bounds.

        Settlement is counted from the top of the rebound, so that heave does not hide later creep.
        """
        plan, end = self.target.history, self.horizon(until)
        if not self.target.fill_known or not 0 < height <= plan.fill.iloc[-1]:
            raise InputError(f"Cannot take off {height:g} m of fill: the plan ends with {plan.fill.iloc[-1]:g} m.")
        changes = plan.time[(plan.fill - plan.fill.iloc[-1]).abs().shift(fill_value=0) > 0.1]

        def enough(day: float) -> bool:
            before = plan[plan.time <= day]
            off = pd.DataFrame({"time": day, "fill": plan.fill.iloc[-1] - np.array([0, height])})
            track, at = self.run([day, end], pd.concat([before, off]))
            lowest = at[0] + track.mean[:, at[0] :].mean(axis=0).argmin()
            rest = track.final_mean[:, lowest] - track.mean[:, lowest]
            return bool(chance_above(residual, rest, track.rest_variance[:, lowest]).mean() <= 1 - confidence)

        low, high = max([self.last_day, *changes]) + 1e-3, end
        if enough(low):
            return float(round(low))
        while high - low > 0.5:
            middle = (low + high) / 2
            low, high = (low, middle) if enough(middle) else (middle, high)
        return float(np.ceil(high)) if high < end else np.nan
