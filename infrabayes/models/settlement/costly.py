"""A plate whose model is costly: finite elements, or the user's own solver. Its particles run through a stand-in."""

import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from infrabayes._version import __version__
from infrabayes.errors import InputError, choices
from infrabayes.inference.priors import Normal, Prior
from infrabayes.mechanics.biot import FINISHED, NOT_CONVERGED
from infrabayes.mechanics.compiling import Floats
from infrabayes.models.settlement import elements
from infrabayes.models.settlement.element_site import ElementSite
from infrabayes.models.settlement.ground import Values
from infrabayes.models.settlement.settings import Settings, error_names, site_of
from infrabayes.models.settlement.stand_ins import ERROR_MODES, Lookup, Surrogate
from infrabayes.models.settlement.steps import analysis_times
from infrabayes.models.settlement.target import PlateTarget
from infrabayes.models.settlement.timeline import Timeline

SURROGATE_ERRORS = tuple(f"surrogate_error_{number}" for number in range(1, ERROR_MODES + 1))
DESIGN, REFINING, CHECK, DIRECT = range(4)


@dataclass(frozen=True, eq=False)
class Job:
    """One analysis for any normal scores of the `priors`. It is all that a worker is sent."""

    site: ElementSite | None
    solver: Callable[..., Any] | None
    fixed: Mapping[str, float]
    priors: Mapping[str, Prior]
    time: Floats
    fill: Floats
    probes: tuple[elements.Probe, ...]

    def __call__(self, scores: Floats) -> Floats:
        """The status, and then the results by probe and time."""
        drawn = {
            name: float(prior.at_score(score)) for (name, prior), score in zip(self.priors.items(), scores, strict=True)
        }
        if self.site is not None:
            results, status = elements.analyse(self.site, {**self.fixed, **drawn}, self.time, self.fill, self.probes)
            return np.r_[status, results.ravel()]
        assert self.solver is not None
        try:
            results = np.asarray(self.solver({**self.fixed, **drawn}, self.time.copy(), self.fill.copy()), float)
        except (ArithmeticError, RuntimeError):
            results = np.array(np.nan)
        if not np.isfinite(results).all():
            return np.r_[NOT_CONVERGED, np.full(len(self.time), np.nan)]
        if results.shape != self.time.shape:
            raise InputError(f"The solver was given {len(self.time)} times, and returned the shape {results.shape}.")
        return np.r_[FINISHED, results]

    def identity(self, solver_name: str | None) -> str:
        """All that decides its results."""
        site = self.site and self.site.model_dump(
            mode="json", exclude_defaults=True, exclude={"instrument": True, "mesh": {"plate"}}
        )
        lists = self.time.round(6).tolist(), self.fill.round(6).tolist(), self.probes
        return json.dumps([site, solver_name, self.fixed, repr(self.priors), *lists])


@dataclass(frozen=True, eq=False)
class Analysed:
    """The analyses so far: their normal `scores`, `results` by probe and time, `status`, and what each was for."""

    scores: Floats
    results: Floats
    status: np.ndarray
    purpose: np.ndarray

    def plus(self, other: Self) -> Self:
        return type(self)(
            *(np.concatenate(pair) for pair in zip(vars(self).values(), vars(other).values(), strict=True))
        )

    def where(self, rows: np.ndarray) -> Self:
        return type(self)(*(part[rows] for part in vars(self).values()))

    def to_dataset(self, time: Floats) -> xr.Dataset:
        dims = ("analysis", "parameter"), ("analysis", "probe", "time"), ("analysis",), ("analysis",)
        return xr.Dataset(
            dict(zip(vars(self), zip(dims, vars(self).values(), strict=True), strict=True)), {"time": time}
        )

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> Self:
        return cls(*(dataset[name].to_numpy() for name in ("scores", "results", "status", "purpose")))


