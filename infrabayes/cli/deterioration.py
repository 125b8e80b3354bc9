"""`infrabayes deterioration`."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from infrabayes.cli.output import At, Out, Seed, ToState, announce, check_writable, protect_inputs

_COLUMNS, _MODEL, _FILES, _SAMPLER = "Columns (a header, or a position from 1)", "Model", "Ambiguous files", "Sampler"


def _option(panel: str, metavar: str | None, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=panel)


def deterioration(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="CSV, TSV, xlsx or NBI files of inspections.")],
    out: Out = Path("out"),
    seed: Seed = 0,
    at: At = None,
    to_state: ToState = None,
    asset: Annotated[str | None, _option(_COLUMNS, "COL", "What was inspected.")] = None,
    time: Annotated[str | None, _option(_COLUMNS, "COL", "When. Not needed with one column per year.")] = None,
    state: Annotated[str | None, _option(_COLUMNS, "COL", "The grade or index.")] = None,
    before: Annotated[str | None, _option(_COLUMNS, "COL", "The first grade of a ready-made pair.")] = None,
    after: Annotated[str | None, _option(_COLUMNS, "COL", "Its second grade.")] = None,
    interval: Annotated[str | None, _option(_COLUMNS, "COL", "The years between them.")] = None,
    component: Annotated[
        str, _option(_COLUMNS, "NAME", "For NBI files: deck, superstructure, substructure, channel or culvert.")
    ] = "deck",
    grades: Annotated[str | None, _option(_MODEL, "LIST", 'Best first; + merges: "9+8,7,6,5,4+3+2+1+0".')] = None,
    bins: Annotated[str | None, _option(_MODEL, "LIST", "Cuts in a continuous index, best first: 80,70,60.")] = None,
    group: Annotated[str | None, _option(_MODEL, "COL", "Assets that share a speed. By default none do.")] = None,
    pooled: Annotated[
        bool, typer.Option("--pooled", help="Give all assets one speed.", rich_help_panel=_MODEL)
    ] = False,
    covariate: Annotated[
        list[str] | None, _option(_MODEL, "COL", "May be repeated. salt@2,3 acts on states 2 and 3 only.")
    ] = None,
    categorical: Annotated[list[str] | None, _option(_MODEL, "COL", "A covariate whose numbers are codes.")] = None,
    repairs: Annotated[Path | None, _option(_MODEL, "FILE", "A table of asset, time and optionally method.")] = None,
    improvements: Annotated[
        Literal["repair", "drop"],
        _option(_MODEL, "RULE", "An unexplained improvement is a 'repair', or its interval is a 'drop'."),
    ] = "repair",
    encoding: Annotated[str | None, _option(_FILES, "NAME", "Such as cp932 or cp1252.")] = None,
    decimal: Annotated[str | None, _option(_FILES, "MARK", "A point or a comma.")] = None,
    date_order: Annotated[str | None, _option(_FILES, "ORDER", "dmy, mdy or ymd.")] = None,
    sheet: Annotated[str | None, _option(_FILES, "NAME", "The workbook's sheet of inspections.")] = None,
    draws: Annotated[int | None, _option(_SAMPLER, "N", "Per chain. By default 1,000, and more if need be.")] = None,
    tune: Annotated[int | None, _option(_SAMPLER, "N", "Tuning steps per chain.")] = None,
    chains: Annotated[int, _option(_SAMPLER, "N", "Two or more, for R-hat.")] = 4,
    target_accept: Annotated[float | None, _option(_SAMPLER, "P", "Raise it towards 1 against divergences.")] = None,
) -> None:
    """From inspection grades to remaining life, rankings and the effect of repairs."""
    import infrabayes as ib
    from infrabayes.models.deterioration.forecasts import forecast_times
    from infrabayes.models.deterioration.posterior import states_passed
    from infrabayes.reports.writing import TABLE_FILES, write_results

    protect_inputs([*files, repairs], [out / name for name in TABLE_FILES])
    model = ib.DeteriorationModel(
        _covariates(covariate or []), categorical=categorical or (), group=group, pooled=pooled
    )
    inspections = ib.read_inspections(
        files,
        asset=asset,
        time=time,
        state=state,
        before=before,
        after=after,
        interval=interval,
        grades=grades,
        bins=bins,
        repairs=repairs,
        improvements=improvements,
        component=component,
        encoding=encoding,
        decimal=decimal,
        date_order=date_order,
        sheet=sheet,
    )
    times = forecast_times(at or [], inspections.records)
    states_passed(to_state, len(inspections.states))
    check_writable(out)
    typer.echo("\n".join(repr(inspections).splitlines()[:2]))

    fit = model.fit(inspections, seed=seed, draws=draws, tune=tune, chains=chains, target_accept=target_accept)
    fit.save(out / "fit.nc")
    typer.echo(repr(fit.audit).partition("\nWarning: ")[0])
    announce(write_results(fit, out, times, to_state), out, shown=len(fit.audit.warnings))


def _covariates(texts: list[str]) -> dict[str, list[int] | None]:
    states: dict[str, list[int] | None] = {}
    for text in texts:
        if not (match := re.fullmatch(r"(.+)@(\d+(?:,\d+)*)", text)):
            states[text] = None
        elif (earlier := states.setdefault(match[1], [])) is not None:
            earlier += map(int, match[2].split(","))
    return states
