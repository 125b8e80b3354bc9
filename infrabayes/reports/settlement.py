"""What the settlement report and its result files say."""

import datetime as dt
import json
import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import pandas as pd

from infrabayes.data.plates import Day, days_of
from infrabayes.errors import counted, listing
from infrabayes.models.settlement import SettlementFit
from infrabayes.reports import plots
from infrabayes.reports.page import (
    Block,
    Listing,
    Page,
    audit_blocks,
    check_blocks,
    grid,
    number,
    picture,
    probability,
    ranges,
)
from infrabayes.reports.plots.settlement import METHODS, draw_history

_PLATES_SHOWN, _ROWS_SHOWN = 10, 30
_USUAL_DAYS_AHEAD = (30, 100, 365, 1000)


class Findings:
    """The answers that the report and the result files share, each worked out once."""

    def __init__(
        self,
        fit: SettlementFit,
        *,
        at: Day | Sequence[Day] | None = None,
        limit: float | None = None,
        until: Day | None = None,
        degree: float = 0.9,
        residual: float | None = None,
        remove: float | None = None,
        confidence: float = 0.9,
    ) -> None:
        self.fit, self.at, self.limit, self.until = fit, days_of(fit.plates, at), limit, until
        self.degree, self.residual, self.remove, self.confidence = degree, residual, remove, confidence
        self.plates = fit.summary(limit, until)
        self.fitted = self.plates.dropna(subset="median")
        aims: dict[str, dict[str, Any]] = {"degree_day": {"degree": degree}}
        if residual is not None or remove is not None:
            aims["residual_day"] = {"residual": residual, "remove": remove}
        for column, aim in aims.items():
            days = fit.day_reached(**aim, confidence=confidence, until=until).set_index("plate").time
            self.plates[column] = self.plates.plate.map(days)

    @cached_property
    def forecast(self) -> pd.DataFrame:
        """Planned rows and the days asked for; where there are neither, a few days ahead."""
        tables = [self.fit.forecast(), *([self.fit.forecast(self.at)] if self.at else [])]
        if not any(map(len, tables)):
            tables = [
                self.fit.plate(row.plate).forecast([row.last_day + days for days in _USUAL_DAYS_AHEAD] + [row.until])
                for row in self.fitted.itertuples()
            ]
        table = pd.concat([table for table in tables if len(table)]).drop_duplicates(["plate", "time"])
        return table.sort_values(["plate", "time"], ignore_index=True)

    @cached_property
    def history(self) -> pd.DataFrame:
        return self.fit.history(self.limit, self.until)

    @cached_property
    def backtest(self) -> pd.DataFrame:
        return self.fit.backtest()

    def at_each_forecast(self, answer: Callable[[SettlementFit, list[float]], pd.DataFrame]) -> pd.DataFrame:
        days = {row.plate: {row.until} for row in self.fitted.itertuples()}
        for row in self.forecast.itertuples():
            days[row.plate].add(row.time)
        return pd.concat(
            [answer(self.fit.plate(name), sorted(times)) for name, times in days.items()], ignore_index=True
        )

    def when(self, day: float) -> str:
        origin = self.fit.plates.origin
        return f"day {math.ceil(day):,}" + (f" ({origin + dt.timedelta(math.ceil(day))})" if origin else "")


def _exceedance(found: Findings) -> pd.DataFrame:
    if (limit := found.limit) is None:
        return pd.DataFrame(columns=["plate", "time", "limit", "probability", "mcse"])
    return found.at_each_forecast(lambda fit, days: fit.exceedance(limit, days))


TABLES: dict[str, Callable[[Findings], pd.DataFrame]] = {
    "forecast": lambda found: found.forecast,
    "plates": lambda found: found.plates,
    "exceedance": _exceedance,
    "history": lambda found: found.history,
    "parameters": lambda found: found.fit.parameters(),
    "classical": lambda found: found.at_each_forecast(SettlementFit.classical),
    "backtest": lambda found: found.backtest,
    "analyses": lambda found: found.fit.analyses(found.until),
}


def summary(found: Findings) -> dict[str, Any]:
    return {"limit": found.limit, "plates": json.loads(found.plates.to_json(orient="records"))}


