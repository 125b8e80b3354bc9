"""Showing that a long job of unknown length is under way."""

from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TimeElapsedColumn


@contextmanager
def working(doing: str, shown: bool) -> Iterator[None]:
    console = Console(stderr=True)
    columns = SpinnerColumn(), doing, TimeElapsedColumn()
    with Progress(
        *columns, console=console, transient=True, disable=not (shown and (console.is_terminal or console.is_jupyter))
    ) as progress:
        progress.add_task(doing, total=None)
        yield
