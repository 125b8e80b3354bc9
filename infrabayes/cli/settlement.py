"""`infrabayes settlement`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

import typer

from infrabayes.cli import options
from infrabayes.cli.options import COLUMNS, MODEL, SAMPLER, option
from infrabayes.cli.output import announce, check_writable, protect_inputs
from infrabayes.errors import InputError

COSTLY = "Finite elements; finished analyses are kept under --out"


def settlement(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A CSV, TSV or xlsx file of readings and fill.")],
    out: options.Out = Path("out"),
    seed: options.Seed = 0,
    resume: Annotated[Path | None, typer.Option(metavar="FIT.nc", help="Add the readings to a saved fit.")] = None,
    time: Annotated[str | None, option(COLUMNS, "COL", "Dates or day numbers.")] = None,
    settlement: Annotated[str | None, option(COLUMNS, "COL", "Blank where fill is only planned.")] = None,
    fill: Annotated[str | None, option(COLUMNS, "COL", "The thickness placed; in m unless its header says.")] = None,
    plate: Annotated[str | None, option(COLUMNS, "COL", "Which plate, in a file of several.")] = None,
    unit: Annotated[str | None, option(COLUMNS, "m|cm|mm", "Of the settlement, unless its header says.")] = None,
    positive: Annotated[str | None, option(COLUMNS, "down|up", "By default, the way that the readings go.")] = None,
    at: Annotated[
        list[str] | None, option(options.QUESTIONS, "DAY", "A day or date to forecast. May be repeated.")
    ] = None,
    limit: options.Limit = None,
    until: options.Until = None,
    degree: options.Degree = None,
    residual: options.Residual = None,
    remove: options.Remove = None,
    confidence: options.Confidence = None,
    site: Annotated[Path | None, option(MODEL, "FILE.toml", "Layers and drains. Not needed.")] = None,
    errors: Annotated[
        Literal["persistent", "independent"] | None,
        option(MODEL, "KIND", "'persistent', or the paper's 'independent'."),
    ] = None,
    noise: Annotated[float | None, option(MODEL, "METRES", "Fix the survey's standard deviation.")] = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    date_order: options.DateOrder = None,
    sheet: options.Sheet = None,
    particles: Annotated[int | None, option(SAMPLER, "N", "By default 2,000, and more if need be.")] = None,
    method: Annotated[
        Literal["tempered", "plain"] | None, option(SAMPLER, "NAME", "'tempered', or the paper's 'plain' filter.")
    ] = None,
    analyses: Annotated[int | None, option(COSTLY, "N", "To train and check a surrogate. By default, 400.")] = None,
    direct: Annotated[bool, options.flag(COSTLY, "--direct", "No surrogate: one analysis a particle.")] = False,
    scheduler: Annotated[str | None, option(SAMPLER, "ADDRESS", "Run the analyses, or the plates, on Dask.")] = None,
) -> None:
    """From a settlement plate's readings to a forecast, updated reading by reading."""
    import infrabayes as ib
    from infrabayes.data.plates import days_of, read_like
    from infrabayes.data.updating import merge
    from infrabayes.models.settlement.fit import check_aim
    from infrabayes.reports.writing import table_files, write_results

    protect_inputs([file], [out / name for name in table_files(ib.SettlementFit)])
    saved = None if resume is None else ib.load(resume)
    if saved is not None and not isinstance(saved, ib.SettlementFit):
        raise InputError(f"{resume} is not a settlement fit, so it cannot be resumed.")
    usual = saved.model if saved else ib.SettlementModel()
    priors = {**usual.priors, **({} if noise is None else {"noise": noise})}
    model = ib.SettlementModel(site or usual.site, errors=errors or usual.errors, priors=priors, solver=usual.solver)

    columns = {"time": time, "settlement": settlement, "fill": fill, "plate": plate, "unit": unit, "positive": positive}
    hints = {"encoding": encoding, "decimal": decimal, "date_order": date_order, "sheet": sheet}
    new = read_like(file, saved.plates._conventions if saved else {}, **columns, **hints)
    plates = merge(saved.plates, new) if saved else new
    days_of(plates, [*(at or []), *([until] if until else [])])
    check_aim(degree or 0.9, None, None, confidence or 0.9)
    if residual is not None or remove is not None:
        check_aim(None, residual, remove, 0.9)
    check_writable(out)
    typer.echo(repr(plates).partition("\n")[0])

    costly, earlier = None, saved._work.analyses if saved else None
    if model._costly or analyses or direct:
        day = days_of(plates, [until])[0] if until else None
        costly = (
            earlier
            if earlier and not (analyses or direct)
            else ib.Analyses(analyses or (2000 if direct else 400), direct=direct)
        )
        costly = replace(costly, limit=limit, until=day, folder=out / "analyses")
    alike = not (costly and earlier) or (costly.count, costly.direct) == (earlier.count, earlier.direct)

    if saved and model == saved.model and saved._options.allows(particles, method) and alike:
        saved._work = replace(saved._work, analyses=costly if model._costly else None)
        fit = saved.update(new, scheduler=scheduler)
    else:
        if saved:
            typer.echo("The model or the sampler differs from the saved one, so all the readings are fitted again.")
        fit = model.fit(
            plates, seed=seed, particles=particles, method=method or "tempered", analyses=costly, scheduler=scheduler
        )
    typer.echo(repr(fit.audit).partition("\nWarning: ")[0])
    aims = {"degree": degree, "residual": residual, "remove": remove, "confidence": confidence}
    announce(write_results(fit, out, at=at, limit=limit, until=until, **aims), out)
