"""A fitted settlement model, and the questions that it answers."""

import datetime as dt
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, replace
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from infrabayes.data import storage
from infrabayes.data.audit import Audit
from infrabayes.data.plates import MOST_SETTLEMENT, Day, Plates, days_of, read_like
from infrabayes.data.tables import Source
from infrabayes.data.updating import merge
from infrabayes.diagnostics.comparison import Scores
from infrabayes.diagnostics.verdicts import passed, warn_if_failed
from infrabayes.errors import InputError, SamplingError, choices, counted, warn
from infrabayes.models.fits import Fit
from infrabayes.models.settlement import analyses, assessment, classical, criticism
from infrabayes.models.settlement.fitting import Work, fit_plates
from infrabayes.models.settlement.plate import Plate

if TYPE_CHECKING:
    from infrabayes.models.settlement.model import SettlementModel

type Days = Day | Iterable[Day] | None


class SettlementFit(Fit):
    """What `SettlementModel.fit`, `update` and `load` return.

    Answers are tables with a `plate` column, in days and metres, positive down, on the datum of the readings.
    `lower` and `upper` bound a central 90% interval. A day may be given as a date if the readings had dates. `until`
    is by default 10,000 days after a plate's first row. Fill stays at its last height unless the plan says otherwise.
    """

    def __init__(
        self,
        model: "SettlementModel",
        plates: Plates,
        fitted: Mapping[str, Plate],
        failures: Mapping[str, tuple[str, bool]],
        work: Work,
    ) -> None:
        self.model, self.plates, self.seed = model, plates, work.seed
        self._fitted, self._failures, self._options = fitted, failures, work.options
        self._work = replace(work, scheduler=None)

    @property
    def idata(self) -> xr.DataTree:
        """The SMC run as an ArviZ DataTree. With several plates, each is a child: `plate_1` and so on."""
        trees = [plate.idata for plate in self._fitted.values()]
        return trees[0] if len(trees) == 1 else xr.DataTree.from_dict({f"plate_{k}": t for k, t in enumerate(trees, 1)})

    @cached_property
    def audit(self) -> Audit:
        """What the reader set aside, what the model assumed, and their warnings."""
        return assessment.audit(self.plates, self._fitted, self._failures)

    def plate(self, name: str) -> "SettlementFit":
        """The fit of one plate."""
        if (name := str(name)) not in self._fitted:
            raise InputError(f"The fit has no plate {name!r}. {choices(name, self._fitted)}")
        plates = replace(self.plates, rows=self.plates.rows[self.plates.rows.plate == name].reset_index(drop=True))
        return SettlementFit(self.model, plates, {name: self._fitted[name]}, {}, self._work)

    def update(
        self, readings: Plates | Source, *, scheduler: Any = None, progress: bool = True, **columns: Any
    ) -> "SettlementFit":
        """A new fit with more readings, or a new plan. This one is left as it is.

        A file or DataFrame is read as the first was, unless `read_plates` keywords say otherwise. It may repeat
        earlier readings. A row replaces the saved rows of its plate and day; if that changes the past, the plate is
        fitted again from its prior. A costly model keeps its analyses if the fill is unchanged, and is checked again.
        """
        new = readings if isinstance(readings, Plates) else read_like(readings, self.plates._conventions, **columns)
        work = replace(self._work, scheduler=scheduler, progress=progress)
        return fit_anew(self.model, merge(self.plates, new), work, self._fitted)

    def summary(self, limit: float | None = None, until: Day | None = None) -> pd.DataFrame:
        """One row for each plate, fitted or not: its last reading, the settlement at `until`, the residual, the
        probability of passing `limit`, and its `status`.
        """

        def row(plate: Plate) -> pd.DataFrame:
            end, last = plate.horizon(self._day(until)), plate.readings.iloc[-1]
            rest = plate.residual(None, end).iloc[0]
            table = plate.forecast([end]).rename(columns={"time": "until"}).drop(columns="fill")
            table = table.assign(residual=rest["median"], residual_lower=rest.lower, residual_upper=rest.upper)
            if limit is not None:
                table[["probability", "mcse"]] = plate.exceedance(_limit(limit), [end])[["probability", "mcse"]]
            return pd.DataFrame(
                {"readings": [len(plate.readings)], "last_day": last.time, "last_reading": last.settlement}
            ).join(table)

        names = pd.DataFrame({"plate": self.plates.rows.plate.unique()})
        table = names.merge(self._each(row, None), "left").astype({"readings": "Int64"})
        failed = dict.fromkeys(self._checks.plate[self._checks.verdict == "fail"], "not converged")
        status = failed | dict.fromkeys(self._failures, "not fitted")
        return table.assign(status=[status.get(name, "ok") for name in table.plate])

    def forecast(self, at: Days = None) -> pd.DataFrame:
        """The interval for a reading on each day given; by default, on each row that has fill and no reading.

        A day within the record is judged from the readings up to it.
        """
        days = days_of(self.plates, at)
        return self._each(lambda plate: plate.forecast(days if at is not None else plate.planned_days))

    def residual(self, after: Day | None = None, until: Day | None = None) -> pd.DataFrame:
        """The settlement still to come `after` a day, by default that of the last reading."""
        return self._each(lambda plate: plate.residual(self._day(after), self._day(until)), "after")

    def exceedance(self, limit: float, at: Days = None) -> pd.DataFrame:
        """The probability that the settlement is over `limit` on each day, with its Monte Carlo error.

        For a costly model, `with_failures` is that probability if every analysis that failed would have passed it.
        """
        days = days_of(self.plates, at)

        def chances(plate: Plate) -> pd.DataFrame:
            table, failed = plate.exceedance(_limit(limit), days or [plate.horizon()]), analyses.failed_share(plate)
            return (
                table.assign(with_failures=failed + (1 - failed) * table.probability) if self.model._costly else table
            )

        return self._each(chances)

    def analyses(self, until: Day | None = None) -> pd.DataFrame:
        """For a costly model: how many `analyses` were run and failed, and the surrogate against fresh `checks`.

        At the last reading and at `until`, its `error` is beside the `expected_error`, which the fit allows for, and
        the posterior's `spread`. A `ratio` over 2 is a warning.
        """
        return self._each(lambda plate: analyses.check(plate, self._day(until)), None)

    def history(self, limit: float | None = None, until: Day | None = None) -> pd.DataFrame:
        """How the forecast for `until`, and the probability of passing `limit`, moved with each reading."""
        limit = None if limit is None else _limit(limit)
        return self._each(lambda plate: plate.history(limit, self._day(until)))

    def day_reached(
        self,
        *,
        degree: float | None = None,
        residual: float | None = None,
        remove: float | None = None,
        confidence: float = 0.9,
        until: Day | None = None,
    ) -> pd.DataFrame:
        """The day from which a `degree` of consolidation, or a `residual` settlement, is met with that confidence.

        With `remove`, it is the first day on which that many metres of surcharge can come off. The day is that of
        the last reading if the aim is met already, and blank if it is not met by `until`.
        """
        check_aim(degree, residual, remove, confidence)

        def day(plate: Plate) -> pd.DataFrame:
            if remove is None or residual is None:
                found = plate.day_of(degree, residual, confidence, self._day(until))
            else:
                found = plate.removal_day(_finite("remove", remove), residual, confidence, self._day(until))
            return pd.DataFrame({"time": [found], "wait": found - plate.last_day})

        return self._each(day)

    def parameters(self) -> pd.DataFrame:
        """Each uncertain parameter's posterior, beside its prior."""
        return self._each(assessment.parameters, None)

    def classical(self, at: Days = None, since: Day | None = None) -> pd.DataFrame:
        """Hyperbolic and Asaoka forecasts from the readings `since` the last lift. They know nothing of planned fill,
        and are blank where the readings show no asymptote.
        """
        days, start = days_of(self.plates, at), self._day(since)

        def both(plate: Plate) -> pd.DataFrame:
            times = days or [plate.horizon()]
            return pd.DataFrame({"time": times, **classical.forecasts(plate, times, plate.last_day, start)})

        return self._each(both)

    def backtest(self, cuts: Days = None, since: Day | None = None) -> pd.DataFrame:
        """Cut the record, forecast the later readings by each method, and score them.

        `error` is the mean absolute error. `coverage` and `width` are those of our 90% band. By default the cuts lie
        a quarter, half and three quarters of the way from the last lift, or from `since`, to the last reading.
        """
        days = days_of(self.plates, cuts)
        return self._each(lambda plate: classical.backtest(plate, days, self._day(since)), None)

    def check(self) -> pd.DataFrame:
        """Rows of `statistic, parameter, value, threshold, verdict, remedy`, for each `plate`."""
        return self._checks.copy()

    @property
    def converged(self) -> bool:
        """Whether no row of `check` fails."""
        return passed(self._checks)

    def save(self, path: storage.PathLike) -> None:
        """Write one netCDF file, for `infrabayes.load`, `--resume` or plain xarray."""
        plates, audit = self.plates, asdict(self.plates.audit)
        tables = {"rows": plates.rows, "audit": audit.pop("entries")}
        settings = {
            "model": self.model._to_json(),
            "origin": plates.origin and plates.origin.isoformat(),
            "conventions": dict(plates._conventions),
            "audit": audit,
            "plates": list(self._fitted),
            "failures": [(name, *failure) for name, failure in self._failures.items()],
            "options": {"particles": self._options.particles and self._options.count, "method": self._options.method},
            "analyses": self._work.analyses and asdict(replace(self._work.analyses, folder=None)),
            "seed": self.seed,
        }
        storage.write(path, storage.Saved("settlement", settings, tables, self.idata))

    @cached_property
    def _checks(self) -> pd.DataFrame:
        return assessment.checks(self._fitted, self._failures)

    @cached_property
    def _predictive(self) -> pd.DataFrame:
        return self._each(lambda plate: criticism.predictive(plate, self.seed), None)

    @cached_property
    def _sensitivity(self) -> pd.DataFrame:
        return self._each(criticism.sensitivity, None)

    def _scored_data(self) -> pd.DataFrame:
        return criticism.scored_data(self._fitted)

    def _scores(self, refits: int) -> Scores:
        return criticism.scores(self._fitted)

    def _headline(self) -> pd.DataFrame:
        table = self.residual().rename(columns={"median": "value"})
        names = table.plate + ": " if len(table) > 1 else ""
        table["quantity"] = names + table.until.map("settlement still to come by day {:,.0f} (m)".format)
        return table[["quantity", "value", "lower", "upper"]]

    def _day(self, day: Day | None) -> float | None:
        return None if day is None else days_of(self.plates, [day])[0]

    def _each(self, answer: Callable[[Plate], pd.DataFrame], dated: str | None = "time") -> pd.DataFrame:
        tables = [answer(plate).assign(plate=name) for name, plate in self._fitted.items()]
        table = pd.concat(tables, ignore_index=True)
        table = table[["plate", *table.columns[:-1]]]
        if dated and (origin := self.plates.origin):
            table["date"] = [None if math.isnan(day) else origin + dt.timedelta(math.ceil(day)) for day in table[dated]]
        table.attrs["units"] = "days; metres, positive down"
        return table

    def __repr__(self) -> str:
        lines = [
            f"{row.plate}: {row.median:.3f} m more after day {row.after:g} (90%: {row.lower:.3f} to {row.upper:.3f})"
            for row in self.residual().itertuples()
        ]
        state = "converged" if self.converged else "NOT CONVERGED, see check()"
        warnings = [f"Warning: {text}" for text in self.audit.warnings]
        return "\n".join([f"Settlement fit to {counted(len(self._fitted), 'plate')}: {state}", *lines, *warnings])


