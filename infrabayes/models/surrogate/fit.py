"""A fitted surrogate, and the questions that it answers."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict
from functools import cached_property
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from infrabayes.data import storage
from infrabayes.data.audit import Audit, copy_of
from infrabayes.diagnostics import verdicts
from infrabayes.diagnostics.comparison import Scores
from infrabayes.errors import InputError, choices, counted, warn
from infrabayes.inference.nuts import require_whole
from infrabayes.inference.priors import FAMILIES, Prior
from infrabayes.mechanics.compiling import Floats
from infrabayes.models.fits import Fit
from infrabayes.models.site_files import SettingsSource
from infrabayes.models.surrogate import assessment, criticism, fields, graph, selection, walls
from infrabayes.models.surrogate.inputs import Inputs
from infrabayes.models.surrogate.reduction import Reduced
from infrabayes.models.surrogate.regression import Regression
from infrabayes.models.surrogate.responses import Response, Uncertain
from infrabayes.models.surrogate.space import Point, Space

if TYPE_CHECKING:
    from infrabayes.models.surrogate.model import SurrogateModel

type Distributions = Inputs | SettingsSource

Z90 = float(special.ndtri(0.95))


class Parts(NamedTuple):
    space: Space
    reduced: Reduced
    regression: Regression
    time: Floats | None
    mesh: Mapping[str, np.ndarray]
    scores: Mapping[str, float]
    audit: Audit


class SurrogateFit(Fit):
    """What `SurrogateModel.fit` and `load` return. It no longer needs the runs' files.

    Answers are in the units of the runs. A point `at` gives each input by name; `inputs` are their distributions. A
    response is a `field` at a `location`, numbered from 0: by default the first field, where it is largest in the end.
    `sd` is the surrogate's own error, truncation included, such that ±1.645 of it is a 90% interval.
    """

    def __init__(self, model: "SurrogateModel", parts: Parts, seed: int) -> None:
        self.model, self.seed, self._parts = model, seed, parts
        self._space, self._reduced, self._regression, self._time = parts[:4]

    @cached_property
    def audit(self) -> Audit:
        """How the runs were read, and every warning about them or the fit."""
        audit = copy_of(self._parts.audit)
        audit.warnings += [*assessment.doubts(self._space), *self.check().query("verdict == 'warn'").remedy]
        return audit

    @cached_property
    def idata(self) -> xr.DataTree:
        """Draws from the closed form of the model that `build` gives, for the default response."""
        return graph.draws(self._regression, self._response().values[:, -1], np.random.default_rng(self.seed))

    def predict(self, at: Point | None = None) -> xr.Dataset:
        """Each `<field>` and `<field>_sd`, by location and time; by default in the middle of the runs."""
        values = self._point(at)
        weights, variance = self._regression.predict(self._space.standard(values[None]))
        dataset = fields.predicted(self._reduced, self._regression, self._time, weights[0], float(variance[0]))
        return dataset.assign_attrs(inputs=self._written(values), description="±1.645 sd is a 90% interval")

    def evaluate(self, points: pd.DataFrame | Floats, field: str | None = None) -> Floats:
        """One field's mean at many points at once, by point, location and time. It checks for no extrapolation.

        An array has the inputs in the order of the runs' table.
        """
        values = (
            points.iloc[:, self._space.order(points)].to_numpy(float) if isinstance(points, pd.DataFrame) else points
        )
        amplitudes = self._reduced.amplitudes
        means = self._regression.means(self._space.standard(values), amplitudes.reshape(len(amplitudes), -1))
        return self._expanded(means, field)

    def left_out(self, field: str | None = None) -> Floats:
        """Each run's field as the other runs predict it, by run, location and time."""
        if self._regression.left_out is None:
            raise InputError("There are too few runs to leave any out. Add more.")
        amplitudes = self._reduced.amplitudes
        return self._expanded(amplitudes - np.tensordot(self._regression.left_out[0], amplitudes, 1), field)

    def propagate(self, inputs: Distributions) -> xr.Dataset:
        """Each `<field>`'s mean, its `_input_sd` (equation 2.24, for a plane) and, apart from that, its `_sd`."""
        mean, rows, variance = self._uncertain(inputs).moments
        return fields.predicted(self._reduced, self._regression, self._time, mean, variance, rows)

    def history(self, field: str | None = None, location: int | None = None, at: Point | None = None) -> pd.DataFrame:
        """One response's `mean`, `sd`, `lower` and `upper` at each `time`."""
        (mean,), (sd,) = self._response(field, location).predict(self._space.standard(self._point(at)[None]))
        table = pd.DataFrame({"mean": mean, "sd": sd, "lower": mean - Z90 * sd, "upper": mean + Z90 * sd})
        return self._timed(table, field, location)

    def exceedance(
        self,
        inputs: Distributions,
        limit: float | Prior,
        field: str | None = None,
        location: int | None = None,
        *,
        side: str = "either",
        samples: int = 100_000,
    ) -> pd.DataFrame:
        """The `probability` at each `time` that a response is beyond a limit, which may itself be a distribution.

        On `"either"` side its size is compared with the limit; `"above"` and `"below"` keep the signs. `cumulative` is
        for any time so far. `inputs_only` leaves out the surrogate's error, and so does `normal`, the paper's formula.
        Where no sample failed, a figure is the 95% bound 3 / `samples`.
        """
        require_whole("samples", samples, 100, 10**8)
        limit = checked_limit(limit, side)
        response, rng = self._response(field, location), np.random.default_rng(self.seed)
        return self._timed(response.exceedance(self._uncertain(inputs), limit, side, samples, rng), field, location)

    def sample(
        self,
        inputs: Distributions,
        field: str | None = None,
        location: int | None = None,
        time: float | None = None,
        *,
        samples: int = 100_000,
    ) -> pd.DataFrame:
        """Monte Carlo samples of one response, by default at the last time: its `value`, and with `inputs_only`."""
        require_whole("samples", samples, 1, 10**8)
        response, rng = self._response(field, location, time, last=True), np.random.default_rng(self.seed)
        chunks = [np.hstack(chunk) for chunk in response.simulate(self._uncertain(inputs), samples, rng)]
        return pd.DataFrame(np.vstack(chunks), columns=["inputs_only", "value"])

    def sobol(
        self,
        inputs: Distributions | None = None,
        field: str | None = None,
        location: int | None = None,
        time: float | None = None,
    ) -> pd.DataFrame:
        """Each input's `first_order` and `total` share of a response's variance, by default over the runs' ranges."""
        uncertain = self._uncertain(inputs)
        if not uncertain.inputs._independent:
            raise InputError("Sobol indices are defined for independent inputs. Leave out their correlation.")
        response = self._response(field, location, time, last=True)
        first, total = response.sobol(uncertain, np.random.default_rng(self.seed))
        return pd.DataFrame({"input": list(uncertain.inputs._priors), "first_order": first, "total": total})

    def suggest(self, inputs: Distributions | None = None) -> pd.Series:
        """The run that would most lower the error: over the bulk of a distribution, or over the runs' ranges."""
        uncertain, regression = self._uncertain(inputs, warned=False), self._regression
        if not regression.lengths:
            # A plane would only ask for its corners again.
            regression = Regression(regression.points, "gaussian process", (2.0,) * regression.points.shape[1], 1e-6)
        candidates = uncertain.values(special.ndtri(0.025 + 0.95 * special.ndtr(uncertain.spread[:512])))
        return pd.Series(candidates[regression.most_telling(self._space.standard(candidates))], self._space.names)

    def along_wall(
        self, soils: pd.DataFrame, field: str | None = None, location: int | None = None, time: float | None = None
    ) -> pd.DataFrame:
        """From one row of inputs a caisson, in order: its `mean` and `sd`, and its `step` from the one before."""
        named = [name for name in pd.DataFrame(soils) if name in self._space.names] or list(pd.DataFrame(soils))
        values = np.array([self._space.point(row) for _, row in pd.DataFrame(soils)[named].iterrows()])
        self._warn(values, "the wall")
        response = self._response(field, location, time, last=True)
        return walls.each_caisson(response, self._space.standard(values)).set_axis(pd.DataFrame(soils).index)

    def unevenness(
        self,
        inputs: Distributions,
        field: str | None = None,
        location: int | None = None,
        time: float | None = None,
        *,
        caissons: int,
        caisson_length: float,
        correlation_length: float,
        samples: int = 10_000,
    ) -> pd.DataFrame:
        """Samples of a wall's `largest_step` between neighbours, and of that with `inputs_only`.

        Each caisson's inputs are correlated with the others' as exp(-distance / `correlation_length`).
        """
        response, rng = self._response(field, location, time, last=True), np.random.default_rng(self.seed)
        wall = walls.Wall(caissons, caisson_length, correlation_length)
        return walls.largest_steps(response, self._uncertain(inputs), wall, samples, rng)

    def forward(
        self,
        at: Mapping[str, Any],
        field: str | None = None,
        location: int | None = None,
        time: float | Iterable[float] | None = None,
    ) -> tuple[Any, Any]:
        """A response's mean and `sd` at one time or several, as functions of variables in your PyMC model."""
        import pytensor.tensor as pt

        values = pt.stack([pt.as_tensor(value).astype("float64").reshape(()) for value in at.values()])
        points = self._space.standard(values[self._space.order(at)][None])
        mean, sd = self._response(field, location, time, last=True).predict(points, pt)
        return (mean[0], sd[0]) if isinstance(time, Iterable) else (mean[0, 0], sd[0, 0])

    def modes(self) -> pd.DataFrame:
        """Each mode's `contribution`; its peak's `field` and `location`; and its `concentration` in three locations."""
        return assessment.modes(self._reduced)

    def mode_shapes(self) -> xr.Dataset:
        """Each field's part of each mode, and each mode's `amplitude` by run and time."""
        return fields.mode_shapes(self._reduced, self._time, self._space.runs.index)

    def cross_validation(self) -> pd.DataFrame:
        """Each run predicted from the others: the relative `error` of each field, and the `coverage` of its bands.

        The modes and the choice of regression are those of all the runs, which flatters a little.
        """
        return self._validation.copy()

    def check(self) -> pd.DataFrame:
        """Rows of `statistic, parameter, value, threshold, verdict, remedy`."""
        return verdicts.table(assessment.verdicts(self._reduced, self._regression, self._validation))

    @property
    def converged(self) -> bool:
        """Whether no row of `check` fails. The closed form has nothing to converge, so its checks only warn."""
        return verdicts.passed(self.check())

    def save(self, path: storage.PathLike) -> None:
        """Write one netCDF file, for `infrabayes.load` or plain xarray."""
        parts, tree, audit = self._parts, self.idata.copy(), asdict(self._parts.audit)
        tree["modes"] = self._reduced.to_dataset().assign({} if self._time is None else {"time": ("step", self._time)})
        arrays = {name: ([f"{name}_{axis}" for axis in range(part.ndim)], part) for name, part in parts.mesh.items()}
        tree["mesh"] = xr.Dataset(arrays)
        runs = self._space.runs
        tables = {
            "inputs": runs.reset_index(drop=True),
            "runs": runs.index.to_frame(False),
            "audit": audit.pop("entries"),
        }
        settings = {"model": asdict(self.model), "fields": dict(self._reduced.sizes), "scores": dict(parts.scores)}
        settings["regression"] = {name: getattr(self._regression, name) for name in ("kind", "lengths", "nugget")}
        storage.write(path, storage.Saved("surrogate", settings | {"audit": audit, "seed": self.seed}, tables, tree))

    @cached_property
    def _validation(self) -> pd.DataFrame:
        return selection.cross_validation(self._reduced, self._regression, self._space.runs.index)

    @property
    def _usual_response(self) -> str:
        field, location = self._place(None, None)
        return f"{field} at location {location}" + ("" if self._time is None else " and the last time")

    @cached_property
    def _predictive(self) -> pd.DataFrame:
        return criticism.predictive(self._response(last=True), self._usual_response, self._space.runs.index)

    @cached_property
    def _sensitivity(self) -> pd.DataFrame:
        return criticism.sensitivity(self._reduced, self._response(last=True), self._usual_response)

    def _scored_data(self) -> pd.DataFrame:
        return criticism.scored_data(self._space, self._reduced)

    def _scores(self, refits: int) -> Scores:
        return criticism.scores(self._space, self._reduced, self._validation)

    def _headline(self) -> pd.DataFrame:
        middle, errors = self.history().iloc[-1], self._validation.groupby("field", sort=False).error.mean()
        rows = [(f"{self._usual_response}, amid the runs", *middle[["mean", "lower", "upper"]])]
        rows += [
            (f"relative error of {field} in a run left out", error, np.nan, np.nan) for field, error in errors.items()
        ]
        return pd.DataFrame(rows, columns=["quantity", "value", "lower", "upper"])

    def _place(self, field: str | None, location: int | None) -> tuple[str, int]:
        reduced = self._reduced
        if (field := next(iter(reduced.sizes)) if field is None else field) not in reduced.sizes:
            raise InputError(f"The surrogate has no field {field!r}. {choices(str(field), reduced.sizes)}")
        if location is None:
            last = reduced.centre[reduced.rows(field)] + reduced.shapes(field) @ reduced.amplitudes[..., -1].mean(
                axis=0
            )
            return field, int(abs(last).argmax())
        if not (isinstance(location, Integral) and 0 <= int(location) < reduced.sizes[field]):
            raise InputError(
                f"A location (--location) of {field!r} is from 0 to {reduced.sizes[field] - 1}, not {location!r}."
            )
        return field, int(location)

    def _step(self, time: float | None) -> int:
        """The nearest."""
        if time is None:
            return -1
        if self._time is None or not (isinstance(time, Real) and self._time[0] <= time <= self._time[-1] * (1 + 1e-6)):
            span = "have no time" if self._time is None else f"last from {self._time[0]:g} to {self._time[-1]:g}"
            raise InputError(f"The runs {span}, so there is no time {time!r}.")
        return int(abs(self._time - time).argmin())

    def _response(
        self, field: str | None = None, location: int | None = None, time: Any = None, last: bool = False
    ) -> Response:
        """At `time` if it is given, and otherwise at every time or only the `last`."""
        (field, location), reduced = self._place(field, location), self._reduced
        values = (
            reduced.centre[reduced.rows(field)][location] + reduced.shapes(field, [location])[0] @ reduced.amplitudes
        )
        response = Response(values, reduced.truncation(field, [location])[0], self._regression)
        if time is None and not last:
            return response
        return response.at_steps([*map(self._step, time if isinstance(time, Iterable) else [time])])

    def _expanded(self, amplitudes: Floats, field: str | None) -> Floats:
        reduced, field = self._reduced, self._place(field, 0)[0]
        stack = amplitudes.reshape(len(amplitudes), *reduced.amplitudes.shape[1:])
        return reduced.centre[reduced.rows(field), None] + np.tensordot(stack, reduced.shapes(field), (1, 1)).transpose(
            0, 2, 1
        )

    def _snapshot(self, field: str, step: int, at: Point | None) -> tuple[Floats, Floats]:
        """One field's mean and error at one time."""
        reduced = self._reduced
        values = reduced.centre[reduced.rows(field)] + reduced.amplitudes[..., step] @ reduced.shapes(field).T
        across = Response(values, reduced.truncation(field, steps=[step])[:, 0], self._regression)
        (mean,), (sd,) = across.predict(self._space.standard(self._point(at)[None]))
        return mean, sd

    def _timed(self, table: pd.DataFrame, field: str | None, location: int | None) -> pd.DataFrame:
        table.insert(0, "time", np.nan if self._time is None else self._time)
        table.attrs = dict(zip(("field", "location"), self._place(field, location), strict=True))
        return table

    def _point(self, at: Point | None) -> Floats:
        values = self._space.point(at)
        self._warn(values[None], f"the prediction at {self._written(values)}")
        return values

    def _written(self, values: Iterable[float]) -> str:
        return ", ".join(f"{name} = {value:.4g}" for name, value in zip(self._space.names, values, strict=True))

    def _uncertain(self, inputs: Distributions | None, warned: bool = True) -> Uncertain:
        given = self._space.box() if inputs is None else inputs if isinstance(inputs, Inputs) else Inputs(inputs)
        self._space.order(given._priors)
        uncertain = Uncertain(given, self._space, self._regression)
        if warned and inputs is not None:
            self._warn(uncertain.values(uncertain.spread), "the inputs' distribution")
        return uncertain

    def _warn(self, values: Floats, subject: str) -> None:
        if message := self._space.extrapolation(values, subject):
            warn(message)

    def __repr__(self) -> str:
        runs, modes = counted(len(self._space.runs), "run"), counted(self._reduced.basis.shape[1], "mode")
        errors = self._validation.groupby("field", sort=False).error.mean().dropna()
        lines = [f"Surrogate of {runs}, with {modes} and a {self._regression.kind} regression"]
        lines += [f"{field}: an error of {error:.1%} in a run left out" for field, error in errors.items()]
        return "\n".join([*lines, *(f"Warning: {text}" for text in self.audit.warnings)])


def checked_limit(limit: float | Prior, side: str) -> float | Prior:
    if side not in (sides := ("either", "above", "below")):
        raise InputError(f"There is no side {side!r}. {choices(side, sides)}")
    if not isinstance(limit, FAMILIES):
        if not (isinstance(limit, Real) and np.isfinite(float(limit))):
            raise InputError(f"The limit (--limit) is a number or a distribution, not {limit!r}.")
        limit = float(limit)
    if side == "either" and (limit if isinstance(limit, float) else limit.at_score(np.zeros(1))[0]) <= 0:
        raise InputError("A limit on a response's size is positive. For a signed one, say which side (--side below).")
    return limit
