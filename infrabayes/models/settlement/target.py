"""One plate's posterior, as the SMC step takes it."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from infrabayes.inference.priors import Prior
from infrabayes.inference.smc.particles import on_all_cores
from infrabayes.mechanics.compiling import Floats
from infrabayes.models.settlement import ground, layers
from infrabayes.models.settlement.discrepancy import Errors, Record, Track, run_filter
from infrabayes.models.settlement.ground import Values
from infrabayes.models.settlement.settings import Settings, parameters, site_of
from infrabayes.models.settlement.site import Site
from infrabayes.models.settlement.timeline import INSTANT, LEAD, Timeline, fill_history, make_timeline

_NO_TRACK = Track(*(np.empty((0, 0)) for _ in Track._fields))


class PlateTarget:
    """A point holds each uncertain parameter's normal score, so every prior is a standard normal."""

    def __init__(self, settings: Settings, rows: pd.DataFrame) -> None:
        self.settings, self.rows, self.site = settings, rows, site_of(settings)
        self.history_from_site = from_site = self.site is not None and bool(self.site.fill.time)
        self.history = self.site.fill.history() if self.site and from_site else fill_history(rows)
        self.fill_known = from_site or bool((self.history.fill > 0).any())
        self.load_unknown = not (self.fill_known or self.site or settings.solver)
        self.parameters = parameters(settings, self.fill_known, bool(self.history.fill.iloc[0] > 0))
        self.priors: Mapping[str, Prior] = {
            name: prior for name, prior in self.parameters.items() if not isinstance(prior, float)
        }
        self.timeline = self.through()
        self.observations = len(self.timeline.read)

    def through(self, days: Iterable[float] = (), history: pd.DataFrame | None = None) -> Timeline:
        history = self.history if history is None else history
        if not isinstance(self.site, Site):
            return make_timeline(self.rows, history, days)
        return make_timeline(self.rows, history, days, self.site.switches(), growth=0.2)

    def values(self, points: Floats) -> dict[str, Floats]:
        drawn = {
            name: prior.at_score(points[:, k].astype(float)) for k, (name, prior) in enumerate(self.priors.items())
        }
        return {
            name: drawn[name] if name in drawn else np.full(len(points), value)
            for name, value in self.parameters.items()
        }

    def draw_prior(self, count: int, rng: np.random.Generator) -> Floats:
        return rng.standard_normal((count, len(self.priors)))

    def evaluate(self, points: Floats, observations: int) -> tuple[Floats, Floats]:
        return -0.5 * (points**2).sum(axis=1), self.log_likelihood(self.values(points), observations)

    def variables(self, points: Floats) -> xr.Dataset:
        values = self.values(points)
        return xr.Dataset({name: ("draw", values[name]) for name in self.priors})

    def log_likelihood(self, values: Values, observations: int) -> Floats:
        """Of each reading given those before it."""
        read = self.timeline.read[:observations]
        return self._filter(values, self.timeline.head(read[-1] + 1), _NO_TRACK, np.inf)[:, read]

    def track(self, points: Floats, timeline: Timeline, last_day: float | None = None) -> Track:
        """Without a fill history, loading is taken to stop at `last_day`, which is by default the last reading."""
        stop = timeline.time[timeline.read[-1]] if last_day is None else last_day

        def piece(points: Floats) -> Track:
            track = Track(*(np.zeros((len(points), len(timeline.time))) for _ in Track._fields))
            self._filter(self.values(points), timeline, track, stop)
            return track

        return Track(*on_all_cores(piece, points))

    def _ground(self, values: Values, timeline: Timeline, load: Floats, tracking: bool) -> tuple[Floats, Floats]:
        """The model's settlement by particle and time and, if `tracking`, the primary settlement still to come."""
        lead = np.outer(values.get("lead_time", np.zeros(len(load))), np.full(len(LEAD), 1 / len(LEAD)))
        days = np.diff(timeline.time - timeline.time[0], prepend=0)
        steps = np.hstack([lead, np.tile(days, (len(load), 1))]).clip(INSTANT)
        load = np.hstack([load[:, :1] * LEAD, load])
        pending = np.empty(load.shape if tracking else (0, 0))
        if isinstance(self.site, Site):
            time = np.r_[np.full(len(LEAD), timeline.time[0]), timeline.time]
            model = layers.settle(self.site, values, steps, load, time, pending)
        else:
            model = ground.settle(values, steps, load, pending)
        return np.ascontiguousarray(model[:, len(LEAD) :]), np.ascontiguousarray(pending[:, len(LEAD) :])

    def _filter(self, values: Values, timeline: Timeline, track: Track, stop: float) -> Floats:
        count, zero = len(values["noise"]), np.zeros(len(values["noise"]))
        elapsed = timeline.time - timeline.time[0]
        days = np.diff(elapsed, prepend=0)
        walk_days = np.diff(365 * np.log1p(elapsed / 365), prepend=0)
        if not self.load_unknown:
            load = timeline.fill + values.get("earlier_fill", zero)[:, None]
            loading_days = np.tile(walk_days, (count, 1))
        else:
            filled = np.minimum(np.minimum(elapsed, stop - timeline.time[0]), values["filling_time"][:, None])
            early = values["early_share"][:, None]
            load = values["fill"][:, None] * (early + (1 - early) * filled / values["filling_time"][:, None])
            loading_days = np.diff(filled, axis=1, prepend=0)
        model, pending = self._ground(values, timeline, load, track.mean.size > 0)

        first, robust = timeline.read[0], self.settings.errors == "persistent"
        datum = timeline.reading[first] - model[:, first] if robust or timeline.reading[first] == 0 else zero
        # The error in the rate is forgotten as the ground ages and as new load arrives.
        forgetting = days / (timeline.since + 20) / 2 + abs(np.diff(timeline.fill, prepend=timeline.fill[0])) / 3
        sizes = {name: np.array(values.get(name, zero)) for name in Errors._fields[:6]}
        constant = np.array(values.get("time_constant", zero + 1))
        errors = Errors(**sizes, time_constant=constant, datum=datum, loading_days=loading_days)
        return run_filter(
            model, pending, Record(timeline.reading, days, walk_days, np.exp(-forgetting), robust), errors, track
        )
