"""`infrabayes deterioration`."""

import re
from pathlib import Path
from typing import Annotated, Literal

import typer

from infrabayes.cli import options
from infrabayes.cli.options import COLUMNS, MODEL, QUESTIONS, SAMPLER, flag, option
from infrabayes.cli.output import announce, check_writable, protect_inputs

_SELECTION = "selection.csv"


def deterioration(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="CSV, TSV, xlsx or NBI files of inspections.")],
    out: options.Out = Path("out"),
    seed: options.Seed = 0,
    at: Annotated[list[str] | None, option(QUESTIONS, "YEAR", "A year or date to forecast. May be repeated.")] = None,
    to_state: options.ToState = None,
    backtest: options.Backtest = None,
    asset: Annotated[str | None, option(COLUMNS, "COL", "What was inspected.")] = None,
    time: Annotated[str | None, option(COLUMNS, "COL", "When. Not needed with one column per year.")] = None,
    state: Annotated[str | None, option(COLUMNS, "COL", "The grade or index.")] = None,
    before: Annotated[str | None, option(COLUMNS, "COL", "The first grade of a ready-made pair.")] = None,
    after: Annotated[str | None, option(COLUMNS, "COL", "Its second grade.")] = None,
    interval: Annotated[str | None, option(COLUMNS, "COL", "The years between them.")] = None,
    component: Annotated[
        str, option(COLUMNS, "NAME", "For NBI files: deck, superstructure, substructure, channel or culvert.")
    ] = "deck",
    grades: Annotated[str | None, option(MODEL, "LIST", 'Best first; + merges: "9+8,7,6,5,4+3+2+1+0".')] = None,
    bins: Annotated[str | None, option(MODEL, "LIST", "Cuts in a continuous index, best first: 80,70,60.")] = None,
    group: Annotated[str | None, option(MODEL, "COL", "Assets that share a speed. By default none do.")] = None,
    pooled: Annotated[bool, flag(MODEL, "--pooled", "Give all assets one speed.")] = False,
    covariate: Annotated[
        list[str] | None, option(MODEL, "COL", "May be repeated. salt@2,3 acts on states 2 and 3 only.")
    ] = None,
    categorical: Annotated[list[str] | None, option(MODEL, "COL", "A covariate whose numbers are codes.")] = None,
    select: Annotated[bool, flag(MODEL, "--select", "Choose among the covariates, and fit the choice.")] = False,
    speeds: Annotated[list[str] | None, option(MODEL, "COL", "For --select: expected to speed deterioration.")] = None,
    slows: Annotated[list[str] | None, option(MODEL, "COL", "For --select: expected to slow it.")] = None,
    inspector_error: Annotated[bool, flag(MODEL, "--inspector-error", "A grade may be misread by one state.")] = False,
    inspector: Annotated[str | None, option(MODEL, "COL", "Who inspected, for errors by inspector.")] = None,
    repairs: Annotated[Path | None, option(MODEL, "FILE", "A table of asset, time and optionally method.")] = None,
    improvements: Annotated[
        Literal["repair", "drop"],
        option(MODEL, "RULE", "An unexplained improvement is a 'repair', or its interval is a 'drop'."),
    ] = "repair",
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    date_order: options.DateOrder = None,
    sheet: options.Sheet = None,
    sampler: Annotated[
        Literal["auto", "metropolis", "laplace", "nuts"], option(SAMPLER, "NAME", "metropolis, laplace or nuts.")
    ] = "auto",
    draws: Annotated[int | None, option(SAMPLER, "N", "Per chain. By default 1,000, and more if need be.")] = None,
    tune: Annotated[int | None, option(SAMPLER, "N", "Tuning steps per chain, for NUTS.")] = None,
    chains: Annotated[int, option(SAMPLER, "N", "Two or more, for R-hat.")] = 4,
    target_accept: options.TargetAccept = None,
) -> None:
    """From inspection grades to remaining life, rankings and the effect of repairs."""
    import pandas as pd

    import infrabayes as ib
    from infrabayes.models.deterioration.backtest import withhold
    from infrabayes.models.deterioration.forecasts import forecast_times
    from infrabayes.models.deterioration.posterior import states_passed
    from infrabayes.reports.writing import table_files, write_results

    protect_inputs([*files, repairs], [out / name for name in (*table_files(ib.DeteriorationFit), _SELECTION)])
    signs = dict.fromkeys(speeds or [], 1) | dict.fromkeys(slows or [], -1)
    for name in set(speeds or []) & set(slows or []):
        raise ib.InputError(f"{name!r} cannot both speed deterioration (--speeds) and slow it (--slows). Give one.")
    if signs and not select:
        raise ib.InputError("Expected signs (--speeds, --slows) are for choosing covariates. Add --select.")
    model = ib.DeteriorationModel(
        dict.fromkeys(signs) | _covariates(covariate or []),
        categorical=categorical or (),
        group=group,
        pooled=pooled,
        inspector_error=inspector_error,
        inspector=inspector,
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
    if backtest:
        withhold(inspections, None)
    check_writable(out)

    table = pd.DataFrame(columns=["covariates"])
    if select:
        table = model.select(inspections, signs, seed=seed)
        model = model._with(table.covariates[table.chosen.idxmax()])
        table["covariates"] = [
            " ".join(f"{name}@{','.join(map(str, states))}" for name, states in terms.items())
            for terms in table.covariates
        ]
        typer.echo(f"Covariates chosen: {table.covariates[table.chosen.idxmax()] or 'none'}. See {out / _SELECTION}")
    fit = model.fit(
        inspections, seed=seed, draws=draws, tune=tune, chains=chains, target_accept=target_accept, sampler=sampler
    )
    typer.echo(repr(fit.inspections).partition("\nWarning: ")[0])
    announce(
        write_results(fit, out, None, True, {_SELECTION: table}, at=times, to_state=to_state, backtest=backtest), out
    )


def _covariates(texts: list[str]) -> dict[str, list[int] | None]:
    states: dict[str, list[int] | None] = {}
    for text in texts:
        if not (match := re.fullmatch(r"(.+)@(\d+(?:,\d+)*)", text)):
            states[text] = None
        elif (earlier := states.setdefault(match[1], [])) is not None:
            earlier += map(int, match[2].split(","))
    return states