def page(found: Findings, title: str | None) -> Page:
    fit, rows, checks = found.fit, found.fit.plates.rows, found.fit.check()
    single = len(found.plates) == 1
    sections = {} if single else {"All plates": _overview(found)}
    for name in found.fitted.plate.head(_PLATES_SHOWN):
        sections["Forecast" if single else f"Plate {name}"] = _plate(found, name, single)
    if not single:
        checks = checks.assign(parameter=checks.plate + ": " + checks.parameter)
        checks = checks[(checks.verdict != "pass") | checks.plate.isin(found.fitted.plate.head(_PLATES_SHOWN))]
    sections |= {"Model": _model(fit), "Data audit": audit_blocks(fit.audit, "Plate"), "Checks": check_blocks(checks)}
    subtitle = (
        f"{counted(rows.settlement.count(), 'reading')} of {counted(len(found.plates), 'plate')}, "
        f"from {listing(rows.source.unique(), 5)}"
    )
    misfits = checks[(checks.verdict == "warn") & ~checks.statistic.isin(["fitted", "acceptance"])]
    warnings = [*fit.audit.warnings, *misfits.remedy.unique()]
    return Page(title or "Settlement forecast", subtitle, _answer(found), warnings, fit.converged, sections)


def _metres(middle: float, lower: float, upper: float) -> str:
    places = 3 if upper - lower < 0.1 else 2
    return f"{middle:.{places}f} m (90% interval: {lower:.{places}f} to {upper:.{places}f})"


def _answer(found: Findings) -> list[str]:
    if len(found.plates) == 1:
        return _sentences(found, next(found.plates.itertuples()), "The plate")
    most = found.plates.loc[found.plates.residual.idxmax()]
    sentences = [
        f"Of {counted(len(found.fitted), 'plate')}, {most.plate} has the most settlement to come by "
        f"{found.when(most.until)}: {_metres(most.residual, most.residual_lower, most.residual_upper)}."
    ]
    if found.limit is not None:
        worst = found.fitted.nlargest(5, "probability")
        chances = (f"{row.plate} {probability(row.probability)}" for row in worst.itertuples())
        sentences.append(f"The probability of passing {found.limit:g} m by then, highest first: {listing(chances)}.")
    return sentences


def _sentences(found: Findings, row: Any, name: str) -> list[str]:
    sentences = [
        f"{name} is expected to settle a further {_metres(row.residual, row.residual_lower, row.residual_upper)} "
        f"between the last reading, on {found.when(row.last_day)}, and {found.when(row.until)}.",
        f"That makes {_metres(row.median, row.lower, row.upper)} in all. "
        f"The last reading was {row.last_reading:.3f} m.",
    ]
    if found.limit is not None:
        error = f" (Monte Carlo error {100 * row.mcse:.1f} points)" if 0.005 <= row.probability < 0.995 else ""
        sentences.append(f"The probability of more than {found.limit:g} m is {probability(row.probability)}{error}.")
        if found.fit.model._costly:
            chance = found.fit.plate(row.plate).exceedance(found.limit, row.until).iloc[0]
            if chance.with_failures > chance.probability + 0.005:
                sentences.append(
                    f"If the analyses that failed all passed it, that is {probability(chance.with_failures)}."
                )
    aims = {f"{100 * found.degree:g}% of the primary settlement will have happened": row.degree_day}
    if found.remove is not None:
        aims[f"{found.remove:g} m of fill can come off, leaving {found.residual:g} m or less to settle,"] = (
            row.residual_day
        )
    elif found.residual is not None:
        aims[f"{found.residual:g} m or less will be left to settle"] = row.residual_day
    for aim, day in aims.items():
        if math.isnan(day):
            sentences.append(
                f"There is no day up to then by which, with {found.confidence:.0%} confidence, {aim.rstrip(',')}."
            )
        else:
            time = "the last reading" if day <= row.last_day else found.when(day)
            sentences.append(f"With {found.confidence:.0%} confidence, {aim} by {time}.")
    return sentences


def _overview(found: Findings) -> list[Block]:
    plates = found.plates
    table = {
        "Plate": plates.plate,
        "Readings": plates.readings,
        "Last (m)": plates.last_reading.map("{:.3f}".format, "ignore"),
        "To come (m)": ranges(plates, "residual", "residual_lower", "residual_upper"),
        "In all (m)": ranges(plates, "median"),
    }
    if found.limit is not None:
        table[f"P(over {found.limit:g} m)"] = plates.probability.map(probability)
    more = [f"The first {_PLATES_SHOWN} follow in full. The CSV files have all."] if len(plates) > _PLATES_SHOWN else []
    return [grid(table | {"Status": plates.status}), *more]


