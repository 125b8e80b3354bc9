"""The look that all plots share. It changes none of the user's Matplotlib settings."""

from collections.abc import Iterable
from functools import cache
from importlib.metadata import distribution

import matplotlib as mpl
from matplotlib import font_manager, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis

BLUE, RED, GREY, DARK = "#0072b2", "#d55e00", "#9aa3ab", "#222a31"


@cache
def _japanese_font() -> str:
    # Importing matplotlib_fontja would make its font the default for every plot in the process.
    path = str(distribution("matplotlib-fontja").locate_file("matplotlib_fontja/fonts/ipaexg.ttf"))
    font_manager.fontManager.addfont(path)
    return font_manager.FontProperties(fname=path).get_name()


def axes(ax: Axes | None) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(7.5, 4.4), layout="constrained")[1]
    return ax


def literal(labels: Iterable[object], longest: int = 32) -> list[str]:
    """The user's text, safe from being read as mathematics."""
    texts = [str(label) for label in labels]
    return [(text if len(text) <= longest else f"{text[: longest - 1]}…").replace("$", r"\$") for text in texts]


def plain_log_ticks(axis: Axis) -> None:
    low, high = sorted(axis.get_view_interval())
    axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 1000 * low else (1,)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(ticker.NullFormatter())


def finish(ax: Axes, xlabel: str, ylabel: str, legend_columns: int = 0) -> Axes:
    """Label the axes, and let Japanese fall back to a font that has it."""
    fonts = [*mpl.rcParams["font.family"], _japanese_font()]
    ax.set_xlabel(xlabel, fontfamily=fonts)
    ax.set_ylabel(ylabel, fontfamily=fonts)
    ax.title.set_fontfamily(fonts)
    ax.tick_params(labelfontfamily=fonts)
    for text in ax.texts:
        text.set_fontfamily(fonts)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#e6e9ec", linewidth=0.7)
    ax.set_axisbelow(True)
    if legend_columns:
        prop = {"family": fonts, "size": 9}
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1.01), ncols=legend_columns, frameon=False, prop=prop)
    return ax
