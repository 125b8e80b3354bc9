"""`infrabayes staging`."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

from infrabayes.cli import options
from infrabayes.cli.options import COLUMNS, MODEL, SAMPLER, option
from infrabayes.cli.output import announce, check_writable, protect_inputs
from infrabayes.errors import InputError


def staging(
    design: Annotated[Path, typer.Argument(metavar="DESIGN.toml", help="The embankment, ground, plans and costs.")],
    out: options.Out = Path("out"),
    seed: options.Seed = 0,
    strengths: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Tests from before any filling: a table or an AGS 4 file.")
    ] = None,
    new_strengths: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Tests made now, under the lifts that have been placed.")
    ] = None,
    strength: Annotated[str | None, option(COLUMNS, "COL", "'>130' is censored. In AGS, as in TRIT_CU.")] = None,
    depth: Annotated[str | None, option(COLUMNS, "COL", "Below the original surface; in m by default.")] = None,
    boring: Annotated[str | None, option(COLUMNS, "COL", "For tests that are alike within a boring.")] = None,
    unit: Annotated[str | None, option(COLUMNS, "UNIT", "kPa or t/m2. By default the header's, or kPa.")] = None,
    kind: Annotated[str | None, option(COLUMNS, "cu|qu", "qu is halved. By default the header says.")] = None,
    depth_range: Annotated[str | None, option(MODEL, "TOP-BOTTOM", "Use only the tests there, as in 2-8.")] = None,
    deadline: Annotated[float | None, option(MODEL, "TIME", "The most that the waits may add up to.")] = None,
    method: Annotated[str | None, option(MODEL, "exact|paper", "By default the design's, or exact.")] = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
    draws: Annotated[int | None, option(SAMPLER, "N", "Per chain, where there is no closed form.")] = None,
) -> None:
    """How many strength tests to buy, and how high and how fast to fill on soft clay."""
    import infrabayes as ib
    from infrabayes.reports.writing import table_files, write_results

    protect_inputs([design, strengths, new_strengths], [out / name for name in table_files(ib.StagingFit)])
    columns = options.given(strength=strength, depth=depth, boring=boring, unit=unit, kind=kind)
    columns |= options.given(encoding=encoding, decimal=decimal, sheet=sheet)
    if columns and not (strengths or new_strengths):
        raise InputError(f"--{next(iter(columns))} describes a file of tests. Name the file (--strengths).")
    changes: dict[str, Any] = {
        "ground": options.given(depth_range=_range(depth_range)),
        "plans": options.given(deadline=deadline),
        "analysis": options.given(method=method),
    }
    model = ib.StagingModel(design, **{section: keys for section, keys in changes.items() if keys})
    if new_strengths and not model._design.construction.lifts:
        raise InputError("--new-strengths needs the lifts and waits so far, under [construction] in the design.")
    check_writable(out)
    before, now = (ib.read_strengths(path, **columns) if path else None for path in (strengths, new_strengths))
    for tests in filter(None, (before, now)):
        typer.echo(repr(tests).partition("\n")[0])
    fit = model.fit(before, new_strengths=now, seed=seed, draws=draws)
    if before or now:
        typer.echo(repr(fit.audit).partition("\nWarning: ")[0])
    announce(write_results(fit, out), out)


def _range(text: str | None) -> list[float] | None:
    if text is None:
        return None
    if not (match := re.fullmatch(r"(\d*\.?\d+) ?(?:[-,:~ ]|to) ?(\d*\.?\d+)", text.strip())):
        raise InputError(f"A depth range (--depth-range) is the top and the bottom in m, as in 2-8; not {text!r}.")
    return [float(match[1]), float(match[2])]
