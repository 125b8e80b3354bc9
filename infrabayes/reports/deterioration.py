"""What the deterioration report and its result files say."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import pandas as pd

from infrabayes.errors import counted, listing
from infrabayes.models.deterioration import DeteriorationFit
from infrabayes.models.deterioration.benchmarking import COLUMNS as GROUP_COLUMNS
from infrabayes.models.deterioration.effects import COLUMNS as REPAIR_COLUMNS
from infrabayes.models.deterioration.forecasts import When, forecast_times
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
from infrabayes.reports.plots.deterioration import group_names, state_names

_SHOWN = 15
_CORRECTED = ("corrected_ratio", "corrected_lower", "corrected_upper")


class Findings:
    """The answers that the report and the result files share, each worked out once."""

    def __init__(
        self,
        fit: DeteriorationFit,
        *,
        at: When | Sequence[When] = (),
        to_state: int | None = None,
        backtest: bool = False,
    ) -> None:
        self.backtest = backtest
        self.fit, self.at = fit, forecast_times(at, fit.inspections.records)
        self.life = fit.life(to_state).iloc[-1]
        self.to_state = int(self.life.to_state)
        self.names = state_names(fit)
        self.target = f"state {self.names[self.to_state - 1]}"
        self.checks = fit.check()
        self.mixed = not fit.model.pooled

    @cached_property
    def groups(self) -> pd.DataFrame:
        return self.fit.groups()

    @cached_property
    def watched(self) -> pd.DataFrame:
        return self.fit.watch_list()

    @cached_property
    def effects(self) -> pd.DataFrame:
        return self.fit.repair_effects(self.to_state)

    @cached_property
    def remaining(self) -> pd.DataFrame:
        return self.fit.remaining_life(self.to_state)

    @cached_property
    def shares(self) -> pd.DataFrame:
        start = math.ceil(self.fit.inspections.records.time.max())
        return self.fit.state_shares(self.at or [start + 10, start + 20, start + 30])

    @cached_property
    def criteria(self) -> pd.DataFrame:
        return self.fit.information_criteria()

    @cached_property
    def pairs(self) -> int:
        return len(self.fit._sample.pairs)


TABLES: dict[str, Callable[[Findings], pd.DataFrame]] = {
    "hazards": lambda found: found.fit.hazards(),
    "life": lambda found: found.fit.life(),
    "coefficients": lambda found: found.fit.coefficients(),
    "groups": lambda found: found.groups if found.mixed else pd.DataFrame(columns=GROUP_COLUMNS),
    "repairs": lambda found: found.effects if found.mixed else pd.DataFrame(columns=REPAIR_COLUMNS),
    "forecast": lambda found: found.fit.forecast(found.at),
    "shares": lambda found: found.shares,
    "remaining_life": lambda found: found.remaining,
    "repair_methods": lambda found: (
        found.fit.repair_summary("method", found.to_state) if found.mixed else pd.DataFrame(columns=["method"])
    ),
    "inspectors": lambda found: (
        found.fit.inspector_errors() if found.fit.model.inspector_error else pd.DataFrame(columns=["inspector"])
    ),
    "backtest": lambda found: found.fit.backtest() if found.backtest else pd.DataFrame(columns=["model"]),
}


def summary(found: Findings) -> dict[str, Any]:
    fit, data = found.fit, found.fit.inspections
    phi = fit.coefficients().iloc[-1][["mean", "lower", "upper"]].astype(float).to_dict() if found.mixed else None
    return {
        "states": data.states,
        "assets": data.records.asset.nunique(),
        "inspections": len(data.records),
        "pairs": found.pairs,
        "repairs": {"recorded": int((~data.repairs.inferred).sum()), "inferred": int(data.repairs.inferred.sum())},
        "life": {"to_state": found.to_state, **found.life[["median", "lower", "upper"]].astype(float).to_dict()},
        "phi": phi,
        "sampler": fit.sampler,
        "information_criteria": found.criteria.to_dict("index"),
    }


def page(found: Findings, title: str | None) -> Page:
    fit, records = found.fit, found.fit.inspections.records
    sections = {"Life": _life(found), "Forecast": _forecast(found)}
    if found.mixed:
        sections["Ranking"] = _ranking(found)
    if found.mixed and len(found.effects):
        sections["Repairs"] = _repairs(found)
    if fit.model.inspector_error:
        sections["Inspectors"] = _inspectors(found)
    if found.backtest:
        sections["Backtest"] = _backtest(found.fit)
    sections |= {"Model": _model(found), "Data audit": _audit(found), "Checks": _checks(found)}
    subtitle = (
        f"{counted(len(records), 'inspection')} of {counted(records.asset.nunique(), 'asset')}, "
        f"from {listing(sorted(records.source.unique()), 5)}"
    )
    misfit = found.checks.query("statistic == 'predictive p' and verdict != 'pass'").remedy
    warnings = [*fit.audit.warnings, *(f"The model does not fit every kind of change. {text}" for text in misfit)]
    return Page(
        title or "Deterioration and remaining life", subtitle, _answer(found), warnings, fit.converged, sections
    )


def _answer(found: Findings) -> list[str]:
    fit, life, names = found.fit, found.life, found.names
    unseen = fit.transition_counts().query("observed > 0")
    guessed = [
        state for state in range(1, found.to_state) if not ((unseen.before <= state) & (unseen.after > state)).any()
    ]
    sentences = [
        f"Without repair, a typical asset is expected to go from state {names[0]} to {found.target} in "
        f"{number(life['median'])} years (90% interval: {number(life.lower)} to {number(life.upper)})."
        + (f" This rests on the prior: no asset was seen to leave state {listing(guessed)}." if guessed else "")
    ]
    spans = fit.inspections.records.groupby("asset").time.agg(["first", "last"]).eval("last - first")
    if life["median"] > 2 * (followed := spans[spans > 0].quantile(0.9)):
        sentences.append(
            f"That life is an extrapolation: nine assets in ten were followed for {number(followed, 2)} years or less, "
            "and the model assumes that hazards do not rise with age."
        )
    time = found.shares.time.iloc[0]
    worn = found.shares[(found.shares.time == time) & (found.shares.state >= found.to_state)]["mean"].sum()
    beyond = "" if found.to_state == len(names) else " or worse"
    sentences.append(
        f"At their last inspection {(found.remaining.from_state >= found.to_state).mean():.1%} of assets were in "
        f"{found.target}{beyond}. Without repair, {worn:.1%} are expected to be by {_time(found, time)}."
    )
    if fit.model.inspector_error:
        errors = fit.inspector_errors().eval("weighed = mean * readings").groupby("error").sum(numeric_only=True)
        good, bad = (errors.weighed / errors.readings)[["too good", "too bad"]]
        sentences.append(
            f"A grade is read one state too good {good:.1%} of the time, and too bad {bad:.1%}. "
            "Lives and forecasts are of the true state."
        )
    if "Laplace" in fit.sampler:
        sentences.append(
            "For speed, the posterior is a Laplace approximation corrected by importance sampling; its Pareto k of "
            f"{found.checks.value.iloc[0]:.2f} should be below 0.7."
        )
    if not found.mixed:
        return sentences

    watched, unit = found.watched, "asset" if fit.model.group is None else "group"
    if len(watched):
        sentences.append(
            f"The watch list has {counted(len(watched), unit)}, led by {group_names(watched).iloc[0]}. The "
            f"probability of truly being among the fastest 5% is {probability(watched.p_watch.max())} at most."
        )
    # Repairs in one interval, or in one group, share their draws and count once.
    distinct = found.effects.dropna(subset="ratio").drop_duplicates(["ratio", "lower", "upper"])
    verdicts, judged = distinct.verdict.value_counts(), len(distinct)
    if judged:
        sentences.append(
            f"Of {counted(judged, 'repair' if unit == 'asset' else 'group-wide repair')} that can be judged, "
            f"{verdicts.get('slower', 0):,} slowed deterioration "
            f"and {verdicts.get('faster', 0):,} sped it up, each with a probability of 95% or more. "
            f"For the other {verdicts.get('unclear', 0):,}, the record is too short to be that sure."
        )
        methods = fit.repair_summary("method", found.to_state).query("judged >= 5").sort_values("corrected_ratio")
        if len(methods) and fit.model.group is None:
            ratios = (f"{name} {text}" for name, text in zip(methods.method, ranges(methods, *_CORRECTED), strict=True))
            sentences.append(
                "Allowing for how assets were picked, the speed after repair as a multiple of that before is, "
                f"by method: {listing(ratios, 5)}."
            )
    elif len(found.effects):
        sentences.append(
            f"The effect of the {counted(len(found.effects), 'repair')} cannot be judged: "
            "that takes two inspections before a repair and two after it."
        )
    return sentences


def _time(found: Findings, time: float) -> str:
    return f"{time:.6g}" if found.fit.inspections.records.time.max() > 1000 else f"year {time:.6g}"


def _life(found: Findings) -> list[Block]:
    fit = found.fit
    matrix = fit.transition_matrix(5).to_dataframe().query("before < before.max()")
    cells = {
        f"to {after}": [
            f"{row.mean:.3f} ({row.lower:.3f} to {row.upper:.3f})" if row.upper else "" for row in rows.itertuples()
        ]
        for after, rows in matrix.groupby("after")
    }
    return [
        picture(
            lambda ax: plots.deterioration_curves(fit, to_state=found.to_state, ax=ax),
            "The expected path of the standard asset, which has the mean covariates and the mean speed. The blue "
            "interval is that of the expected life. Any one asset's life varies far more.",
        ),
        grid(
            {
                "State (grade)": found.names[:-1],
                "Hazard, per year": ranges(fit.hazards(), "mean"),
                "Years in the state": ranges(fit.time_in_state(), "median"),
                "Years from state 1 until it is left": ranges(fit.life(), "median"),
            }
        ),
        grid({"From": found.names[:-1], **cells}, "Transition probabilities over five years", folded=True),
    ]


def _forecast(found: Findings) -> list[Block]:
    shares = {
        _time(found, time): [
            f"{row.mean:.1%} ({100 * row.lower:.1f} to {100 * row.upper:.1f})" for row in rows.itertuples()
        ]
        for time, rows in found.shares.groupby("time")
    }
    soonest = found.remaining[(found.remaining.from_state < found.to_state) & (found.remaining.note == "")]
    soonest = soonest.sort_values(["median", "from_time"], ascending=[True, False]).head(_SHOWN)
    blocks: list[Block] = [
        picture(
            lambda ax: plots.state_shares(found.fit, ax=ax),
            "The share of assets in each state, from each one's last inspection, with 90% bands.",
        ),
        grid({"State (grade)": found.names, **shares}),
    ]
    if len(soonest):
        table = {
            "Asset": soonest.asset,
            "Last inspected": soonest.from_time.map("{:.1f}".format),
            "State then": soonest.from_state,
            "Years left from then": ranges(soonest, "median"),
        }
        blocks.append(grid(table, f"The shortest remaining lives among the assets not yet in {found.target}"))
        if found.fit.model.inspector_error:
            blocks.append("States are as read. A life of 0 means that the asset is probably there already.")
    return blocks


def _ranking(found: Findings) -> list[Block]:
    fit, top = found.fit, found.watched.head(_SHOWN)
    blocks: list[Block] = [
        f"Each {fit.model.group or 'asset'} has its own factor ε on the standard hazards, and a new one after each "
        "repair. Its speed is ε times the effect of its covariates. The watch list always takes the fastest 5%, "
        "however alike they are, so read it with the probability beside each name." + _late_start(fit),
        picture(
            lambda ax: plots.group_benchmark(fit, ax=ax),
            "Points above the solid curve deteriorate faster than the mean, and those above the dashed one are watched."
            + ("" if fit.model.covariates else " With no covariates, all share one standard hazard."),
        ),
        picture(lambda ax: plots.group_ranking(fit, ax=ax), "The fastest that have not been repaired since.", 4.6),
    ]
    if len(top):
        table = {
            "Name": group_names(top),
            "Speed": top.speed,
            "ε": ranges(top, "mean"),
            "P(among the fastest 5%)": top.p_watch.map(probability),
            "Pairs": top.pairs,
        }
        blocks.append(grid(table, f"Watch list ({len(top)} of {len(found.watched):,})"))
    return blocks


def _late_start(fit: DeteriorationFit) -> str:
    worn = (fit.inspections.records.groupby("asset").state.first() > 1).mean()
    if worn < 0.1:
        return ""
    return (
        f" {worn:.0%} of the assets were already worn when first seen. The model draws nothing from that, so they may "
        "differ more than they seem to, and a new asset may leave state 1 sooner."
    )


def _repairs(found: Findings) -> list[Block]:
    fit, effects = found.fit, found.effects
    judged, inferred = effects.dropna(subset="ratio").sort_values("ratio"), int(effects.inferred.sum())
    blocks: list[Block] = [
        f"{counted(len(effects) - inferred, 'recorded repair')}, and {inferred:,} inferred from a grade that improved. "
        f"{len(judged):,} have a pair of inspections on each side, and can be judged."
    ]
    if judged.empty:
        return blocks
    gained = f"Years gained to state {found.to_state}"
    years = ("years_gained", "years_gained_lower", "years_gained_upper")
    blocks.append(picture(lambda ax: plots.repair_effects(fit, ax=ax), "Below 1, the asset slowed after its repair."))
    for by, header in (("state", "State before repair"), ("method", "Method")):
        rows = fit.repair_summary("state" if by == "state" else "method", found.to_state)
        table = {
            header: rows.iloc[:, 0],
            "Judged": [f"{row.judged:,} of {row.repairs:,}" for row in rows.itertuples()],
            "Speed after ÷ before": ranges(rows, "ratio"),
            "Corrected": ranges(rows, *_CORRECTED),
            "P(slower), corrected": rows.corrected_p_slower.map(probability),
            "P(best)": rows.p_best.map(probability),
            gained: ranges(rows, *years),
        }
        blocks.append(grid(table, f"By {header.lower()}"))
    shown = judged.head(200)
    table = {
        "Asset": shown.asset,
        "Time": shown.time.map("{:.1f}".format),
        "Method": shown.method.mask(shown.inferred, "(inferred)"),
        "Speed after ÷ before": ranges(shown, "ratio"),
        "P(slower)": shown.p_slower.map(probability),
        "Wilcoxon Z": shown.wilcoxon_z.map("{:.1f}".format),
        gained: ranges(shown, *years),
    }
    return [
        *blocks,
        "Assets are picked for repair because they did badly, so their speed tends to seem lower afterwards even if "
        "the repair changed nothing. The corrected ratio allows for that, so judge a method by it. The ratios of "
        "single repairs do not, and are drawn towards the mean besides. Years gained include the better grade.",
        grid(table, f"Each repair, most slowing first ({len(shown)} of {len(judged):,})", folded=True),
        "The Wilcoxon Z is given as in the paper, on 1,000 paired draws. It grows with the number of draws and calls "
        "almost any repair significant, so the verdicts rest on P(slower).",
    ]


def _inspectors(found: Findings) -> list[Block]:
    good, bad = (found.fit.inspector_errors().iloc[first::2] for first in (0, 1))
    table = {"Inspector": good.inspector, "Readings": good.readings.map("{:,}".format)}
    return [
        "A grade may be read one state from the truth. An improvement of one state with no recorded repair is taken as "
        "such a misreading, so a small unrecorded repair counts as one too.",
        grid(table | {"P(too good)": ranges(good, "mean"), "P(too bad)": ranges(bad, "mean")}),
    ]


def _backtest(fit: DeteriorationFit) -> list[Block]:
    scores = fit.backtest()
    table = {
        "Model": scores.model + scores.converged.map({True: "", False: " (not converged)"}),
        "Log score": scores.log_score.map("{:.4f}".format),
        "Against the best": [f"{row.difference:.4f} ± {row.difference_se:.4f}" for row in scores.itertuples()],
        "Ranked probability score": scores.ranked_score.map("{:.4f}".format),
        "Forecast to worsen": scores.forecast_worse.map("{:.1%}".format),
    }
    return [
        f"The latest inspections were withheld, and each model fitted to the rest. Of those, {scores.cases[0]:,} "
        f"follow no repair or improvement and are scored; {scores.observed_worse[0]:.1%} of them were worse than the "
        "one before. A higher log score is better, and a lower ranked score.",
        grid(table),
        picture(lambda ax: plots.backtest_calibration(fit, ax=ax), "Honest forecasts lie on the line. Bars are 90%."),
    ]


def _model(found: Findings) -> list[Block]:
    fit = found.fit
    blocks: list[Block] = []
    if fit.model.covariates:
        numbers = fit.inspections.attributes[list(fit.model.covariates)].select_dtypes(float)
        steps = {name: 10.0 ** round(math.log10(x.std())) if x.nunique() > 2 else 1.0 for name, x in numbers.items()}
        ratios = fit.hazard_ratios(steps)
        change = [f"against {row.against}" if row.against else f"per {row.per:,g}" for row in ratios.itertuples()]
        table = {
            "Covariate": ratios.covariate,
            "Change": change,
            "State": ratios.state,
            "Ratio": ranges(ratios, "ratio"),
        }
        blocks.append(grid(table, "Hazard ratios"))
    beta, criteria = fit.coefficients(), found.criteria
    table = {
        "Coefficient": beta.covariate,
        "State": beta.state,
        "Estimate": ranges(beta, "mean"),
        "Geweke z, first chain": beta.geweke_z.map("{:.2f}".format),
    }
    kinds = ["Given each ε, as in the paper", "With ε integrated out, to compare models"] if found.mixed else ["Pooled"]
    fitness = {
        "At the posterior means": kinds,
        "Log-likelihood": criteria.log_likelihood.map("{:,.1f}".format)[: len(kinds)],
        "Parameters": criteria.parameters[: len(kinds)],
        "AIC": criteria.aic.map("{:,.1f}".format)[: len(kinds)],
    }
    sizes = fit.idata["posterior"].sizes
    return [
        *blocks,
        grid(table, "Coefficients of the log hazard, in the units of the input"),
        grid(fitness),
        "The mixed Markov hazard model of Kaito, Kobayashi and Fukuda: the time in each state is exponential, and "
        f"grades {'may be misread' if fit.model.inspector_error else 'are taken as read'}. Sampled by {fit.sampler}: "
        f"{sizes['chain'] * sizes['draw']:,} draws in {counted(sizes['chain'], 'chain')}, seed {fit.seed}."
        + (" Each ε is kept as a gamma with its posterior mean and variance." if "terms" in fit.idata.children else ""),
        Listing(repr(fit.model)),
    ]


def _audit(found: Findings) -> list[Block]:
    records = found.fit.inspections.records
    span = f"{records.time.min():.1f} to {records.time.max():.1f}"
    return [
        f"{counted(len(records), 'inspection')} were kept, from {span}, and {counted(found.pairs, 'pair')} fitted.",
        *audit_blocks(found.fit.audit, "Asset"),
    ]


def _checks(found: Findings) -> list[Block]:
    return [
        *check_blocks(found.checks),
        picture(
            lambda ax: plots.transition_counts(found.fit, ax=ax),
            "Posterior predictive check. A dot far outside its bar is a kind of change that the model gets wrong.",
        ),
    ]
