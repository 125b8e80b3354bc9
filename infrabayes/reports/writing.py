"""Writing the report, and the folder of results."""

import inspect
import json
from pathlib import Path
from types import ModuleType
from typing import Any

import pandas as pd

from infrabayes._version import __version__
from infrabayes.data.storage import PathLike, replacing
from infrabayes.errors import InputError, choices
from infrabayes.models.chloride import ChlorideFit
from infrabayes.models.deterioration import DeteriorationFit
from infrabayes.models.loading import Fit
from infrabayes.models.settlement import SettlementFit
from infrabayes.models.staging import StagingFit
from infrabayes.models.surrogate import SurrogateFit
from infrabayes.reports import chloride, deterioration, settlement, staging, surrogate
from infrabayes.reports.page import Page

# Each has `Findings`, `page`, `summary` and `TABLES`, and may have `DATASETS`.
_WORKFLOWS: dict[type, ModuleType] = {
    ChlorideFit: chloride,
    DeteriorationFit: deterioration,
    SettlementFit: settlement,
    StagingFit: staging,
    SurrogateFit: surrogate,
}


def report(fit: Fit, path: PathLike, *, title: str | None = None, **questions: Any) -> Path:
    """Write one self-contained HTML page. The keywords are the questions that it answers.

    - Chloride: `at` (ages), `beta` (the target of a service life) and `compare_errors`.
    - Deterioration: `at` (the years to forecast), `to_state` (where a life ends) and `backtest`.
    - Settlement: `at` (days or dates), `limit`, `until`, and `degree`, `residual`, `remove` and `confidence` as in
      `day_reached`.
    - Surrogate: `at` (the inputs to predict for), `field` and `location`; and `inputs`, `limit`, `limit_cov` and `side`
      for a probability of failure.
    """
    workflow, found = _findings(fit, questions)
    write_text(path, workflow.page(found, title).html())
    return Path(path)


def table_files(kind: type) -> list[str]:
    return [f"{name}.csv" for name in (*_WORKFLOWS[kind].TABLES, "audit", "checks")]


def write_results(fit: Fit, folder: Path, title: str | None = None, **questions: Any) -> Page:
    """The report, the summary and every table. A table that does not apply has only its header, so none is stale."""
    workflow, found = _findings(fit, questions)
    page = workflow.page(found, title)
    tables = [*(answer(found) for answer in workflow.TABLES.values()), fit.audit.entries, fit.check()]
    for name, table in zip(table_files(type(fit)), tables, strict=True):
        write_table(folder / name, table)
    for name, answer in getattr(workflow, "DATASETS", {}).items():
        with replacing(folder / f"{name}.nc") as temporary:
            answer(found).to_netcdf(temporary, engine="h5netcdf")
    summary = {
        "workflow": workflow.__name__.rpartition(".")[2],
        "version": __version__,
        "seed": fit.seed,
        "checks_passed": fit.converged,
        "answer": page.answer,
        "warnings": page.warnings,
        **workflow.summary(found),
        "set_aside": fit.audit.counts().to_dict("records"),
        "notes": fit.audit.notes,
    }
    write_text(folder / "summary.json", json.dumps(summary, indent=2, ensure_ascii=False) + "\n")
    write_text(folder / "report.html", page.html())
    return page


def write_table(path: PathLike, table: pd.DataFrame) -> None:
    with replacing(path) as temporary:
        table.to_csv(temporary, index=False, float_format="%.10g", lineterminator="\n", compression=None)


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def _findings(fit: Fit, questions: dict[str, Any]) -> tuple[ModuleType, Any]:
    if type(fit) not in _WORKFLOWS:
        raise InputError(f"A report is made from a fit, not from {type(fit).__name__}. Use model.fit or load.")
    workflow = _WORKFLOWS[type(fit)]
    asked = {name: value for name, value in questions.items() if value is not None}
    known = list(inspect.signature(workflow.Findings).parameters)[1:]
    for name in asked.keys() - known:
        raise InputError(f"The report of a {type(fit).__name__} takes no {name!r}. {choices(name, known)}")
    return workflow, workflow.Findings(fit, **asked)
