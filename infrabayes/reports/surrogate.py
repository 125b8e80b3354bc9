"""What the surrogate's report and its result files say."""

import warnings
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from infrabayes.errors import InfrabayesWarning, InputError, counted, listing
from infrabayes.inference.priors import LogNormal, Prior
from infrabayes.models.surrogate import Inputs, SurrogateFit
from infrabayes.models.surrogate.fit import Distributions, checked_limit
from infrabayes.models.surrogate.space import Point
from infrabayes.reports import plots
from infrabayes.reports.page import Block, Listing, Page, check_blocks, grid, number, picture, ranges, small_probability

_FIELDS_SHOWN, _MODES_SHOWN, _ROWS_SHOWN, _SAMPLES = 6, 3, 10, 100_000


class Findings:
    """The answers that the report and the result files share, each worked out once."""

    def __init__(
        self,
        fit: SurrogateFit,
        *,
        at: Point | Sequence[str] | None = None,
        field: str | None = None,
        location: int | None = None,
        inputs: Distributions | None = None,
        limit: float | Prior | None = None,
        limit_cov: float | None = None,
        side: str = "either",
    ) -> None:
        self.fit, self.place, self.side, space = fit, fit._place(field, location), side, fit._space
        point: Any = ",".join(at) if isinstance(at, list | tuple) else at
        self.at = dict(zip(space.names, space.point(point), strict=True))
        self.inputs = inputs if inputs is None or isinstance(inputs, Inputs) else Inputs(inputs)
        self.limit = checked_question(self.inputs, limit, limit_cov, side)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", InfrabayesWarning)
            self.history, self.uncertain = fit.history(*self.place, self.at), fit._uncertain(self.inputs)
        self.warnings = [
            *(str(one.message) for one in caught if one.category is InfrabayesWarning),
            *fit.audit.warnings,
        ]

    @cached_property
    def exceedance(self) -> pd.DataFrame:
        if self.inputs is None or self.limit is None:
            return pd.DataFrame(
                columns=[
                    "time",
                    "probability",
                    "mcse",
                    "cumulative",
                    "inputs_only",
                    "normal",
                    "mean",
                    "input_sd",
                    "bound",
                ]
            )
        return self.fit.exceedance(self.inputs, self.limit, *self.place, side=self.side, samples=_SAMPLES)

    @cached_property
    def sobol(self) -> pd.DataFrame:
        if not self.uncertain.inputs._independent or self.fit._space.reduced:
            return pd.DataFrame(columns=["input", "first_order", "total"])
        return self.fit.sobol(self.inputs, *self.place)

    @cached_property
    def suggestion(self) -> pd.Series:
        return self.fit.suggest(self.inputs)


def checked_question(
    inputs: Distributions | None, limit: float | Prior | None, cov: float | None, side: str
) -> float | Prior | None:
    """The limit, with its scatter."""
    if limit is None:
        if cov is not None:
            raise InputError("--limit-cov is the scatter of a limit. Give the limit (--limit).")
        return None
    if inputs is None:
        raise InputError("The probability of passing a limit needs the inputs' distributions (--uncertain).")
    checked = checked_limit(limit, side)
    return LogNormal(checked, cov) if cov and isinstance(checked, float) else checked


TABLES: dict[str, Callable[[Findings], pd.DataFrame]] = {
    "history": lambda found: found.history,
    "exceedance": lambda found: found.exceedance,
    "modes": lambda found: found.fit.modes(),
    "cross_validation": lambda found: found.fit.cross_validation(),
    "sobol": lambda found: found.sobol,
}


def _prediction(found: Findings) -> xr.Dataset:
    dataset = found.fit.predict(found.at)
    if found.inputs is None:
        return dataset
    spread, fields = found.fit.propagate(found.inputs), found.fit._reduced.sizes
    means = {f"{field}_input_mean": spread[field] for field in fields}
    return dataset.assign(means | {f"{field}_input_sd": spread[f"{field}_input_sd"] for field in fields})


DATASETS: dict[str, Callable[[Findings], xr.Dataset]] = {"prediction": _prediction}


def summary(found: Findings) -> dict[str, Any]:
    fit, failure = found.fit, found.exceedance.probability
    return {
        "method": fit.model.method,
        "regression": fit._regression.kind,
        "modes": len(fit.modes()),
        "contributions": fit.modes().contribution.tolist(),
        "at": found.at,
        "field": found.place[0],
        "location": found.place[1],
        "failure_probability": failure.iloc[-1] if len(failure) else None,
        "next_run": found.suggestion.to_dict(),
    }


def page(found: Findings, title: str | None) -> Page:
    fit, space = found.fit, found.fit._space
    sections = {"The prediction": _fields(found), "The inputs": _inputs(found), "Modes": _modes(found)}
    sections |= {"Accuracy": _accuracy(found), "Runs": _runs(found), "Checks": check_blocks(fit.check())}
    subtitle = f"{counted(len(space.runs), 'run')} of {listing(fit._reduced.sizes)}; the {fit.model.method} method"
    return Page(title or "Surrogate of the response", subtitle, _answer(found), found.warnings, fit.converged, sections)


