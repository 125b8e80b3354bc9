"""Plots of a surrogate. A field is drawn on the mesh if the runs came with one, and otherwise against its locations."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.ticker import MaxNLocator

from infrabayes.errors import InputError
from infrabayes.mechanics.compiling import Floats
from infrabayes.models.surrogate import SurrogateFit
from infrabayes.models.surrogate.fit import Z90, Distributions
from infrabayes.models.surrogate.space import Point
from infrabayes.reports.plots.style import BLUE, DARK, GREY, RED, axes, finish, literal

_MOST_LINES = 30


def _draw(fit: SurrogateFit, field: str, values: Floats, label: str, ax: Axes) -> Axes:
    mesh, (label,) = fit._parts.mesh, literal([label], 60)
    own = mesh.get(f"of_{fit._reduced.number(field)}")
    if not mesh or (own is None and len(values) != len(mesh["nodes"])):
        ax.plot(values, color=BLUE, lw=1, marker="o" if len(values) < 60 else "", ms=3)
        return finish(ax, "Location", label)
    corners, peak = mesh["nodes"][mesh["elements"]], abs(values).max() or 1.0
    ax.add_collection(PolyCollection(list(corners), facecolor="#f1f3f5", edgecolor="#c8cdd2", lw=0.3))
    shown, colours = (corners, values[mesh["elements"]].mean(axis=1)) if own is None else (corners[own], values)
    signed = values.min() < -0.02 * peak
    cells = PolyCollection(list(shown), cmap="RdBu_r" if signed else "viridis", edgecolor="#00000030", lw=0.3)
    cells.set_array(colours)
    cells.set_clim(-peak if signed else 0, peak)
    ax.add_collection(cells)
    ax.autoscale_view()
    ax.set_aspect("equal")
    bar = ax.figure.colorbar(cells, ax=ax, location="top", shrink=0.45, aspect=30, pad=0.04, ticks=MaxNLocator(4))
    finish(bar.ax, label, "").grid(visible=False)
    finish(ax, "", "").grid(visible=False)
    return ax


def surrogate_field(
    fit: SurrogateFit,
    field: str | None = None,
    *,
    at: Point | None = None,
    time: float | None = None,
    error: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """The predicted field, or the surrogate's `error` in it, at one time: by default the last."""
    field, step = fit._place(field, 0)[0], fit._step(time)
    name = f"{field}_sd" if error else field
    values = fit._snapshot(field, step, at)[error]
    return _draw(fit, field, values, name if fit._time is None else f"{name} at time {fit._time[step]:g}", axes(ax))


def mode_shape(fit: SurrogateFit, mode: int = 1, field: str | None = None, *, ax: Axes | None = None) -> Axes:
    """One field's part of a mode, scaled to a peak of 1."""
    shapes = fit._reduced.shapes(field := fit._place(field, 0)[0])
    if mode not in range(1, shapes.shape[1] + 1):
        raise InputError(f"The modes are numbered from 1 to {shapes.shape[1]}, not {mode!r}.")
    shape = shapes[:, mode - 1]
    return _draw(fit, field, shape / (abs(shape).max() or 1), f"Mode {mode}, {field}", axes(ax))


def mode_histories(fit: SurrogateFit, modes: int = 3, *, ax: Axes | None = None) -> Axes:
    """The first modes' amplitudes: bold in the central run, and faint in the others."""
    ax, amplitudes, time = axes(ax), fit._reduced.amplitudes, _times(fit)
    for mode in range(min(modes, amplitudes.shape[1])):
        label = f"Mode {mode + 1} ({fit._reduced.contributions[mode]:.1%})"
        ax.plot(time, amplitudes[:_MOST_LINES, mode].T, color=f"C{mode}", lw=0.5, alpha=0.3)
        ax.plot(time, amplitudes[fit._space.central, mode], color=f"C{mode}", lw=1.5, label=label)
    return finish(ax, "Time", "Amplitude", 4)


def _times(fit: SurrogateFit) -> Floats:
    if fit._time is None:
        raise InputError("These fields are static, so they have no history. Plot the field itself.")
    return fit._time


def surrogate_history(
    fit: SurrogateFit,
    field: str | None = None,
    location: int | None = None,
    *,
    at: Point | None = None,
    inputs: Distributions | None = None,
    ax: Axes | None = None,
) -> Axes:
    """One response with its 90% band, `at` a point or over uncertain `inputs`; and the runs, as the modes give them."""
    time, ax, response = _times(fit), axes(ax), fit._response(field, location)
    lines = ax.plot(time, response.values[:_MOST_LINES].T, color=GREY, lw=0.5, zorder=1)
    lines[0].set_label("The runs")
    if inputs is None:
        table = fit.history(field, location, at)
        mean, sd = table["mean"].to_numpy(), table.sd.to_numpy()
    else:
        weights, rows, variance = fit._uncertain(inputs).moments
        mean, sd = weights @ response.values, response.error(np.array([variance]))[0]
        total = Z90 * np.sqrt(sd**2 + ((rows @ response.values) ** 2).sum(axis=0))
        ax.fill_between(time, mean - total, mean + total, color=RED, alpha=0.15, lw=0, label="With the inputs' scatter")
    ax.fill_between(time, mean - Z90 * sd, mean + Z90 * sd, color=BLUE, alpha=0.3, lw=0, label="The surrogate's error")
    ax.plot(time, mean, color=BLUE, lw=1.3, label="Prediction")
    return finish(ax, "Time", "{} at location {}".format(*literal(fit._place(field, location))), 4)


def surrogate_exceedance(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """The probability of passing a limit over time, from `fit.exceedance`: Figure 5.2 of the paper."""
    ax = axes(ax)
    ax.plot(table.time, table.cumulative, color=RED, label="At any time so far")
    ax.plot(table.time, table.probability, color=BLUE, lw=1.2, label="At that time")
    ax.plot(table.time, table.inputs_only, color=DARK, lw=0.8, ls=":", label="Without the surrogate's error")
    ax.set_ylim(bottom=0)
    return finish(ax, "Time", "Probability beyond the limit", 3)


def wall_displacement(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Each caisson's displacement and its 90% interval, from `fit.along_wall`: Figure 5.1 of the paper."""
    ax, edges = axes(ax), np.arange(len(table) + 1) + 0.5
    ax.stairs(table["mean"], edges, baseline=None, color=BLUE, lw=2)
    ax.errorbar(edges[1:] - 0.5, table["mean"], Z90 * table.sd, fmt="none", color=DARK, lw=0.8, capsize=3)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return finish(ax, "Caisson", "Displacement")
