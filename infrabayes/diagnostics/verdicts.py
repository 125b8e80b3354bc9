"""The table in which every check is reported."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

import pandas as pd

from infrabayes.errors import listing, warn


class Verdict(NamedTuple):
    """`fail` means that the numbers cannot be trusted, and `warn` that they need a second look."""

    statistic: str
    parameter: str
    value: float
    threshold: float
    verdict: Literal["pass", "warn", "fail"]
    remedy: str


def table(verdicts: Iterable[Verdict]) -> pd.DataFrame:
    rows = [row._replace(remedy="") if row.verdict == "pass" else row for row in verdicts]
    return pd.DataFrame(rows, columns=list(Verdict._fields))


def passed(checks: pd.DataFrame) -> bool:
    return not (checks.verdict == "fail").any()


def warn_if_failed(checks: pd.DataFrame) -> None:
    if failed := listing(checks.statistic[checks.verdict == "fail"].unique()):
        warn(f"The fit has not converged ({failed}), so do not rely on it. Its checks say what to do.")
