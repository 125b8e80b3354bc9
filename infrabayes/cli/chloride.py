"""`infrabayes chloride`."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from infrabayes.cli import options
from infrabayes.cli.options import COLUMNS, MODEL, QUESTIONS, SAMPLER, given, option
from infrabayes.cli.output import announce, check_writable, protect_inputs
from infrabayes.errors import InputError

_UNITS = "kg/m3, lb/yd3, ppm, '% concrete' or '% cement'"


def chloride(
    file: Annotated[Path | None, typer.Argument(metavar="FILE", help="A table with one row a slice.")] = None,
    out: options.Out = Path("out"),
    seed: options.Seed = 0,
    resume: Annotated[Path | None, typer.Option(metavar="FIT.nc", help="Add the cores to a saved fit.")] = None,
    core: Annotated[str | None, option(COLUMNS, "COL", "Not needed for a single core.")] = None,
    depth: Annotated[str | None, option(COLUMNS, "COL", "A slice's middle, or its range such as 10-30.")] = None,
    depth_to: Annotated[str | None, option(COLUMNS, "COL", "A slice's bottom, if --depth is its top.")] = None,
    chloride: Annotated[str | None, option(COLUMNS, "COL", "Blank to predict. '<0.05' and 0 are censored.")] = None,
    age: Annotated[str | None, option(COLUMNS, "COL", "How long the concrete had been exposed.")] = None,
    group: Annotated[list[str] | None, option(COLUMNS, "COL", "The structure or zone. May be repeated.")] = None,
    unit: Annotated[str | None, option(COLUMNS, "UNIT", f"Unless the header says: {_UNITS}.")] = None,
    depth_unit: Annotated[str | None, option(COLUMNS, "mm|cm|in", "By default the header's, or mm.")] = None,
    age_unit: Annotated[str | None, option(COLUMNS, "years|days", "By default the header's, or years.")] = None,
    years: Annotated[float | None, option(COLUMNS, "N", "The age of every core, in place of --age.")] = None,
    built: Annotated[float | None, option(COLUMNS, "YEAR", "Then --age holds the dates of coring.")] = None,
    detection_limit: Annotated[float | None, option(COLUMNS, "N", "What a zero or 'ND' is below.")] = None,
    at: Annotated[list[float] | None, option(QUESTIONS, "AGE", "An age to report. May be repeated.")] = None,
    beta: options.Beta = None,
    compare_errors: options.CompareErrors = None,
    cover: Annotated[float | None, option(MODEL, "MM", "Needed for the probability of corrosion.")] = None,
    threshold: Annotated[float | None, option(MODEL, "N", "In the readings' unit. By default, 2.03 kg/m3.")] = None,
    threshold_unit: Annotated[str | None, option(MODEL, "UNIT", "If it is not that of the readings.")] = None,
    bar_diameter: Annotated[float | None, option(MODEL, "MM", "By default, 16.")] = None,
    background: Annotated[float | None, option(MODEL, "N", "The chloride in the mix. By default, estimated.")] = None,
    density: Annotated[float | None, option(MODEL, "KG/M3", "To convert ppm or % of concrete.")] = None,
    cement_content: Annotated[float | None, option(MODEL, "KG/M3", "To convert % of cement.")] = None,
    site: Annotated[Path | None, option(MODEL, "FILE.toml", "The mix, the exposure and priors. Not needed.")] = None,
    errors: Annotated[str | None, option(MODEL, "KIND", "'lognormal' or 'normal'.")] = None,
    correlation: Annotated[str | None, option(MODEL, "KIND", "'exponential' or 'independent'.")] = None,
    skin: Annotated[float | None, option(MODEL, "MM", "Set aside the slices above this depth.")] = None,
    rating: Annotated[
        list[str] | None, option(MODEL, "[GROUP:]AGE=NAME", "A visual rating from the site's table. May be repeated.")
    ] = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    date_order: options.DateOrder = None,
    sheet: options.Sheet = None,
    sampler: Annotated[
        Literal["nuts", "smc"] | None, option(SAMPLER, "NAME", "'nuts', or 'smc' with an exposure.")
    ] = None,
    draws: Annotated[int | None, option(SAMPLER, "N", "Per chain. By default 2,000, and more if need be.")] = None,
    target_accept: options.TargetAccept = None,
    particles: Annotated[int | None, option(SAMPLER, "N", "By default, 8,000.")] = None,
) -> None:
    """From core profiles to the probability of corrosion and the remaining service life."""
    import infrabayes as ib
    from infrabayes.models.chloride.fit import ages_of, target_beta
    from infrabayes.reports.writing import table_files, write_results

    protect_inputs([file], [out / name for name in table_files(ib.ChlorideFit)])
    ages_of(at or 1.0)
    target_beta(beta or 0.0)
    columns = given(core=core, depth=depth, depth_to=depth_to, chloride=chloride, age=age, group=group, unit=unit)
    columns |= given(depth_unit=depth_unit, age_unit=age_unit, years=years, built=built)
    columns |= given(detection_limit=detection_limit, encoding=encoding, decimal=decimal)
    columns |= given(date_order=date_order, sheet=sheet)
    settings = given(cover=cover, threshold=threshold, threshold_unit=threshold_unit, bar_diameter=bar_diameter)
    settings |= given(background=background, density=density, cement_content=cement_content)
    settings |= given(errors=errors, correlation=correlation, skin=skin)
    if threshold is not None:
        settings["threshold_unit"] = threshold_unit
    sampling = given(sampler=sampler, draws=draws, target_accept=target_accept, particles=particles)
    ratings = dict(map(_rating, rating or []))

    check_writable(out)
    if resume is None:
        if file is None:
            raise InputError("Name the file of cores. Only --resume can do without one, to add a --rating.")
        model, cores = ib.ChlorideModel(site, **settings), ib.read_cores(file, **columns)
        typer.echo(repr(cores).partition("\n")[0])
        fit = model.fit(cores, ratings=ratings, seed=seed, **sampling)
    else:
        if not isinstance(saved := ib.load(resume), ib.ChlorideFit):
            raise InputError(f"{resume} is not a chloride fit, so it cannot be resumed.")
        mix = {name: settings.pop(name, None) for name in ("density", "cement_content")}
        if sampling or ib.ChlorideModel(site or saved.model._site, **settings) != saved.model:
            raise InputError("--resume keeps the saved model and sampler. To change them, fit all the cores afresh.")
        fit = saved.update(file, ratings=ratings, **mix, **columns)
    typer.echo(repr(fit.audit).partition("\nWarning: ")[0])
    announce(write_results(fit, out, None, at=at, beta=beta, compare_errors=compare_errors), out)


def _rating(text: str) -> tuple[Any, str]:
    when, _, name = text.partition("=")
    group, _, age = when.rpartition(":")
    try:
        return (group.strip(), float(age)) if group else float(age), name.strip()
    except ValueError:
        raise InputError(f"A rating (--rating) is like '30=no cracks' or 'pier:30=no cracks', not {text!r}.") from None