class CostlyTarget(PlateTarget):
    """With a surrogate, a point also holds the scores of its error, which is then the same in every likelihood term and
    forecast of that particle.
    """

    def __init__(
        self,
        settings: Settings,
        rows: pd.DataFrame,
        analysed: Analysed | None = None,
        time: Floats | None = None,
        stand_in: Lookup | Surrogate | None = None,
    ) -> None:
        super().__init__(settings, rows)
        site, self.analysed, self._time = site_of(settings), analysed, time
        self.element_site = site if isinstance(site, ElementSite) else None
        self.instruments = self.element_site.instrument if self.element_site else ()
        self.direct = analysed is not None and bool((analysed.purpose == DIRECT).all())
        self.physical = [name for name in self.priors if name not in error_names(settings)]
        if not self.direct:
            errors = dict.fromkeys(SURROGATE_ERRORS, Normal(0, 1))
            self.parameters, self.priors = self.parameters | errors, {**self.priors, **errors}
        # Made now, and not when first used, which is by several threads at once.
        if analysed is not None:
            used = analysed.where(analysed.purpose != CHECK)
            near = used.purpose == REFINING
            self.stand_in = stand_in or (
                Lookup(used.scores, used.results) if self.direct else Surrogate(used.scores, used.results, near)
            )

    def with_analyses(self, analysed: Analysed, stand_in: Lookup | Surrogate | None = None) -> "CostlyTarget":
        return CostlyTarget(self.settings, self.rows, analysed, self._time, stand_in)

    @cached_property
    def job(self) -> Job:
        site, name = self.element_site, self.rows.plate.iloc[0]
        x = site.mesh.plate if site else 0.0
        if isinstance(x, dict):
            if name not in x:
                raise InputError(f"[mesh] plate gives no distance for {name!r}. {choices(name, x)}")
            x = x[name]
        probes = ("settlement", x, 0.0), *((one.kind, one.x, one.depth) for one in self.instruments)
        fixed = {name: value for name, value in self.parameters.items() if isinstance(value, float)}
        fixed = {name: value for name, value in fixed.items() if name not in error_names(self.settings)}
        time, fill = analysis_times(self.history, site.mesh.steps if site else 1)
        return Job(
            site, self.settings.solver, fixed, {name: self.priors[name] for name in self.physical}, time, fill, probes
        )

    @property
    def identity(self) -> str:
        return self.job.identity(self.settings._solver_name)

    @property
    def versioned_identity(self) -> str:
        return f"{__version__} {self.identity}"

    @property
    def time(self) -> Floats:
        """Of the analyses' results: as saved, or as they would be run now."""
        return self.job.time if self._time is None else self._time

    def columns(self, names: Iterable[str]) -> list[int]:
        return [list(self.priors).index(name) for name in names]

    def draw_prior(self, count: int, rng: np.random.Generator) -> Floats:
        points = super().draw_prior(count, rng)
        if self.direct and self.analysed is not None:
            points[:, self.columns(self.physical)] = np.resize(self.analysed.scores, (count, len(self.physical)))
        return points

    def results(self, values: Values, probe: int, days: Floats) -> Floats:
        """By particle and day."""
        scores = np.column_stack([self.priors[name].score(values[name]) for name in self.physical]).clip(-8, 8)
        errors = np.array([values[name] for name in SURROGATE_ERRORS if name in values]).T
        return at_days(self.stand_in.results(scores, errors, probe), self.time, days)

    def through(self, days: Iterable[float] = (), history: pd.DataFrame | None = None) -> Timeline:
        if history is not None:
            raise InputError(
                "A costly model is analysed for one fill history. To try taking fill off, put it in the plan."
            )
        return super().through(days)

    def log_likelihood(self, values: Values, observations: int) -> Floats:
        """An instrument's reading goes with the plate's first at that time or after it, or else with its last."""
        terms, read = super().log_likelihood(values, observations), self.timeline.time[self.timeline.read]
        for probe, instrument in enumerate(self.instruments, 1):
            days = np.array(instrument.time)
            misfit = (self.results(values, probe, days) - instrument.reading) / instrument.noise
            joins = np.searchsorted(read, days).clip(max=len(read) - 1)[:, None] == np.arange(terms.shape[1])
            terms -= (0.5 * misfit**2 + np.log(np.sqrt(2 * np.pi) * instrument.noise)) @ joins
        return terms

    def _ground(self, values: Values, timeline: Timeline, load: Floats, tracking: bool) -> tuple[Floats, Floats]:
        found = self.results(values, 0, np.r_[timeline.time, self.time[-1]])
        model, last_fill = np.ascontiguousarray(found[:, :-1]), self.history.fill.iloc[-1]
        # What is still to come under the load of the day is taken in proportion to that load.
        share = timeline.fill / last_fill if last_fill > 0 else np.ones(len(timeline.time))
        return model, (found[:, -1:] * share - model).clip(0) if tracking else np.empty((0, 0))


def at_days(results: Floats, time: Floats, days: Floats) -> Floats:
    """Along the last axis."""
    place = np.interp(np.asarray(days) + 1e-5, time, np.arange(len(time)))
    before = place.astype(int).clip(max=len(time) - 2)
    return results[..., before] * (1 - (place - before)) + results[..., before + 1] * (place - before)
