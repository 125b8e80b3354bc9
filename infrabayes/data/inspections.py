"""Inspection histories, checked and cut into terms."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from infrabayes.data.audit import Audit, copy_of
from infrabayes.data.numbers import parse_numbers, stray_value
from infrabayes.data.tables import find_column
from infrabayes.data.text import each, is_missing, name_key, plain, unify
from infrabayes.errors import InputError, counted, listing


@dataclass(frozen=True, repr=False, eq=False)
class Inspections:
    """What `read_inspections` returns.

    - `records`: `asset, time, state, term, interval, source, row`, in order. `term` counts the repairs so far.
      `interval` is the years to the asset's next inspection, or NaN if that is not an interval of deterioration.
    - `attributes`: the input's columns for each record.
    - `repairs`: `asset, time, method, inferred`, and the position of the `record` before the repair.
    - `states`: the grades of each state, best first.
    """

    records: pd.DataFrame
    attributes: pd.DataFrame
    repairs: pd.DataFrame
    states: tuple[str, ...]
    audit: Audit
    _decimals: Mapping[str, str | None]
    _infers_repairs: bool

    @property
    def pairs(self) -> pd.DataFrame:
        """Intervals of deterioration: `asset, term, time, interval, before, after`, indexed by their first record."""
        pairs = self.records.assign(before=self.records.state, after=self.records.state.shift(-1, fill_value=0))
        return pairs.dropna(subset="interval")[["asset", "term", "time", "interval", "before", "after"]]

    def __repr__(self) -> str:
        inferred = int(self.repairs.inferred.sum())
        return (
            f"{counted(len(self.records), 'inspection')} of {counted(self.records.asset.nunique(), 'asset')}: "
            f"{counted(len(self.pairs), 'pair')}, {counted(len(self.repairs) - inferred, 'recorded repair')} "
            f"and {inferred:,} inferred\nStates, best first: {', '.join(self.states)}\n{self.audit!r}"
        )


def attribute_name(inspections: Inspections, name: str) -> str:
    """The column that the user means. An NBI item may be named without its number."""
    headers = list(inspections.attributes.columns)
    items = [header for header in headers if name_key(re.sub(r"_\d{3}[A-E]?$", "", header)) == name_key(name)]
    if len(items) == 1:
        return items[0]
    return find_column(name, headers, listing(inspections.records.source.unique(), 2))


def narrow(inspections: Inspections, wanted: Collection[str], categorical: Collection[str]) -> Inspections:
    """Keep the wanted attributes, under the names asked for, each as floats or as a category."""
    audit = copy_of(inspections.audit)
    columns = {}
    for name in wanted:
        column = inspections.attributes[attribute_name(inspections, name)]
        if name not in categorical and not isinstance(column.dtype, pd.CategoricalDtype):
            column = column if column.dtype == float else _numbers_or_text(inspections, column, name, audit)
        if name in categorical or column.dtype != float:
            text = column.astype(object).where(column.notna(), "").astype(str)
            column = (
                unify(text, lambda level: plain(level).casefold()).mask(each(text, is_missing, bool)).astype("category")
            )
        elif (stray := stray_value(column)) is not None:
            audit.warnings.append(
                f"{name!r} has the value {stray:g}, far from the rest. If it means unknown, blank it."
            )
        columns[name] = column
    return replace(inspections, attributes=pd.DataFrame(columns, index=inspections.records.index), audit=audit)


def _numbers_or_text(inspections: Inspections, text: pd.Series, name: str, audit: Audit) -> pd.Series:
    records = inspections.records
    numbers = pd.Series(np.nan, index=records.index)
    for source, rows in records.groupby("source"):
        cells = text[rows.index].fillna("").set_axis(rows.row)
        numbers[rows.index] = parse_numbers(cells, inspections._decimals[source], f"{source}, column {name!r}").values
    words = numbers.isna() & ~each(text, is_missing, bool)
    if not words.any():
        return numbers
    if words.sum() > numbers.count():
        if (levels := text[words].drop_duplicates()).str.contains(r"\d").sum() > 10:
            audit.warnings.append(
                f"{name!r} was taken as {len(levels):,} categories, such as {levels.iloc[0]!r}. If it is an amount, "
                "write it as plain numbers. If not, declare it categorical (--categorical)."
            )
        return text
    first = records[words].iloc[0]
    found = (
        f"{first.source}, row {first.row}: {name!r} is mostly numbers, but has "
        f"{counted(words.sum(), 'cell')} such as {text[words].iloc[0]!r}"
    )
    if words.sum() > numbers.count() / 9:
        raise InputError(f"{found}. Correct or blank them, or declare the column categorical (--categorical).")
    audit.warnings.append(f"{found}, taken as missing.")
    return numbers
