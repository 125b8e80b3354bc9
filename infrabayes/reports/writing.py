"""Writing the report, and the folder of results."""

import inspect
import json
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

import pandas as pd

from infrabayes._version import __version__
from infrabayes.data.storage import PathLike, staged, write_netcdf
from infrabayes.errors import InputError, choices
from infrabayes.models.chloride import ChlorideFit
from infrabayes.models.deterioration import DeteriorationFit
from infrabayes.models.fits import Fit
from infrabayes.models.settlement import SettlementFit
from infrabayes.models.staging import StagingFit
from infrabayes.models.surrogate import SurrogateFit
from infrabayes.reports import chloride, deterioration, settlement, staging, surrogate
from infrabayes.reports.files import write_table, write_text
from infrabayes.reports.page import Page, criticism_blocks

# Each has `Findings`, `page`, `summary` and `TABLES`, and may have `DATASETS`.
_WORKFLOWS: dict[type, ModuleType] = {
    ChlorideFit: chloride,
    DeteriorationFit: deterioration,
    SettlementFit: settlement,
    StagingFit: staging,
    SurrogateFit: surrogate,
}
_SHARED: dict[str, Callable[[Fit], pd.DataFrame]] = {
    "audit": lambda fit: fit.audit.entries,
    "checks": lambda fit: fit.check(),
    "predictive_check": Fit.predictive_check,
    "prior_sensitivity": Fit.prior_sensitivity,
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
    write_text(path, _page(workflow, found, title).html())
    return Path(path)


def table_files(kind: type) -> list[str]:
    return [f"{name}.csv" for name in (*_WORKFLOWS[kind].TABLES, *_SHARED)]


def write_results(
    fit: Fit,
    folder: Path,
    title: str | None = None,
    save: bool = True,
    more: Mapping[str, pd.DataFrame] | None = None,
    /,
    **questions: Any,
) -> Page:
    """The fit, the report, the summary, every table and any `more`: all of them, or none.

    A table that does not apply has only its header, so none is stale. If only the fit can be had, it is kept aside.
    """
    with staged(folder) as staging:
        if save:
            fit.save(staging / "fit.nc")
        try:
            for name, table in (more or {}).items():
                write_table(staging / name, table)
            return _write_findings(fit, staging, title, questions)
        except BaseException as error:
            if save:
                (staging / "fit.nc").replace(kept := folder / "unreported-fit.nc")
                error.add_note(f"The new fit is kept as {kept}, for `infrabayes report`.")
            raise


def _write_findings(fit: Fit, folder: Path, title: str | None, questions: dict[str, Any]) -> Page:
    workflow, found = _findings(fit, questions)
    page = _page(workflow, found, title)
    for name, answer in workflow.TABLES.items():
        write_table(folder / f"{name}.csv", answer(found))
    for name, shared in _SHARED.items():
        write_table(folder / f"{name}.csv", shared(fit))
    for name, answer in getattr(workflow, "DATASETS", {}).items():
        write_netcdf(folder / f"{name}.nc", answer(found))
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


def _page(workflow: ModuleType, found: Any, title: str | None) -> Page:
    page = workflow.page(found, title)
    blocks = criticism_blocks(found.fit.predictive_check(), found.fit.prior_sensitivity())
    return replace(page, sections={**page.sections, "Checks": [*page.sections.get("Checks", ()), *blocks]})


def _findings(fit: Fit, questions: dict[str, Any]) -> tuple[ModuleType, Any]:
    if type(fit) not in _WORKFLOWS:
        raise InputError(f"A report is made from a fit, not from {type(fit).__name__}. Use model.fit or load.")
    workflow = _WORKFLOWS[type(fit)]
    asked = {name: value for name, value in questions.items() if value is not None}
    known = list(inspect.signature(workflow.Findings).parameters)[1:]
    for name in asked.keys() - known:
        raise InputError(f"The report of a {type(fit).__name__} takes no {name!r}. {choices(name, known)}")
    return workflow, workflow.Findings(fit, **asked)
