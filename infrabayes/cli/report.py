"""`infrabayes report`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from infrabayes.cli import options
from infrabayes.cli.output import announce


def report(
    fit: Annotated[Path, typer.Argument(metavar="FIT.nc", help="A fit saved by infrabayes.")],
    out: options.Out,
    at: Annotated[
        list[str] | None, options.option(options.QUESTIONS, "WHEN", "A time, or a surrogate's inputs. May be repeated.")
    ] = None,
    to_state: options.ToState = None,
    backtest: options.Backtest = None,
    beta: options.Beta = None,
    compare_errors: options.CompareErrors = None,
    limit: options.Limit = None,
    until: options.Until = None,
    degree: options.Degree = None,
    residual: options.Residual = None,
    remove: options.Remove = None,
    confidence: options.Confidence = None,
    field: Annotated[str | None, options.option(options.QUESTIONS, "NAME", "A surrogate's field.")] = None,
    location: options.Location = None,
    uncertain: options.Uncertain = None,
    limit_cov: options.LimitCov = None,
    side: options.Side = None,
) -> None:
    """Write the report and tables of a saved fit, without fitting again. It takes its workflow's questions."""
    import infrabayes as ib
    from infrabayes.reports.writing import write_results

    aims: dict[str, Any] = {"degree": degree, "residual": residual, "remove": remove, "confidence": confidence}
    aims |= {"beta": beta, "compare_errors": compare_errors, "limit": limit, "backtest": backtest}
    aims |= {"field": field, "location": location, "limit_cov": limit_cov, "side": side}
    aims["inputs"] = options.distributions(uncertain)
    announce(write_results(ib.load(fit), out, None, False, at=at, to_state=to_state, until=until, **aims), out)
