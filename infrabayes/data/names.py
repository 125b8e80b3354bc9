"""The names of plates, cores and groups."""

import pandas as pd

from infrabayes.data.audit import Audit
from infrabayes.data.tables import Table
from infrabayes.data.text import plain, unify


def folded(name: str) -> str:
    return plain(name).casefold()


def read_names(table: Table, column: str, audit: Audit) -> pd.Series:
    """A name that stands only on its first row, as in merged cells, goes on down."""
    names = table.cells[column]
    if names.iloc[0] and (names == "").mean() >= 0.5:
        audit.notes.append(f"{table.place(column)} is mostly blank, so a blank was taken as the name above.")
        names = names.mask(names == "").ffill()
    return unify(names, folded)
