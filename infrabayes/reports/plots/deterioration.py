"""Plots of a deterioration fit."""

import math
from collections.abc import Iterable

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from infrabayes.inference.priors import Gamma
from infrabayes.models.deterioration import DeteriorationFit
from infrabayes.models.deterioration.forecasts import When
from infrabayes.reports.plots.style import BLUE, DARK, GREY, RED, axes, finish, literal, plain_log_ticks


def state_names(fit: DeteriorationFit) -> list[str]:
    """Each state's number, with its grades unless they say the same."""
    states = enumerate(fit.inspections.states, 1)
    return [grade if grade == str(state) else f"{state} ({grade})" for state, grade in states]


def group_names(groups: pd.DataFrame) -> pd.Series:
    return groups.group.where(groups.term == 0, groups.group + ", term " + groups.term.astype(str))


def deterioration_curves(fit: DeteriorationFit, *, to_state: int | None = None, ax: Axes | None = None) -> Axes:
    """The expected age at each state with its 90% band, over the range of the groups (the paper's Figures 5 and 7)."""
    ax, end = axes(ax), int(fit.life(to_state).to_state.iloc[-1])
    life, states = fit.life().iloc[: end - 1], np.arange(1, end + 1)
    median, lower, upper = (np.r_[0, life[name]] for name in ("median", "lower", "upper"))
    furthest = min(upper[-1], 3 * median[-1])
    if not fit.model.pooled:
        slow, fast = Gamma(1, float(fit.idata["posterior"]["phi"].to_numpy().mean()) ** -0.5).interval()
        label = "90% of groups, by their ε"
        ax.fill_betweenx(states, median / fast, median / slow, color=GREY, alpha=0.3, lw=0, label=label)
        furthest = max(furthest, min(median[-1] / slow, 3 * median[-1]))
    ax.fill_betweenx(states, lower, upper, color=BLUE, alpha=0.3, lw=0, label="90% interval")
    ax.plot(median, states, "o-", color=BLUE, label="Standard asset", clip_on=False)
    ax.set_yticks(states, literal(state_names(fit)[:end]))
    ax.set(xlim=(0, 1.04 * furthest), ylim=(end + 0.15, 0.85))
    return finish(ax, "Expected years from state 1, without repair", "State (grade)", legend_columns=3)


def group_benchmark(
    fit: DeteriorationFit, *, state: int | None = None, level: float = 0.95, ax: Axes | None = None
) -> Axes:
    """ε against the relative standard hazard, with the curves of mean and watch speed (the paper's Figure 9)."""
    ax, groups = axes(ax), fit.groups(state=state, level=level)
    seen = groups[groups.pairs > 0]
    for rows, colour, label in ((seen[~seen.watch], GREY, "Group and term"), (seen[seen.watch], RED, "Watch")):
        ax.scatter(rows.relative_hazard, rows["mean"], s=12, color=colour, alpha=0.7, lw=0, label=label)
    x = np.linspace(0.9 * seen.relative_hazard.min(), 1.1 * seen.relative_hazard.max(), 200)
    ax.plot(x, groups.attrs["mean_speed"] / x, color=DARK, label="Mean speed")
    ax.plot(x, groups.attrs["watch_speed"] / x, color=RED, ls="--", label=f"Percentile {100 * level:g}")
    low, high = seen["mean"].min(), seen["mean"].max()
    ax.set(xlim=(x[0], x[-1]), ylim=(max(0, low - 0.15 * high), 1.12 * high))
    where = "" if state is None else f" in state {state}"
    return finish(ax, f"Standard hazard{where}, relative to the mean", "ε (posterior mean)", legend_columns=4)


def group_ranking(fit: DeteriorationFit, *, most: int = 15, ax: Axes | None = None) -> Axes:
    """The fastest groups that have not been repaired since, each with the 90% interval of its speed."""
    ax, groups = axes(ax), fit.groups()
    top = groups[groups.current & (groups.pairs > 0)].sort_values("rank", kind="stable").head(most)
    places, colours = np.arange(len(top)), np.where(top.watch, RED, GREY)
    ax.hlines(places, top.lower * top.relative_hazard, top.upper * top.relative_hazard, colors=list(colours))
    ax.scatter(top.speed, places, color=list(colours), zorder=3)
    ax.axvline(groups.attrs["mean_speed"], color=DARK, label="Mean speed")
    ax.axvline(groups.attrs["watch_speed"], color=RED, ls="--", label="Percentile 95")
    ax.set_yticks(places, literal(group_names(top)))
    ax.set(xlim=(0, None), ylim=(max(len(top), 1) - 0.4, -0.6))
    return finish(ax, "Speed of deterioration, relative to the standard asset", "", legend_columns=2)