def _plate(found: Findings, name: str, single: bool) -> list[Block]:
    fit = found.fit.plate(name)
    forecast, history, scores = (
        table[table.plate == name] for table in (found.forecast, found.history, found.backtest)
    )
    row = next(found.plates[found.plates.plate == name].itertuples())
    shown = forecast.iloc[:: -(-len(forecast) // _ROWS_SHOWN) or 1]
    blocks: list[Block] = [] if single else [" ".join(_sentences(found, row, "It"))]
    blocks.append(
        picture(
            lambda ax: plots.settlement_forecast(fit, until=found.until, limit=found.limit, ax=ax),
            "The band is for a future reading. The classical methods use only the readings since the last lift, and "
            "know nothing of planned fill.",
            4.8,
        )
    )
    if len(shown):
        classical = fit.classical(shown.time)
        table = {
            "When": shown.time.map(found.when),
            "Fill (m)": shown.fill.map("{:.2f}".format, "ignore"),
            "Reading (m)": [
                "–" if math.isnan(r.median) else f"{r.median:.3f} ({r.lower:.3f} to {r.upper:.3f})"
                for r in shown.itertuples()
            ],
            "Hyperbolic": classical.hyperbolic.map("{:.3f}".format, "ignore"),
            "Asaoka": classical.asaoka.map("{:.3f}".format, "ignore"),
        }
        blocks.append(grid(table, f"Forecasts ({len(shown)} of {len(forecast):,})", folded=not single))
    caption = (
        f"What would have been said of {found.when(row.until)} after each reading, knowing the whole fill history."
    )
    blocks.append(picture(lambda ax: draw_history(fit, history, found.limit, ax), caption, 3.2))
    if len(scores):
        errors = scores.pivot(index="cut", columns="method", values="error")
        ours = scores[scores.method == "infrabayes"]
        table = {
            "Readings up to": ours.cut.map(found.when),
            **{
                f"{label} (mm)": (1000 * errors[key]).map("{:.0f}".format, "ignore")
                for key, (label, _) in METHODS.items()
            },
            "Inside our band": ours.coverage.map("{:.0%}".format),
        }
        blocks.append(grid(table, "Backtest: the mean error on the later readings"))
    blocks += _analyses(found, fit)
    parameters = fit.parameters()
    table = {
        "Parameter": parameters.parameter,
        "Prior": ranges(parameters, "prior_median", "prior_lower", "prior_upper"),
        "Posterior": ranges(parameters, "median"),
    }
    if single:
        caption = "A bar as wide as the grey band is a parameter of which the readings say nothing."
        blocks.append(picture(lambda ax: plots.settlement_parameters(fit, ax=ax), caption, 1.4 + 0.2 * len(parameters)))
    stages = fit.idata["stages"].attrs
    evidence = f"log evidence {stages['log_evidence']:.1f} ± {number(stages['log_evidence_error'], 1)}"
    return [*blocks, grid(table, f"Prior against posterior ({evidence})", folded=True)]


def _analyses(found: Findings, fit: SettlementFit) -> list[Block]:
    if (rows := fit.analyses(found.until)).empty:
        return []
    first = rows.iloc[0]
    failed = f"{first.collapsed:,} collapsed and {first.not_converged:,} did not converge"
    counts = f"Of {first.analyses:,} analyses, {failed}."
    if not first.checks:
        return [counts]
    table = {
        "When": rows.time.map(found.when),
        "Its error (mm)": 1000 * rows.error,
        "Allowed for (mm)": 1000 * rows.expected_error,
        "The posterior's spread (mm)": 1000 * rows.spread,
    }
    return [counts, grid(table, f"The surrogate against {first.checks:,} fresh analyses from the posterior")]


def _model(fit: SettlementFit) -> list[Block]:
    kind, limits = "One-dimensional consolidation with creep", "rests mostly on the prior for creep"
    if fit.model._costly:
        kind = "Your own solver" if fit.model.solver else "Coupled finite elements in plane strain, with no creep"
        limits = "is only as good as that model"
    return [
        f"{kind}, updated reading by reading with sequential Monte Carlo, after Shuku and Yoshida (seed {fit.seed}). "
        "Fill changes evenly between rows, and stays at its last height. A forecast far beyond the record "
        f"{limits}, and none allows for a failure of the ground.",
        Listing(repr(fit.model)),
    ]
