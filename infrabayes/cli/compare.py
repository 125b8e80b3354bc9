"""`infrabayes compare`."""

from pathlib import Path
from typing import Annotated

import typer

from infrabayes.cli import options
from infrabayes.cli.output import announce, check_writable
from infrabayes.errors import InputError


def compare(
    fits: Annotated[list[Path], typer.Argument(metavar="FIT.nc...", help="Two saved fits or more, of the same data.")],
    out: options.Out = Path("out/comparison"),
    refits: Annotated[int, typer.Option(min=0, metavar="N", help="Of each model, where Pareto k is high.")] = 5,
) -> None:
    """Rank fits by how well they predict, and show how the answer changes between them."""
    import infrabayes as ib
    from infrabayes.reports.comparison import compared, write_comparison

    paths = list(dict.fromkeys(path.resolve() for path in fits))
    if len(paths) < 2:
        raise InputError("Name two different fits or more, as in: compare pooled/fit.nc mixed/fit.nc.")
    if (out / "fit.nc").exists():
        raise InputError(
            f"{out} holds the results of a fit, whose report would be lost. Choose another folder (--out)."
        )
    short = [path.parent.name if path.stem == "fit" else path.stem for path in paths]
    names = short if len(set(short)) == len(short) else [str(Path(*path.parts[-3:])) for path in paths]
    loaded = {
        name if names.count(name) == 1 else str(path): ib.load(path) for name, path in zip(names, paths, strict=True)
    }
    check_writable(out)
    announce(write_comparison(compared(loaded, refits), out), out)
