"""Plots of one plate of a settlement fit."""

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from scipy import special

from infrabayes.data.plates import Day, days_of
from infrabayes.errors import InputError, listing
from infrabayes.models.settlement import SettlementFit
from infrabayes.reports.plots.style import BLUE, DARK, GREY, RED, axes, finish, literal

METHODS = {"infrabayes": ("infrabayes", BLUE), "hyperbolic": ("Hyperbolic", "#009e73"), "asaoka": ("Asaoka", "#cc79a7")}


def _rows(fit: SettlementFit) -> pd.DataFrame:
    if len(names := fit.plates.rows.plate.unique()) > 1:
        raise InputError(f"A plot shows one plate. Choose it with fit.plate(name), from {listing(names)}.")
    return fit.plates.rows


def _days_label(fit: SettlementFit) -> str:
    return f"Days from {fit.plates.origin}" if fit.plates.origin else "Day"


def settlement_forecast(
    fit: SettlementFit, *, until: Day | None = None, limit: float | None = None, ax: Axes | None = None
) -> Axes:
    """The readings, the fill, the forecast with its 90% band, and the two classical forecasts.

    By default it runs as far again as the record, or a little past the plan.
    """
    rows, ax = _rows(fit), axes(ax)
    readings = rows.dropna(subset="settlement")
    first, last = rows.time.iloc[0], readings.time.iloc[-1]
    end = max(2 * last - first, first + 1.2 * (rows.time.iloc[-1] - first), first + 100)
    end = end if until is None else max(days_of(fit.plates, [until])[0], last)
    days = np.union1d(np.linspace(readings.time.iloc[0], end, 150), rows.time[rows.time.between(last, end)])
    band, classical = fit.forecast(days), fit.classical(days[days >= last])
    future = band[band.time >= last]

    ax.fill_between(future.time, future.lower, future.upper, color=BLUE, alpha=0.22, lw=0, label="90% band")
    ax.plot(future.time, future["median"], color=BLUE, lw=2, label="Forecast")
    ax.plot(readings.time, readings.settlement, ".", color=DARK, ms=5 if len(readings) < 100 else 3, label="Readings")
    for method in ("hyperbolic", "asaoka"):
        if classical[method].notna().any():
            ax.plot(classical.time, classical[method], "--", color=METHODS[method][1], lw=1.2, label=METHODS[method][0])
    if limit is not None:
        ax.axhline(limit, color=RED, lw=1.2, label="Limit")
    top, bottom = min(0, readings.settlement.quantile(0.02), future.lower.min()), max(future.upper.max(), limit or 0)
    span = max(bottom, readings.settlement.quantile(0.98)) - top
    ax.set(xlim=(first - 0.01 * (end - first), end), ylim=(top + 1.05 * span, top - 0.05 * span))
    if band.fill.max() > 0:
        # The fill stands above the settlement, on the same time axis, as on a site's own chart.
        ax.set_ylim(top=top - 0.4 * span)
        ax.set_yticks([tick for tick in ax.get_yticks() if top - 0.03 * span <= tick <= top + 1.05 * span])
        above = ax.inset_axes((0, 0.75, 1, 0.25), sharex=ax)
        history = fit.forecast(np.union1d(np.linspace(first, end, 100), rows.time[rows.time <= end]))
        above.fill_between(history.time, history.fill, color=GREY, alpha=0.5, lw=0)
        above.set_ylim(0, 1.15 * history.fill.max())
        above.tick_params(labelbottom=False, bottom=False, left=False, labelleft=False, right=True, labelright=True)
        above.yaxis.set_label_position("right")
        finish(above, "", "Fill (m)")
    return finish(ax, _days_label(fit), "Settlement (m)", legend_columns=6)


def settlement_history(
    fit: SettlementFit, *, limit: float | None = None, until: Day | None = None, ax: Axes | None = None
) -> Axes:
    """How each reading moved the probability of passing `limit` by `until` or, with no limit, the forecast for then."""
    _rows(fit)
    return draw_history(fit, fit.history(limit, until), limit, axes(ax))


def draw_history(fit: SettlementFit, history: pd.DataFrame, limit: float | None, ax: Axes) -> Axes:
    if limit is not None:
        ax.plot(history.time, history.probability, ".-", color=RED, ms=4, lw=1)
        ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
        ax.set_ylim(-0.03, 1.03)
        return finish(ax, f"Latest reading ({_days_label(fit).lower()})", f"Probability of more than {limit:g} m")
    ax.fill_between(history.time, history.lower, history.upper, color=BLUE, alpha=0.22, lw=0, label="90% interval")
    ax.plot(history.time, history["median"], ".-", color=BLUE, ms=4, lw=1, label="Median")
    later = history.iloc[len(history) // 4 :]
    ax.set_ylim(1.1 * min(later.upper.max(), 3 * abs(later["median"]).max()), min(0, later.lower.min()))
    return finish(ax, f"Latest reading ({_days_label(fit).lower()})", "Final settlement (m)", 2)


def settlement_parameters(fit: SettlementFit, *, ax: Axes | None = None) -> Axes:
    """Each parameter's posterior on the scale of its prior: a short bar is a parameter that the readings have fixed."""
    _rows(fit)
    ax, names = axes(ax), fit.parameters().parameter
    scores = fit.idata["sample_stats"]["point"].to_numpy()[0, :, : len(names)]
    low, middle, high = np.quantile(scores, [0.05, 0.5, 0.95], axis=0)
    places, edge = np.arange(len(names)), special.ndtri(0.95)
    ax.axvspan(-edge, edge, color=GREY, alpha=0.25, lw=0, label="Prior, 90%")
    ax.hlines(places, low, high, color=BLUE, lw=2.5, label="Posterior, 90%")
    ax.scatter(middle, places, color=BLUE, zorder=3)
    ax.set_yticks(places, literal(names))
    ax.set_ylim(len(names) - 0.4, -0.6)
    return finish(ax, "Standard deviations from the prior's median", "", legend_columns=2)


def settlement_backtest(fit: SettlementFit, *, ax: Axes | None = None) -> Axes:
    """The mean error of each method on the readings after each cut."""
    _rows(fit)
    ax, scores = axes(ax), fit.backtest()
    cuts = scores.cut.unique()
    for offset, (method, (label, colour)) in zip((-0.26, 0, 0.26), METHODS.items(), strict=True):
        errors = 1000 * scores.error[scores.method == method].to_numpy(float)
        bars = ax.bar(np.arange(len(cuts)) + offset, np.nan_to_num(errors), 0.24, color=colour, label=label)
        ax.bar_label(bars, ["none" if np.isnan(error) else f"{error:.0f}" for error in errors], fontsize=9)
    ax.set_xticks(np.arange(len(cuts)), [f"Day {cut:g}" for cut in cuts])
    return finish(ax, "Last reading used", "Mean error on later readings (mm)", legend_columns=3)
