"""What the commands share: messages and exit statuses."""

from collections.abc import Callable, Iterable
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from infrabayes.errors import InfrabayesWarning, InputError

if TYPE_CHECKING:
    from infrabayes.reports.page import Page

BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 2, 3, 130

_shown: set[str] = set()


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    """What goes wrong for a reason outside the program gets a message, and no traceback."""

    @wraps(command)
    def run(**arguments: object) -> None:
        try:
            command(**arguments)
        except (InputError, MemoryError, KeyboardInterrupt) as error:
            if isinstance(error, KeyboardInterrupt):
                message, status = "Interrupted. Any earlier results are as they were.", INTERRUPTED
            elif isinstance(error, MemoryError):
                message, status = "Error: out of memory. Use fewer rows, draws or particles.", BAD_INPUT
            else:
                message, status = f"Error: {error}", BAD_INPUT
            typer.echo("\n".join([message, *getattr(error, "__notes__", ())]), err=True)
            raise typer.Exit(status) from None

    return run


def forget_warnings() -> None:
    _shown.clear()


def show_warning(message: Warning | str, category: type[Warning], *where: object, **more: object) -> None:
    if str(message) not in _shown:
        _shown.add(str(message))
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


def announce(page: "Page", folder: Path) -> None:
    """Print the answer, and any warning that has not yet been shown."""
    for warning in page.warnings:
        show_warning(warning, InfrabayesWarning)
    typer.echo("\n" + "\n".join(page.answer))
    typer.echo(f"\nReport: {folder / 'report.html'}")
    if page.failure:
        typer.echo(page.failure, err=True)
        raise typer.Exit(NOT_CONVERGED)
