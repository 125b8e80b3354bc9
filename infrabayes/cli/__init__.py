"""The `infrabayes` command. Its modules import the numerical libraries only once a command runs."""

import io
import sys
import warnings
from typing import Annotated

import typer

from infrabayes._version import __version__
from infrabayes.cli import chloride, compare, demo, deterioration, diagnose, report, settlement, staging, surrogate
from infrabayes.cli.output import forget_warnings, guarded, show_warning
from infrabayes.errors import InfrabayesWarning

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
for command in (
    deterioration.deterioration,
    chloride.chloride,
    settlement.settlement,
    staging.staging,
    surrogate.surrogate,
    demo.demo,
    report.report,
    compare.compare,
    diagnose.diagnose,
):
    app.command()(guarded(command))


def _version(asked: bool) -> None:
    if asked:
        typer.echo(f"infrabayes {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Show the version.")] = False,
) -> None:
    """Turn a civil engineer's measurements into probabilities and decisions.

    Exit status: 0 done; 2 bad input; 3 results written, but the fit failed its convergence checks.
    """


def main(arguments: list[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # A name that the terminal cannot show must not end the run.
    forget_warnings()
    with warnings.catch_warnings():
        warnings.simplefilter("always", InfrabayesWarning)
        warnings.showwarning = show_warning
        app(arguments, prog_name="infrabayes")
