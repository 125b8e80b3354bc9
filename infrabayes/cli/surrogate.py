"""`infrabayes surrogate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from infrabayes.cli import options
from infrabayes.cli.options import COLUMNS, MODEL, QUESTIONS, option
from infrabayes.cli.output import announce, check_writable, protect_inputs


def surrogate(
    runs: Annotated[Path, typer.Argument(metavar="RUNS.csv", help="A column 'file', and one for each input.")],
    field: Annotated[list[str], typer.Option(metavar="NAME", help="An array in each file. May be repeated.")],
    more_fields: Annotated[list[str] | None, typer.Argument(hidden=True)] = None,
    out: options.Out = Path("out"),
    seed: options.Seed = 0,
    inputs: Annotated[
        list[str] | None,
        typer.Option("--input", metavar="COL", help="By default, all with numbers.", rich_help_panel=COLUMNS),
    ] = None,
    at: Annotated[
        list[str] | None, option(QUESTIONS, "NAME=VALUE,...", "Where to predict. By default, amid the runs.")
    ] = None,
    location: options.Location = None,
    uncertain: options.Uncertain = None,
    limit: Annotated[float | None, option(QUESTIONS, "N", "How likely is a larger response at --location?")] = None,
    limit_cov: options.LimitCov = None,
    side: options.Side = None,
    method: Annotated[str, option(MODEL, "auto|paper", "The paper's has two modes of one run, and a plane.")] = "auto",
    modes: Annotated[int | None, option(MODEL, "N", "By default, as many as help.")] = None,
    regression: Annotated[str | None, option(MODEL, "KIND", "'linear', 'quadratic' or 'gaussian process'.")] = None,
    components: Annotated[int | None, option(MODEL, "N", "Reduce the inputs to their principal components.")] = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
) -> None:
    """From a few analyses to the response everywhere, and its probability of failure, for any input."""
    import infrabayes as ib
    from infrabayes.models.surrogate.space import Space
    from infrabayes.reports.surrogate import checked_question
    from infrabayes.reports.writing import table_files, write_results

    chosen: dict[str, Any] = {"method": method, "modes": modes, "regression": regression, "components": components}
    model, distributions = ib.SurrogateModel(**chosen), options.distributions(uncertain)
    checked_question(distributions, limit, limit_cov, side or "either")
    names = [name.strip() for given in (*field, *(more_fields or ())) for name in given.split(",")]
    read = ib.read_runs(runs, names, inputs=inputs, encoding=encoding, decimal=decimal, sheet=sheet)
    written = [out / name for name in (*table_files(ib.SurrogateFit), "fit.nc", "prediction.nc")]
    protect_inputs([runs, *(path for path in read._snapshots if isinstance(path, Path))], written)
    Space(read.inputs, components).point(",".join(at) if at else None)
    check_writable(out)
    typer.echo(repr(read))
    fit = model.fit(read, seed=seed)
    questions = {"at": at, "location": location, "inputs": distributions, "limit": limit, "limit_cov": limit_cov}
    announce(write_results(fit, out, None, side=side, **questions), out)