def repair_effects(fit: DeteriorationFit, *, ax: Axes | None = None) -> Axes:
    """Each repair's ratio of speeds with its 90% interval, in order, coloured by method."""
    ax = axes(ax)
    effects = fit.repair_effects().dropna(subset="ratio").sort_values("ratio", ignore_index=True)
    methods = effects.method.replace("", "Method not given").mask(effects.inferred, "Inferred")
    methods = methods.where(methods.isin(methods.value_counts().index[:5]), "Other methods")
    colours, crowded = [BLUE, RED, "#009e73", "#cc79a7", "#e69f00", GREY], len(effects) > 200
    for (method, rows), colour in zip(effects.groupby(methods), colours, strict=False):
        ax.vlines(rows.index + 1, rows.lower, rows.upper, color=colour, alpha=0.1 if crowded else 0.4, lw=1.2)
        ax.scatter(
            rows.index + 1, rows.ratio, s=6 if crowded else 14, color=colour, label=literal([method])[0], zorder=3
        )
    ax.axhline(1, color=DARK, lw=1)
    ax.set_yscale("log")
    plain_log_ticks(ax.yaxis)
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    if 0 < len(effects) <= 20:
        ax.set_xticks(effects.index + 1, literal(effects.asset, 16), rotation=45, ha="right")
    columns = 3 if len(effects) else 0
    return finish(ax, "Repairs, from most to least slowing", "Speed after ÷ speed before", legend_columns=columns)


def state_shares(fit: DeteriorationFit, at: Iterable[float] | None = None, *, ax: Axes | None = None) -> Axes:
    """The network's share in each state, with 90% bands; by default for the 30 years after the last inspection."""
    ax = axes(ax)
    start = math.ceil(fit.inspections.records.time.max())
    shares, names = fit.state_shares(start + np.arange(0, 31, 2) if at is None else at), literal(state_names(fit))
    colours = mpl.colormaps["viridis_r"](np.linspace(0.12, 1, len(names)))
    for (_, rows), name, colour in zip(shares.sort_values("time").groupby("state"), names, colours, strict=True):
        ax.fill_between(rows.time, rows.lower, rows.upper, color=colour, alpha=0.25, lw=0)
        ax.plot(rows.time, rows["mean"], color=colour, marker="o" if len(rows) < 5 else "", label=f"State {name}")
    ax.yaxis.set_major_formatter(ticker.FuncFormatter(lambda share, _: f"{100 * share:g}%"))
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    ax.set_ylim(bottom=0)
    ax.margins(x=0)
    return finish(ax, "Year", "Share of assets, without repair", legend_columns=3)


def transition_counts(fit: DeteriorationFit, *, ax: Axes | None = None) -> Axes:
    """The pairs observed between each two states, against the 90% range of the model's replicates."""
    ax, counts = axes(ax), fit.transition_counts().query("observed > 0 or upper > 0")
    places = np.arange(len(counts))
    ax.vlines(places, counts.lower, counts.upper, color=BLUE, alpha=0.45, lw=9, label="Model, 90% range")
    ax.scatter(places, counts["mean"], marker="_", s=200, color=BLUE, label="Model, mean")
    ax.scatter(places, counts.observed, s=16, color=DARK, zorder=3, label="Observed")
    labels = [f"{row.before}→{row.after}" for row in counts.itertuples()]
    ax.set_xticks(places, labels, rotation=90 if len(labels) > 15 else 0)
    ax.set_yscale("symlog", linthresh=1, linscale=0.4)
    ax.set_ylim(-0.3, 2 * max(counts.upper.max(), counts.observed.max()))
    ax.yaxis.set_major_formatter("{x:,.0f}")
    return finish(ax, "From state → to state", "Pairs of inspections", legend_columns=3)


def backtest_calibration(fit: DeteriorationFit, since: When | None = None, *, ax: Axes | None = None) -> Axes:
    """How often withheld inspections were worse than the one before, against what each model forecast."""
    ax, table = axes(ax), fit._backtest(since).calibration
    for (name, rows), colour in zip(table.groupby("model", sort=False), [GREY, "#e69f00", BLUE, RED], strict=False):
        error = 1.645 * np.sqrt(rows.observed * (1 - rows.observed) / rows.cases)
        ax.errorbar(rows.forecast, rows.observed, error, fmt="o", ms=4, lw=1, color=colour, label=name.capitalize())
    top = min(1.0, 1.15 * table[["forecast", "observed"]].max(axis=None))
    ax.plot([0, top], [0, top], color=DARK, lw=1)
    ax.set(xlim=(0, top), ylim=(0, top))
    return finish(ax, "Forecast probability of a worse grade", "Share that were worse", legend_columns=4)
