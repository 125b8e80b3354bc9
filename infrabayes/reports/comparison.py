"""Models of one data set side by side: their ranking, and what each makes of the engineering answer."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from infrabayes._version import __version__
from infrabayes.data.storage import PathLike, staged
from infrabayes.diagnostics import comparison
from infrabayes.errors import InputError, counted, listing, warn
from infrabayes.inference.nuts import require_whole
from infrabayes.inference.progress import working
from infrabayes.models.fits import Fit
from infrabayes.reports.files import write_table, write_text
from infrabayes.reports.page import Block, Listing, Page, grid, number, picture, ranges
from infrabayes.reports.plots.style import BLUE, DARK, finish, literal

_CRITERIA = {"aic": "AIC", "waic": "WAIC", "log_evidence": "Log evidence", "log_evidence_mcse": "Its Monte Carlo error"}
_SHOWN = 60


@dataclass(frozen=True, eq=False)
class Comparison:
    fits: Mapping[str, Fit]
    scores: comparison.Scores
    ranking: pd.DataFrame
    answers: pd.DataFrame
    warnings: list[str]


def compare(fits: Mapping[str, Fit], path: PathLike | None = None, *, refits: int = 5) -> pd.DataFrame:
    """Rank fits of the same data, by name, best first. With a `path`, write the HTML report too.

    `score` is a log predictive density, as `attrs["measure"]` says, and `difference_se` the standard error of its
    `difference` from the best. Assets, cores or tests whose Pareto k is high are `refitted` without themselves, in at
    most so many `refits` of each model; any left over are `unreliable`. The chief `answer` of each model comes last.
    """
    found = compared(fits, refits)
    if path is not None:
        write_text(path, page(found).html())
    return found.ranking


def compared(fits: Mapping[str, Fit], refits: int) -> Comparison:
    require_whole("refits", refits, 0)
    if not (isinstance(fits, Mapping) and len(fits) > 1 and all(isinstance(fit, Fit) for fit in fits.values())):
        raise InputError('Give two fits or more, by name, as in compare({"pooled": a, "mixed": b}).')
    fits = {str(name): fit for name, fit in fits.items()}
    if len(kinds := {type(fit): f"{name} is a {type(fit).__name__}" for name, fit in fits.items()}) > 1:
        raise InputError(f"Fits of different workflows have different data: {listing(kinds.values())}.")
    comparison.require_same_data({name: fit._scored_data() for name, fit in fits.items()}, next(iter(kinds))._SAME_DATA)
    with working("Comparing", True):
        scores = {name: fit._scores(refits) for name, fit in fits.items()}
        ranking, first = comparison.ranking(scores), next(iter(scores.values()))
        answers = pd.concat({name: fits[name]._headline() for name in ranking.index}, names=["model", None])
    answers = answers.reset_index("model").reset_index(drop=True)
    ranking["converged"] = [fits[name].converged for name in ranking.index]
    ranking = ranking.join(answers.drop_duplicates("model").set_index("model").rename(columns={"quantity": "answer"}))
    ranking.attrs["measure"] = first.measure

    warnings = []
    if len(failed := ranking.index[~ranking.converged]):
        warnings.append(f"{listing(failed)} has not converged, so its place cannot be trusted.")
    for name, count in ranking.unreliable[ranking.unreliable > 0].items():
        warnings.append(f"The score of {name} is unreliable for {counted(count, first.unit)}. Allow more --refits.")
    if len(first.units) < 20:
        warnings.append(f"With only {counted(len(first.units), first.unit)}, the standard errors are rough.")
    for message in warnings:
        warn(message)
    for text in dict.fromkeys(text for fit in fits.values() for text in fit.audit.warnings):
        whose = [name for name, fit in fits.items() if text in fit.audit.warnings]
        warnings.append(text if len(whose) == len(fits) else f"{listing(whose)}: {text}")
    return Comparison(fits, first, ranking, answers, warnings)


def write_comparison(found: Comparison, folder: Path) -> Page:
    shown = page(found)
    summary = {"version": __version__, "measure": found.scores.measure, "best": found.ranking.index[0]}
    summary |= {"checks_passed": shown.converged, "answer": shown.answer, "warnings": shown.warnings}
    with staged(folder) as staging:
        write_table(staging / "comparison.csv", found.ranking.reset_index())
        write_table(staging / "answers.csv", found.answers)
        write_text(staging / "summary.json", json.dumps(summary, indent=2, ensure_ascii=False) + "\n")
        write_text(staging / "report.html", shown.html())
    return shown


def page(found: Comparison) -> Page:
    table, scores = found.ranking, found.scores
    columns = {"Model": table.index, "Score": table.score.map("{:,.1f}".format)}
    columns["Against the best"] = ["", *map(_gap, list(table.itertuples())[1:])]
    columns |= {label: table[name].map("{:,.1f}".format) for name, label in _CRITERIA.items() if name in table}
    columns |= {"Refitted": table.refitted, "Unreliable": table.unreliable} if "waic" in table else {}
    ranked: list[Block] = [
        f"The score is summed over the {scores.unit}s. Its measure: {scores.measure}. "
        "A higher score is better, and a difference of under two standard errors may be chance."
        + (" A lower AIC or WAIC is better; they are given for those who must quote them." * ("waic" in table)),
        grid(columns),
        picture(lambda ax: _plot_gaps(table, ax), "Bars reach two standard errors.", _height(table)),
    ]
    cells = found.answers.assign(text=_texts(found.answers))
    cells = cells.pivot(index="quantity", columns="model", values="text").reindex(cells.quantity.unique()[:_SHOWN])
    answered: list[Block] = [
        picture(lambda ax: _plot_answers(table, ax), "With 90% intervals, where there are any.", _height(table)),
        grid({" ": cells.index, **{name: cells[name] for name in table.index}}),
    ]
    models: list[Block] = []
    for name in table.index:
        models += [f"{name}:", Listing(repr(found.fits[name].model))]
    sections = {"Ranking": ranked, "The answer by each model": answered, "The models": models}
    subtitle = f"{counted(len(table), 'model')} of {counted(len(scores.units), scores.unit)}"
    return Page("Model comparison", subtitle, _answer(found), found.warnings, bool(table.converged.all()), sections)


def _answer(found: Comparison) -> list[str]:
    table, best = found.ranking, found.ranking.index[0]
    noise = table.log_evidence_mcse.fillna(0) if "one-step" in found.scores.measure else 0 * table.score
    clear = (table.difference < -2 * np.hypot(table.difference_se.fillna(1), np.hypot(noise, noise.iloc[0])))[1:]
    sentences = [f"{best} predicts best." if clear.all() else f"{best} ranks first, but the data cannot settle it."]
    for row, behind in zip(list(table.itertuples())[1:], clear, strict=True):
        sentences.append(
            f"{row.Index} scores {_gap(row)} against it, which {'is clear' if behind else 'may be chance'}."
        )
    for answer, rows in table.groupby("answer", sort=False):
        said = (f"{text} by {name}" for name, text in zip(rows.index, _texts(rows), strict=True))
        sentences.append(f"{answer[0].upper()}{answer[1:]}: {'; '.join(said)}.")
    return sentences


def _gap(row: pd.Series) -> str:
    return f"{row.difference:,.1f}" + (f" ± {row.difference_se:,.1f}" if np.isfinite(row.difference_se) else "")


def _texts(rows: pd.DataFrame) -> list[str]:
    spans = zip(rows.value, rows.lower, ranges(rows, "value"), strict=True)
    return [number(value) if np.isnan(lower) else text for value, lower, text in spans]


def _height(table: pd.DataFrame) -> float:
    return 1.2 + 0.4 * len(table)


def _plot_rows(table: pd.DataFrame, centre: pd.Series, lower: pd.Series, upper: pd.Series, ax: Axes) -> None:
    places = np.arange(len(table))
    ax.hlines(places, lower, upper, color=BLUE, lw=2)
    ax.scatter(centre, places, color=DARK, zorder=3)
    ax.set_yticks(places, literal(table.index))
    ax.set_ylim(len(table) - 0.5, -0.5)


def _plot_gaps(table: pd.DataFrame, ax: Axes) -> Axes:
    reach = 2 * table.difference_se
    _plot_rows(table, table.difference, table.difference - reach, table.difference + reach, ax)
    ax.axvline(0, color=DARK, lw=0.8)
    return finish(ax, "Score against the best", "", legend_columns=0)


def _plot_answers(table: pd.DataFrame, ax: Axes) -> Axes:
    alike = table[table.answer == table.answer.iloc[0]]
    _plot_rows(alike, alike.value, alike.lower, alike.upper, ax)
    return finish(ax, literal([alike.answer.iloc[0]], 90)[0], "", legend_columns=0)
