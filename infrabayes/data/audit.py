"""The record of what was set aside, why, and what was assumed."""

from dataclasses import dataclass, field

import pandas as pd

COLUMNS = ["kind", "reason", "source", "row", "asset", "detail"]


@dataclass(repr=False)
class Audit:
    """`entries` has a row for each thing set aside: its `kind`, the `reason`, and where it stands in the input.

    `notes` say how the input was read. `warnings` are the notes that could change a decision.
    """

    entries: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=COLUMNS))
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def counts(self) -> pd.DataFrame:
        """How many were set aside for each reason."""
        return self.entries.groupby(["kind", "reason"], sort=False).size().reset_index(name="count")

    def __repr__(self) -> str:
        counts = [f"{row['count']:>8,}  {row['kind']}: {row['reason']}" for _, row in self.counts().iterrows()]
        heading = "Set aside:" if counts else "Nothing was set aside."
        return "\n".join([heading, *counts, *self.notes, *(f"Warning: {text}" for text in self.warnings)])


def set_aside(audit: Audit, rows: pd.DataFrame, kind: str, reason: str, detail: pd.Series | str = "") -> None:
    """List rows, which have a `source`, a `row` and an `asset`. A series of details is matched to them by index."""
    if len(rows):
        entries = rows[["source", "row", "asset"]].assign(kind=kind, reason=reason, detail=detail)[COLUMNS]
        entries = entries.astype(str).astype({"row": int})
        audit.entries = pd.concat([audit.entries, entries] if len(audit.entries) else [entries], ignore_index=True)


def joined(earlier: Audit, new: Audit) -> Audit:
    """What is in both stands once."""
    entries = [audit.entries for audit in (earlier, new) if len(audit.entries)] or [earlier.entries]
    notes, warnings = dict.fromkeys(earlier.notes + new.notes), dict.fromkeys(earlier.warnings + new.warnings)
    return Audit(pd.concat(entries).drop_duplicates(ignore_index=True), list(notes), list(warnings))


def copy_of(audit: Audit) -> Audit:
    return Audit(audit.entries, list(audit.notes), list(audit.warnings))
