"""`infrabayes diagnose`."""

from pathlib import Path
from typing import Annotated

import typer

from infrabayes.cli.output import NOT_CONVERGED


def diagnose(fit: Annotated[Path, typer.Argument(metavar="FIT.nc", help="Any ArviZ netCDF file.")]) -> None:
    """Check a run's convergence: R-hat, ESS, Geweke's z and divergences."""
    import infrabayes as ib
    from infrabayes.data import storage
    from infrabayes.diagnostics.verdicts import passed

    tree = storage.open_tree(fit)
    checks = ib.load(fit).check() if "infrabayes_version" in tree.attrs else ib.diagnostics.check(tree)
    typer.echo(checks.drop(columns="remedy").to_string(index=False, float_format="{:.3f}".format))
    for row in checks[checks.verdict != "pass"].drop_duplicates("remedy").itertuples():
        typer.echo(f"{row.statistic}: {row.remedy}")
    if not passed(checks):
        raise typer.Exit(NOT_CONVERGED)
