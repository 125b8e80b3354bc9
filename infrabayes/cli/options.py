"""The options that several commands take."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

COLUMNS, QUESTIONS, MODEL = "Columns (a header, or a position from 1)", "Questions", "Model"
FILES, SAMPLER = "Ambiguous files", "Sampler"


def option(panel: str, metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=panel)


def flag(panel: str, name: str, text: str) -> Any:
    return typer.Option(name, help=text, rich_help_panel=panel)


Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")]
Seed = Annotated[int, typer.Option(min=0, metavar="N", help="The same seed gives the same result.")]

Encoding = Annotated[str | None, option(FILES, "NAME", "Such as cp932 or cp1252.")]
Decimal = Annotated[str | None, option(FILES, "MARK", "A point or a comma.")]
DateOrder = Annotated[str | None, option(FILES, "ORDER", "dmy, mdy or ymd.")]
Sheet = Annotated[str | None, option(FILES, "NAME", "The workbook's sheet.")]

TargetAccept = Annotated[float | None, option(SAMPLER, "P", "Raise it towards 1 against divergences.")]

Beta = Annotated[float | None, option(QUESTIONS, "N", "The reliability index that ends a life. By default, 1.3.")]
CompareErrors = Annotated[bool | None, flag(QUESTIONS, "--compare-errors", "Fit and rank four error models.")]
Backtest = Annotated[bool | None, flag(QUESTIONS, "--backtest", "Score forecasts of withheld inspections.")]
ToState = Annotated[int | None, option(QUESTIONS, "N", "The state that ends a life. By default, the last.")]
Limit = Annotated[float | None, option(QUESTIONS, "METRES", "How likely is more settlement than this?")]
Until = Annotated[str | None, option(QUESTIONS, "DAY", "When the settlement is final. By default, after 10,000 days.")]
Degree = Annotated[float | None, option(QUESTIONS, "P", "When is this degree of consolidation (0.9) reached?")]
Residual = Annotated[float | None, option(QUESTIONS, "METRES", "When is no more than this left to settle?")]
Remove = Annotated[float | None, option(QUESTIONS, "METRES", "With --residual: when can this much fill come off?")]
Confidence = Annotated[float | None, option(QUESTIONS, "P", "How sure those days must be. By default, 0.9.")]
Location = Annotated[int | None, option(QUESTIONS, "N", "In the first field, from 0. By default, its largest.")]
Uncertain = Annotated[
    str | None, option(QUESTIONS, "NAME=MEAN+-SD,...", "Normal inputs; or a TOML file of any distributions.")
]
LimitCov = Annotated[float | None, option(QUESTIONS, "N", "The limit's coefficient of variation, if it is uncertain.")]
Side = Annotated[str | None, option(QUESTIONS, "above|below", "For a signed limit. By default, sizes are compared.")]


def distributions(text: str | None) -> Any:
    """What `Uncertain` says."""
    if text is None:
        return None
    import infrabayes as ib
    from infrabayes.models.surrogate.space import pairs

    if "=" not in text or Path(text).is_file():
        return ib.Inputs(text)
    try:
        numbers = {name: [*map(float, re.split(r"\+/?-|±", value))] for name, value in pairs(text)}
        return ib.Inputs({name: ib.Normal(*parts) if parts[1:] else parts[0] for name, parts in numbers.items()})
    except (ValueError, TypeError):
        raise ib.InputError(f"--uncertain is like 'n=10.4+-3.3,fines=10', or a TOML file; not {text!r}.") from None


def given(**values: Any) -> dict[str, Any]:
    """The flags that were not left out."""
    return {name: value for name, value in values.items() if value is not None}
