"""Writing the report, and the folder of results."""

import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from infrabayes._version import __version__
from infrabayes.data.storage import PathLike, replacing
from infrabayes.errors import InputError
from infrabayes.models.deterioration import DeteriorationFit, benchmarking, effects
from infrabayes.models.deterioration.forecasts import When, forecast_times
from infrabayes.reports import deterioration
from infrabayes.reports.deterioration import Findings
from infrabayes.reports.page import Page

_TABLES: dict[str, Callable[[Findings], pd.DataFrame]] = {
    "hazards": lambda found: found.fit.hazards(),
    "life": lambda found: found.fit.life(),
    "coefficients": lambda found: found.fit.coefficients(),
    "groups": lambda found: found.groups if found.mixed else pd.DataFrame(columns=benchmarking.COLUMNS),
    "repairs": lambda found: found.effects if found.mixed else pd.DataFrame(columns=effects.COLUMNS),
    "forecast": lambda found: found.fit.forecast(found.at),
    "shares": lambda found: found.shares,
    "remaining_life": lambda found: found.remaining,
    "audit": lambda found: found.fit.audit.entries,
    "checks": lambda found: found.checks,
}
TABLE_FILES = [f"{name}.csv" for name in _TABLES]


def report(
    fit: DeteriorationFit,
    path: PathLike,
    *,
    at: When | Sequence[When] | None = None,
    to_state: int | None = None,
    title: str | None = None,
) -> Path:
    """Write one self-contained HTML page. `at` are the years to forecast, and `to_state` is where a life ends."""
    write_text(path, deterioration.page(_findings(fit, at, to_state), title).html())
    return Path(path)


def write_results(
    fit: DeteriorationFit, folder: Path, at: Sequence[When] = (), to_state: int | None = None, title: str | None = None
) -> Page:
    """The report, the summary and every table. A table that does not apply has only its header, so none is stale."""
    found = _findings(fit, at, to_state)
    page = deterioration.page(found, title)
    for name, answer in _TABLES.items():
        table = answer(found)
        write_text(folder / f"{name}.csv", table.to_csv(index=False, float_format="%.10g", lineterminator="\n"))
    write_text(folder / "summary.json", json.dumps(_summary(found, page), indent=2, ensure_ascii=False) + "\n")
    write_text(folder / "report.html", page.html())
    return page


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def _findings(fit: DeteriorationFit, at: When | Sequence[When] | None, to_state: int | None) -> Findings:
    if not isinstance(fit, DeteriorationFit):
        raise InputError(f"A report is made from a fit, not from {type(fit).__name__}. Use model.fit or load.")
    return Findings(fit, forecast_times(at, fit.inspections.records), to_state)


def _summary(found: Findings, page: Page) -> dict[str, Any]:
    fit, data = found.fit, found.fit.inspections
    phi = fit.coefficients().iloc[-1][["mean", "lower", "upper"]].astype(float).to_dict() if found.mixed else None
    return {
        "workflow": "deterioration",
        "version": __version__,
        "seed": fit.seed,
        "checks_passed": fit.converged,
        "answer": page.answer,
        "warnings": page.warnings,
        "states": data.states,
        "assets": data.records.asset.nunique(),
        "inspections": len(data.records),
        "pairs": found.pairs,
        "repairs": {"recorded": int((~data.repairs.inferred).sum()), "inferred": int(data.repairs.inferred.sum())},
        "life": {"to_state": found.to_state, **found.life[["median", "lower", "upper"]].astype(float).to_dict()},
        "phi": phi,
        "information_criteria": found.criteria.to_dict("index"),
        "set_aside": fit.audit.counts().to_dict("records"),
        "notes": fit.audit.notes,
    }
