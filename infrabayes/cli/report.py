"""`infrabayes report`."""

from pathlib import Path
from typing import Annotated

import typer

from infrabayes.cli.output import At, Out, ToState, announce


def report(
    fit: Annotated[Path, typer.Argument(metavar="FIT.nc", help="A fit saved by infrabayes.")],
    out: Out,
    at: At = None,
    to_state: ToState = None,
) -> None:
    """Write the report and tables of a saved fit, without fitting again."""
    import infrabayes as ib
    from infrabayes.reports.writing import write_results

    announce(write_results(ib.load(fit), out, at or [], to_state), out)
