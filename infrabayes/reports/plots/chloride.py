"""Plots of a chloride fit. Where a fit has several groups, `group` names one."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import special

from infrabayes.errors import InputError, choices
from infrabayes.models.chloride import ChlorideFit
from infrabayes.models.chloride.classical import Replicates
from infrabayes.models.chloride.fit import USUAL_BETA, Numbers, ages_of
from infrabayes.models.chloride.limits import LIMIT_STATES
from infrabayes.reports.plots.style import BLUE, DARK, GREY, RED, axes, finish, plain_log_ticks

_COLOURS = BLUE, "#009e73", "#cc79a7"


def _group(fit: ChlorideFit, group: str | None) -> str:
    groups = fit._sample.groups
    if group is None and len(groups) == 1:
        return groups[0]
    if str(group) not in groups:
        raise InputError(f"Name the group to plot (group=...). {choices(str(group), groups)}")
    return str(group)


def chloride_profiles(
    fit: ChlorideFit, group: str | None = None, *, at: Numbers | None = None, ax: Axes | None = None
) -> Axes:
    """The readings, and the band of true profiles at each age: by default at the last inspection and 50 years on."""
    ax, group, sample = axes(ax), _group(fit, group), fit._sample
    bands = fit.profiles(sample.age(group) + np.array([0, 50]) if at is None else ages_of(at))
    bands, rows = bands[bands.group == group], fit.cores.rows[fit.cores.rows.group == group].dropna(subset="chloride")
    for k, (age, band) in enumerate(bands.groupby("age")):
        colour = _COLOURS[k % len(_COLOURS)]
        ax.fill_between(band.depth, band.lower, band.upper, color=colour, alpha=0.15, lw=0)
        ax.plot(band.depth, band["median"], color=colour, label=f"At {age:.3g} years")
    for _, core in rows.sort_values("depth").groupby(["core", "age"]):
        ax.plot(core.depth, core.chloride, color=GREY, lw=0.6, zorder=1)
    for sign, marker, label in ((0, "o", "Readings"), (-1, "v", "Below"), (1, "^", "Above")):
        if len(shown := rows[rows.censored == sign]):
            face = "white" if sign else DARK
            ax.plot(shown.depth, shown.chloride, marker, color=DARK, mfc=face, ms=3.5, mew=0.7, label=label)
    low, deepest = rows.chloride.min() if len(rows) else bands.lower.min(), max(rows.bottom, default=0.0)
    if sample.site.cover is not None:
        ax.axhline(fit.threshold, color=RED, lw=1.2, label="Threshold")
        ax.axvline(sample.cover(group), color=RED, lw=1.2, ls="--", label="Cover")
        low, deepest = min(low, fit.threshold / 2), max(deepest, 1.25 * sample.cover(group))
    top = max([bands.upper.max(), *rows.chloride])
    ax.set(yscale="log", ylim=(low / 2, 1.3 * top), xlim=(0, min(1.03 * deepest or np.inf, bands.depth.max())))
    plain_log_ticks(ax.yaxis)
    return finish(ax, "Depth (mm)", f"Chloride ({fit.cores.unit.replace('3', '³')})", 6)


def chloride_reliability(
    fit: ChlorideFit, group: str | None = None, *, beta: float = USUAL_BETA, ax: Axes | None = None
) -> Axes:
    """The probability of each limit state over time, after the data and (dotted) before them."""
    ax, group, table = axes(ax), _group(fit, group), fit.reliability()
    table = table[table.group == group]
    for (state, rows), colour in zip(table.groupby("limit_state"), _COLOURS, strict=True):
        ax.plot(rows.age, rows.posterior, color=colour, label=LIMIT_STATES[state].capitalize())
        ax.plot(rows.age, rows.prior, color=colour, ls=":", lw=1.2)
    ax.plot([], [], color=GREY, ls=":", label="Before the data")
    ax.axhline(special.ndtr(-beta), color=RED, lw=1.2, label=f"Target, β = {beta:g}")
    ax.axvline(fit._sample.age(group), color=DARK, lw=0.8, ls="--", label="Last inspection")
    floor = min(1e-4, special.ndtr(-beta) / 10, max(table.posterior.max() / 1000, 1e-7))
    ax.set(yscale="log", ylim=(floor, 1.2), xlim=(0, table.age.max()))
    return finish(ax, "Age (years)", "Probability", 3)


def chloride_importance(
    fit: ChlorideFit, group: str | None = None, *, limit_state: int = 1, at: float | None = None, ax: Axes | None = None
) -> Axes:
    """Each variable's share in a limit state."""
    ax, table = axes(ax), fit.importance(limit_state, at)
    table = table[table.group == _group(fit, group)][::-1]
    ax.barh(table.variable.str.replace("_", " "), table.share.fillna(0), color=BLUE, height=0.6)
    ax.xaxis.set_major_formatter("{x:.0%}")
    ax.set_xlim(0, 1)
    return finish(ax, f"Share in whether {LIMIT_STATES[limit_state]} by {table.age.iloc[0]:.3g} years", "")


