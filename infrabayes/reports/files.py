"""Text and tables to files, each whole or not at all."""

import re

import pandas as pd

from infrabayes.data.storage import PathLike, replacing

# What a spreadsheet would run. A signed number is harmless, and so is a dash that stands alone.
_FORMULA = re.compile(r"\s*(?:[=@＝＠]|[-+－＋](?!(?:\d+\.?\d*(?:[eE][-+]?\d+)?)?$))|[\t\r]")


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def write_table(path: PathLike, table: pd.DataFrame) -> None:
    """As CSV. Text that a spreadsheet would take for a formula gets an apostrophe before it."""
    table = table.set_axis(_as_text(pd.Series(table.columns, dtype=str)), axis=1)
    for place, (_, column) in enumerate(table.items()):
        if not (pd.api.types.is_numeric_dtype(column) or column.empty):
            table.isetitem(place, _as_text(column))
    with replacing(path) as temporary:
        table.to_csv(temporary, index=False, float_format="%.10g", lineterminator="\n", compression=None)


def _as_text(column: pd.Series) -> pd.Series:
    risky = {cell: f"'{cell}" for cell in column.unique() if isinstance(cell, str) and _FORMULA.match(cell)}
    return column.astype(object).map(lambda cell: risky.get(cell, cell)) if risky else column
