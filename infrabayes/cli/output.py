"""What the commands share: options, messages and exit statuses."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from infrabayes.errors import InfrabayesWarning, InputError

if TYPE_CHECKING:
    from infrabayes.reports.page import Page

BAD_INPUT, NOT_CONVERGED = 2, 3

Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")]
Seed = Annotated[int, typer.Option(min=0, metavar="N", help="The same seed gives the same result.")]
At = Annotated[list[str] | None, typer.Option(metavar="YEAR", help="A year or date to forecast. May be repeated.")]
ToState = Annotated[
    int | None, typer.Option(metavar="N", help="The state that ends a life.", show_default="the last state")
]


def show_warning(message: Warning | str, category: type[Warning], *where: object, **more: object) -> None:
    typer.echo(f"{'Warning' if category is InfrabayesWarning else category.__name__}: {message}", err=True)


def check_writable(folder: Path) -> None:
    """Fail before a long fit, not after it."""
    from infrabayes.data.storage import replacing

    with replacing(folder / ".writable") as temporary:
        temporary.touch()
    (folder / ".writable").unlink()


def protect_inputs(inputs: Iterable[Path | None], outputs: Iterable[Path]) -> None:
    written = [path for path in outputs if path.exists()]
    for path in inputs:
        if path is not None and path.exists() and any(map(path.samefile, written)):
            raise InputError(f"The results would overwrite the input {path}. Choose another folder (--out).")


def announce(page: "Page", folder: Path, shown: int = 0) -> None:
    """Print the answer, and the warnings after the first `shown`."""
    for warning in page.warnings[shown:]:
        show_warning(warning, InfrabayesWarning)
    typer.echo("\n" + "\n".join(page.answer))
    typer.echo(f"\nReport: {folder / 'report.html'}")
    if page.failure:
        typer.echo(page.failure, err=True)
        raise typer.Exit(NOT_CONVERGED)