def _finite(name: str, value: float) -> float:
    if not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"The {name} must be a number, not {value!r}.")
    return float(value)


def _limit(limit: float) -> float:
    if _finite("limit", limit) > 2 * MOST_SETTLEMENT or limit <= 0:
        raise InputError(f"The limit (--limit) is in metres, positive down, so {limit:g} cannot be meant.")
    return float(limit)


def check_aim(degree: float | None, residual: float | None, remove: float | None, confidence: float) -> None:
    if remove is not None and residual is None:
        raise InputError("To take off fill (--remove), say how much settlement may be left after it (--residual).")
    if (degree is None) == (residual is None):
        raise InputError("Give either a degree (--degree) or a residual (--residual).")
    for name, fraction in (("degree", degree), ("confidence", confidence)):
        if fraction is not None and not 0 < _finite(name, fraction) < 1:
            raise InputError(f"The {name} is a fraction, such as 0.9, not {fraction!r}.")
    if residual is not None and _finite("residual", residual) <= 0:
        raise InputError(f"The residual settlement is a positive number of metres, not {residual!r}.")


def fit_anew(model: "SettlementModel", plates: Plates, work: Work, earlier: Mapping[str, Plate]) -> SettlementFit:
    fitted, errors = fit_plates(model, plates, work, earlier)
    failures = {name: (str(error), isinstance(error, SamplingError)) for name, error in errors.items()}
    fit = SettlementFit(model, plates, fitted, failures, work)
    for message in fit.audit.warnings[len(plates.audit.warnings) :]:
        warn(message)
    warn_if_failed(fit.check())
    return fit