def _answer(found: Findings) -> list[str]:
    fit, (field, location), last = found.fit, found.place, found.history.tail(1)
    when = "" if fit._time is None else " in the end"
    errors = fit.cross_validation().groupby("field", sort=False).error.mean().dropna()
    lines = [
        f"With {fit._written(found.at.values())}, {field} at location {location} is {ranges(last, 'mean')[0]}{when}."
    ]
    if len(found.exceedance) and found.limit is not None:
        row, floor = found.exceedance.iloc[-1], 3 / _SAMPLES
        limit = (
            f"{found.limit:g}"
            if isinstance(found.limit, float)
            else "a limit of {:.3g} to {:.3g}".format(*found.limit.interval())
        )
        ever = "" if fit._time is None else f", and {small_probability(row.cumulative, floor)} at any time"
        event = "its size is above" if found.side == "either" else f"it is {found.side}"
        chance = small_probability(row.probability, floor)
        lines.append(f"Over the uncertain inputs, the probability that {event} {limit} is {chance}{when}{ever}.")
    missed = listing(f"{error:.1%} in {name}" for name, error in errors.items())
    kind = fit._regression.kind.replace("gaussian", "Gaussian")
    lines.append(
        f"The surrogate has {counted(len(fit.modes()), 'mode')} and a {kind} regression."
        + f" A run that is left out is missed by {missed}." * bool(missed)
    )
    return [*lines, f"The most useful next run is at {fit._written(found.suggestion)}."]


def _height(fit: SurrogateFit) -> float:
    if not (mesh := fit._parts.mesh):
        return 2.8
    width, height = np.ptp(mesh["nodes"], axis=0)
    return float(np.clip(7.3 * height / (width or 1), 0.6, 4)) + 1.2


def _fields(found: Findings) -> list[Block]:
    fit, blocks = found.fit, list[Block]()
    if len(found.history) > 1:
        caption = "The band holds 90%, and includes what the modes miss."
        blocks.append(picture(lambda ax: plots.surrogate_history(fit, *found.place, at=found.at, ax=ax), caption, 3.6))

    def drawn(field: str, error: bool) -> Block:
        caption = f"The surrogate's own error in {field}." if error else f"The predicted {field}."
        return picture(
            lambda ax: plots.surrogate_field(fit, field, at=found.at, error=error, ax=ax), caption, _height(fit)
        )

    for field in [name for name, size in fit._reduced.sizes.items() if size > 1][:_FIELDS_SHOWN]:
        blocks += [drawn(field, error) for error in (False, True)[: 1 + (field == found.place[0])]]
    return blocks or [f"{found.place[0]} is {ranges(found.history, 'mean')[0]}."]


def _inputs(found: Findings) -> list[Block]:
    fit, table = found.fit, found.exceedance
    blocks: list[Block] = ["For a probability of failure, give the inputs' distributions (--uncertain) and a --limit."]
    if found.inputs is not None:
        blocks = [Listing(repr(found.inputs))]
        if len(found.history) > 1:
            caption = "The mean, and bands of ±1.645 standard deviations."
            blocks.append(
                picture(lambda ax: plots.surrogate_history(fit, *found.place, inputs=found.inputs, ax=ax), caption, 3.6)
            )
    if len(table) > 1:
        blocks.append(picture(lambda ax: plots.surrogate_exceedance(table, ax=ax), f"From {_SAMPLES:,} samples.", 3.2))
    if len(shares := found.sobol.dropna()):
        columns = {"Input": shares.input, "Alone": shares.first_order.map("{:.0%}".format)}
        columns["With its interactions"] = shares.total.map("{:.0%}".format)
        over = "the range of the runs" if found.inputs is None else "these distributions"
        blocks.append(grid(columns, f"Sobol's shares in the variance of that response's last value, over {over}"))
    return blocks


def _modes(found: Findings) -> list[Block]:
    fit, modes, field = found.fit, found.fit.modes().head(_ROWS_SHOWN), found.place[0]
    table = {
        "Mode": modes["mode"],
        "Contribution": modes.contribution.map("{:.1%}".format),
        "Cumulative": modes.cumulative.map("{:.1%}".format),
        "Largest in": modes.field + " at " + modes.location.astype(str),
        "Share in three locations": modes.concentration.map("{:.0%}".format),
    }
    basis = "the central run, unscaled" if fit.model.method == "paper" else "all the runs, each field scaled alike"
    blocks: list[Block] = [grid(table, f"The first modes of {basis}")]

    def drawn(mode: int) -> Block:
        return picture(lambda ax: plots.mode_shape(fit, mode, field, ax=ax), f"The shape of mode {mode}.", _height(fit))

    blocks += [drawn(mode) for mode in modes["mode"][:_MODES_SHOWN] if fit._reduced.sizes[field] > 1]
    if len(found.history) > 1:
        caption = "Bold in the central run, and faint in the others."
        blocks.append(picture(lambda ax: plots.mode_histories(fit, _MODES_SHOWN, ax=ax), caption, 3.2))
    return blocks


def _accuracy(found: Findings) -> list[Block]:
    def shares(values: pd.Series) -> list[str]:
        return ["–" if np.isnan(value) else f"{value:.1%}" for value in values]

    scores, rows = found.fit._parts.scores, found.fit.cross_validation().groupby("field", sort=False)
    table = {
        "Field": list(found.fit._reduced.sizes),
        "Mean error": shares(rows.error.mean()),
        "Worst": shares(rows.error.max()),
        "Inside the 90% band": shares(rows.coverage.mean()),
    }
    tried = listing(f"{kind} {error:.1%}" for kind, error in scores.items())
    return [
        grid(table, "Each run predicted from the others"),
        "An error is the root mean square over all locations and times, as a share of the field's own. The modes and "
        "the choice of regression are those of all the runs, which flatters a little."
        + f" The regressions that were tried gave: {tried}."
        * (len(scores) > 1),
    ]


def _runs(found: Findings) -> list[Block]:
    runs = found.fit._space.runs
    table = {"Run": runs.index, **{f"{name} ": values.map(number) for name, values in runs.items()}}
    return [grid(table, counted(len(runs), "run"), folded=len(runs) > 12), *found.fit.audit.notes]
