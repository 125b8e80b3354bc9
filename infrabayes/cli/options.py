"""The options that several commands take."""

from pathlib import Path
from typing import Annotated, Any

import typer

COLUMNS, QUESTIONS, MODEL = "Columns (a header, or a position from 1)", "Questions", "Model"
FILES, SAMPLER = "Ambiguous files", "Sampler"


def option(panel: str, metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=panel)


Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")]
Seed = Annotated[int, typer.Option(min=0, metavar="N", help="The same seed gives the same result.")]

Encoding = Annotated[str | None, option(FILES, "NAME", "Such as cp932 or cp1252.")]
Decimal = Annotated[str | None, option(FILES, "MARK", "A point or a comma.")]
DateOrder = Annotated[str | None, option(FILES, "ORDER", "dmy, mdy or ymd.")]
Sheet = Annotated[str | None, option(FILES, "NAME", "The workbook's sheet.")]

TargetAccept = Annotated[float | None, option(SAMPLER, "P", "Raise it towards 1 against divergences.")]

Beta = Annotated[float | None, option(QUESTIONS, "N", "The reliability index that ends a life. By default, 1.3.")]
CompareErrors = Annotated[
    bool | None,
    typer.Option("--compare-errors", help="Fit and rank four error models.", rich_help_panel=QUESTIONS),
]
ToState = Annotated[int | None, option(QUESTIONS, "N", "The state that ends a life. By default, the last.")]
Limit = Annotated[float | None, option(QUESTIONS, "METRES", "How likely is more settlement than this?")]
Until = Annotated[str | None, option(QUESTIONS, "DAY", "When the settlement is final. By default, after 10,000 days.")]
Degree = Annotated[float | None, option(QUESTIONS, "P", "When is this degree of consolidation (0.9) reached?")]
Residual = Annotated[float | None, option(QUESTIONS, "METRES", "When is no more than this left to settle?")]
Remove = Annotated[float | None, option(QUESTIONS, "METRES", "With --residual: when can this much fill come off?")]
Confidence = Annotated[float | None, option(QUESTIONS, "P", "How sure those days must be. By default, 0.9.")]


def given(**values: Any) -> dict[str, Any]:
    """The flags that were not left out."""
    return {name: value for name, value in values.items() if value is not None}