def replicate_scatter(replicates: Replicates, *, ax: Axes | None = None) -> Axes:
    """Replicate readings on lognormal probability paper, from `fit.replicates()`."""
    ax, residuals = axes(ax), np.sort(replicates.residuals.residual)
    scores = special.ndtri((np.arange(len(residuals)) + 0.5) / len(residuals))
    ax.plot(np.exp(residuals), scores, "o", color=BLUE, ms=3, label="Readings")
    label = f"Lognormal, size {replicates.error_size:.2f}"
    ax.plot(np.exp(replicates.error_size * scores[[0, -1]]), scores[[0, -1]], color=DARK, lw=1, label=label)
    levels = np.array([0.01, 0.1, 0.5, 0.9, 0.99])
    ax.set_yticks(special.ndtri(levels), [f"{level:.0%}" for level in levels])
    ax.set_xscale("log")
    plain_log_ticks(ax.xaxis)
    return finish(ax, "Reading ÷ geometric mean of its depth", "Cumulative probability", 2)


def replicate_correlation(replicates: Replicates, *, ax: Axes | None = None) -> Axes:
    """The correlation between two depths of replicate cores against their distance, from `fit.replicates()`."""
    ax, pairs, length = axes(ax), replicates.correlations, replicates.correlation_length
    distances = np.linspace(0, 1.05 * max(pairs.distance, default=40), 100)
    ax.plot(pairs.distance, pairs.correlation, "o", color=BLUE, ms=4, label="Pairs of depths")
    ax.plot(distances, np.exp(-distances / length), color=DARK, lw=1, label=f"exp(−distance / {length:.0f} mm)")
    ax.set(xlim=(0, distances[-1]), ylim=(min([0, *pairs.correlation]) - 0.05, 1.05))
    return finish(ax, "Distance between slices (mm)", "Correlation", 2)


def error_cases(cases: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """The paper's Figure 11 or, for a sweep of sizes, its Figure 12; from `fit.error_cases()`, at its first age."""
    ax, cases, sweep = axes(ax), cases[cases.age == cases.age.iloc[0]], cases.case.nunique() == 1
    for (state, rows), colour in zip(cases.groupby("limit_state"), _COLOURS, strict=True):
        label = LIMIT_STATES[state].capitalize()
        if sweep:
            ax.plot(rows.error_size, rows.ratio, "o-", ms=3, color=colour, label=label)
        else:
            ax.bar(rows.case + 0.25 * (state - 2), rows.ratio, 0.25, color=colour, label=label)
    ax.axhline(1, color=DARK, lw=0.8)
    ax.set_ylim(bottom=0)
    return finish(ax, "Size of the lognormal error" if sweep else "Case", "Probability after ÷ before the data", 3)
