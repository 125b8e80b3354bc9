"""`infrabayes demo`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from infrabayes.cli.options import Out, Seed
from infrabayes.cli.output import announce, check_writable
from infrabayes.errors import InputError, choices


def _write(path: Path, content: Any) -> None:
    from infrabayes.reports.files import write_text

    write_text(path, content if isinstance(content, str) else content.to_csv(index=False, lineterminator="\n"))


def _toml(settings: dict[str, Any]) -> str:
    def value(item: Any) -> str:
        return f"{{ {', '.join(pairs(item))} }}" if isinstance(item, dict) else json.dumps(item)

    def pairs(table: dict[str, Any]) -> list[str]:
        return [f"{key} = {value(item)}" for key, item in table.items()]

    lines = ["# An imagined site."]
    for key, item in settings.items():
        if isinstance(item, dict | list):
            for table in item if isinstance(item, list) else [item]:
                lines += ["", f"[[{key}]]" if isinstance(item, list) else f"[{key}]", *pairs(table)]
        else:
            lines += pairs({key: item})
    return "\n".join(lines) + "\n"


def _finish(fit: Any, folder: Path, title: str, **questions: Any) -> str:
    from infrabayes.reports.writing import write_results

    announce(write_results(fit, folder, title, **questions), folder)
    return title


def _deterioration(folder: Path, seed: int) -> str:
    import infrabayes as ib

    decks = ib.examples.bridge_decks()
    files = folder / "simulated-inspections.csv", folder / "simulated-repairs.csv"
    for path, table in zip(files, (decks.inspections, decks.repairs), strict=True):
        _write(path, table)
    inspections = ib.read_inspections(files[0], state="grade", grades="1,2,3,4,5", repairs=files[1])
    fit = ib.DeteriorationModel({"length": [1], "salt": [2, 3, 4]}).fit(inspections, seed=seed)
    return _finish(fit, folder, "Bridge decks (simulated example)", at=[2030, 2040], to_state=4)


def _chloride(folder: Path, seed: int) -> str:
    import infrabayes as ib

    path = folder / "simulated-cores.csv"
    _write(path, ib.examples.chloride_survey())
    fit = ib.ChlorideModel(cover=70, bar_diameter=19).fit(ib.read_cores(path, group="zone"), seed=seed)
    return _finish(fit, folder, "Wharf (simulated example)")


def _settlement(folder: Path, seed: int) -> str:
    import infrabayes as ib

    path = folder / "simulated-plates.csv"
    _write(path, ib.examples.embankment())
    fit = ib.SettlementModel().fit(ib.read_plates(path), seed=seed)
    return _finish(fit, folder, "Road embankment (simulated example)", limit=1.4, residual=0.1)


def _elements(folder: Path, seed: int) -> str:
    import numpy as np
    import pandas as pd

    import infrabayes as ib

    site, path, days = folder / "site.toml", folder / "simulated-plate.csv", np.r_[0:100:10, 100:401:50]
    truth = ib.SettlementModel(ib.examples.cam_clay_site(2, coarse=True)).analyse()
    read = np.interp(days, truth.time, truth.settlement) + np.random.default_rng(0).normal(0, 0.003, len(days)) * (
        days > 0
    )
    _write(site, _toml(ib.examples.cam_clay_site(coarse=True)))
    _write(path, pd.DataFrame({"day": days, "Settlement (m)": read.round(3)}))
    fit = ib.SettlementModel(site).fit(ib.read_plates(path), seed=seed, analyses=ib.Analyses(limit=0.5, until=2500))
    return _finish(fit, folder, "Embankment in finite elements (simulated example)", limit=0.5, until=2500)


def _staging(folder: Path, seed: int) -> str:
    import infrabayes as ib

    design, path = folder / "design.toml", folder / "simulated-vanes.csv"
    _write(design, _toml(ib.examples.staged_fill()))
    _write(path, ib.examples.vane_tests())
    fit = ib.StagingModel(design).fit(ib.read_strengths(path), seed=seed)
    return _finish(fit, folder, "Embankment on soft clay (simulated example)")


def _surrogate(folder: Path, seed: int) -> str:
    import numpy as np

    import infrabayes as ib

    table, snapshots = ib.examples.quay_wall()
    table.insert(0, "file", [f"simulated-run-{number}.npz" for number in table.index + 1])
    _write(folder / "runs.csv", table)
    for name, arrays in zip(table.file, snapshots, strict=True):
        np.savez_compressed(folder / name, allow_pickle=False, **arrays)
    fit = ib.SurrogateModel().fit(ib.read_runs(folder / "runs.csv", ["ux", "uy", "ru_fill"]), seed=seed)
    soil = {"dr_backfill": ib.Normal(50, 5), "dr_foundation": ib.Normal(58, 5)}
    questions = {
        "at": "dr_backfill=45,dr_foundation=55",
        "location": 67,
        "inputs": soil,
        "limit": 0.6,
        "limit_cov": 0.1,
    }
    return _finish(fit, folder, "Quay wall (simulated example)", **questions)


_EXAMPLES = {run.__name__[1:]: run for run in (_deterioration, _chloride, _settlement, _elements, _staging, _surrogate)}


def demo(
    workflow: Annotated[str | None, typer.Argument(help="One workflow. By default, all.")] = None,
    out: Out = Path("out/demo"),
    seed: Seed = 0,
) -> None:
    """Run the bundled examples, which are simulated."""
    if workflow is not None and workflow not in _EXAMPLES:
        raise InputError(f"There is no workflow {workflow!r}. {choices(workflow, _EXAMPLES)}")
    from infrabayes.reports.page import Page

    check_writable(out)
    links = {}
    for name in [workflow] if workflow else _EXAMPLES:
        typer.echo(f"Running {name} on simulated data")
        links[f"{name}: {_EXAMPLES[name](out / name, seed)}"] = f"{name}/report.html"
    answer = ["Every example is simulated.", "Each one's input files and result tables lie beside its report."]
    _write(out / "index.html", Page("infrabayes examples", "", answer, links=links).html())
    typer.echo(f"All reports: {out / 'index.html'}")
