"""Plots of a staging fit."""

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes

from infrabayes.errors import InputError
from infrabayes.models.site_files import read_settings
from infrabayes.models.staging import StagingFit
from infrabayes.models.staging.assessment import failure_curve
from infrabayes.models.staging.design import Construction
from infrabayes.reports.page import small_probability
from infrabayes.reports.plots.style import BLUE, DARK, GREY, RED, axes, finish

LEAST = 1e-6


def staging_plan(fit: StagingFit, *, ax: Axes | None = None) -> Axes:
    """The height of the fill over time, with each stage's safety factor and probability of failure."""
    ax, plan = axes(ax), fit.plan()
    starts, span = np.r_[0, plan.wait.cumsum()[:-1]], plan.wait.sum() or 1.0
    times, heights = np.r_[starts.repeat(2), 1.3 * span], np.r_[0, plan.height.repeat(2)]
    ax.fill_between(times, heights, color=BLUE, alpha=0.12, lw=0)
    ax.plot(times, heights, color=BLUE, label="To place")
    if placed := int(plan.placed.sum()):
        ax.plot(times[: 2 * placed], heights[: 2 * placed], color=DARK, lw=2.5, label="Placed")
    for start, row in zip(starts, plan.itertuples(), strict=True):
        text = f"F {row.safety_factor:.2f}, P {small_probability(row.failure_probability, LEAST)}"
        if not row.placed:
            ax.annotate(text, (start, row.height), (4, -11), textcoords="offset points", fontsize=8.5, color=DARK)
    ax.set(xlim=(-0.02 * span, 1.3 * span), ylim=(0, 1.06 * heights[-1]))
    return finish(ax, "Days" if fit._design.in_days else "Time factor", "Height of fill (m)", 2 * bool(placed))


def staging_risk(fit: StagingFit, *, ax: Axes | None = None) -> Axes:
    """The Bayes risk of each sample size, with and without the cost of the tests."""
    ax, table, summary = axes(ax), fit.sampling(), fit.summary()
    ax.plot(table.sample_size, table.bayes_risk, "o-", color=BLUE, ms=4, label="Bayes risk")
    ax.plot(table.sample_size, table.bayes_risk - table.sample_cost, "--", color=GREY, label="Less the tests' cost")
    perfect = summary.risk_without_tests - summary.value_of_perfect_information
    ax.axhline(perfect, color=DARK, lw=0.9, ls=":", label="With perfect information")
    ax.plot(summary.best_sample_size, summary.bayes_risk, "o", color=RED, ms=8, label="Best")
    ax.set_xlim(left=0)
    return finish(ax, "Number of tests", "Expected loss", 4)


def staging_strengths(fit: StagingFit, *, ax: Axes | None = None) -> Axes:
    """The tests, as strengths before filling, and the posterior of their mean."""
    ax, tests, mean = axes(ax), fit._tests, fit.parameters().iloc[0]
    if tests.empty:
        raise InputError("This fit has no tests to plot. Give it strengths.")
    by_depth = tests.depth.notna().all()
    where = tests.depth if by_depth else tests.index + 1
    for sign, marker, label in ((0, "o", "Tests"), (1, ">", "At least"), (-1, "<", "At most")):
        if (shown := tests.censored == sign).any():
            face = "white" if sign else DARK
            ax.plot(tests.initial[shown], where[shown], marker, color=DARK, mfc=face, ms=4, mew=0.8, label=label)
    ax.axvspan(mean.prior_lower, mean.prior_upper, color=GREY, alpha=0.18, lw=0, label="Mean, before the tests")
    ax.axvspan(mean.lower, mean.upper, color=BLUE, alpha=0.4, lw=0, label="Mean, after")
    if fit._design.ground.trend != 0:
        layer, found = np.array(fit._design.ground.layer), fit._evidence
        slope = np.mean(found.slope - found.leverage * mean["median"])
        ax.plot(
            mean["median"] + slope * (layer - (tests.depth - tests.offset).mean()),
            layer,
            color=BLUE,
            lw=1.2,
            label="Trend",
        )
    ax.set_xlim(left=min(0, tests.initial.min()))
    ax.invert_yaxis()
    return finish(ax, "Undrained strength (kPa)", "Depth (m)" if by_depth else "Test", 6)


def stability_chart(settlement: Iterable[float], lateral: Iterable[float], *, ax: Axes | None = None) -> Axes:
    """Settlement at the centre against the toe's lateral displacement over it, in metres and in order of time.

    The failure curve is second-hand and unconfirmed, and so is its unit.
    """
    read = read_settings(Construction, {"settlement": list(settlement), "lateral": list(lateral)}, "The readings")
    ax, (sunk, ratios) = axes(ax), read.path
    along = np.linspace(0, max([1.3, *ratios]) * 1.05, 200)
    ax.fill_between(along, failure_curve(along), 100, color=RED, alpha=0.08, lw=0)
    ax.plot(along, failure_curve(along), color=RED, label="Failure curve (second-hand, unconfirmed; metres assumed)")
    ax.plot(ratios, sunk, "o-", color=BLUE, ms=4, label="Readings")
    ax.plot(ratios[-1:], sunk[-1:], "o", color=DARK, ms=7, label="Latest")
    ax.set(xlim=(0, along[-1]), ylim=(0, max([2.5, *sunk]) * 1.2))
    return finish(ax, "Lateral displacement ÷ settlement", "Settlement (m)", 3)
