"""`infrabayes demo`."""

from pathlib import Path
from typing import Annotated

import typer

from infrabayes.cli.options import Out, Seed
from infrabayes.cli.output import announce, check_writable
from infrabayes.errors import InputError, choices


def _deterioration(folder: Path, seed: int) -> str:
    import infrabayes as ib
    from infrabayes.reports.writing import write_results, write_text

    decks = ib.examples.bridge_decks()
    files = folder / "simulated-inspections.csv", folder / "simulated-repairs.csv"
    for path, table in zip(files, (decks.inspections, decks.repairs), strict=True):
        write_text(path, table.to_csv(index=False, lineterminator="\n"))
    inspections = ib.read_inspections(files[0], state="grade", grades="1,2,3,4,5", repairs=files[1])
    fit = ib.DeteriorationModel({"length": [1], "salt": [2, 3, 4]}).fit(inspections, seed=seed)
    fit.save(folder / "fit.nc")
    page = write_results(fit, folder, "Bridge decks (simulated example)", at=[2030, 2040], to_state=4)
    announce(page, folder)
    return page.title


def _chloride(folder: Path, seed: int) -> str:
    import infrabayes as ib
    from infrabayes.reports.writing import write_results, write_text

    path = folder / "simulated-cores.csv"
    write_text(path, ib.examples.chloride_survey().to_csv(index=False, lineterminator="\n"))
    fit = ib.ChlorideModel(cover=70, bar_diameter=19).fit(ib.read_cores(path, group="zone"), seed=seed)
    fit.save(folder / "fit.nc")
    page = write_results(fit, folder, "Wharf (simulated example)")
    announce(page, folder)
    return page.title


def _settlement(folder: Path, seed: int) -> str:
    import infrabayes as ib
    from infrabayes.reports.writing import write_results, write_text

    path = folder / "simulated-plates.csv"
    write_text(path, ib.examples.embankment().to_csv(index=False, lineterminator="\n"))
    fit = ib.SettlementModel().fit(ib.read_plates(path), seed=seed)
    fit.save(folder / "fit.nc")
    page = write_results(fit, folder, "Road embankment (simulated example)", limit=1.4, residual=0.1)
    announce(page, folder)
    return page.title


_EXAMPLES = {"deterioration": _deterioration, "chloride": _chloride, "settlement": _settlement}


def demo(
    workflow: Annotated[str | None, typer.Argument(help="One workflow. By default, all.")] = None,
    out: Out = Path("out/demo"),
    seed: Seed = 0,
) -> None:
    """Run the bundled examples, which are simulated."""
    if workflow is not None and workflow not in _EXAMPLES:
        raise InputError(f"There is no workflow {workflow!r}. {choices(workflow, _EXAMPLES)}")
    from infrabayes.reports.page import Page
    from infrabayes.reports.writing import write_text

    check_writable(out)
    links = {}
    for name in [workflow] if workflow else _EXAMPLES:
        typer.echo(f"Running {name} on simulated data")
        links[f"{name}: {_EXAMPLES[name](out / name, seed)}"] = f"{name}/report.html"
    answer = ["Every example is simulated.", "Each one's input files and result tables lie beside its report."]
    write_text(out / "index.html", Page("infrabayes examples", "", answer, links=links).html())
    typer.echo(f"All reports: {out / 'index.html'}")
