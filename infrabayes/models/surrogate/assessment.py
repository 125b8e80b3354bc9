"""What the modes hold, and whether the surrogate can be trusted."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from infrabayes.diagnostics.verdicts import Verdict
from infrabayes.errors import counted, listing
from infrabayes.models.surrogate.reduction import Reduced
from infrabayes.models.surrogate.regression import Regression
from infrabayes.models.surrogate.space import Space

_FEW, _LEAST_LOCATIONS = 3, 30
_LEAST_FREEDOM, _MOST_ERROR, _LEAST_COVERAGE, _MOST_SHARE = 3, 0.25, 0.7, 0.5


def modes(reduced: Reduced) -> pd.DataFrame:
    squares, edges = reduced.basis**2, np.cumsum([0, *reduced.sizes.values()])
    peaks = squares.argmax(axis=0)
    fields = np.searchsorted(edges, peaks, side="right") - 1
    table = pd.DataFrame({"mode": np.arange(len(peaks)) + 1, "contribution": reduced.contributions})
    table["cumulative"], table["field"] = table.contribution.cumsum(), np.array(list(reduced.sizes))[fields]
    return table.assign(location=peaks - edges[fields], concentration=np.sort(squares, axis=0)[-_FEW:].sum(axis=0))


def verdicts(reduced: Reduced, regression: Regression, validation: pd.DataFrame) -> Iterator[Verdict]:
    def verdict(statistic: str, name: str, value: float, limit: float, good: bool, remedy: str) -> Verdict:
        return Verdict(statistic, name, float(value), limit, "pass" if good else "warn", remedy)

    spare, runs = regression.freedom, len(regression.points)
    known = "is known only roughly" if spare else "is unknown, and the bands show the spread of the runs in its place"
    remedy = f"{counted(runs, 'run')} are too few: the surrogate's error {known}. Add {_LEAST_FREEDOM - spare} or more."
    yield verdict("runs to spare", "all", spare, _LEAST_FREEDOM, spare >= _LEAST_FREEDOM, remedy)

    table = modes(reduced)
    table = table[(table.contribution >= 0.05) & (table.field.map(reduced.sizes) >= _LEAST_LOCATIONS)]
    if len(table):
        row = table.loc[table.concentration.idxmax()]
        remedy = (
            f"A few locations dominate mode {row['mode']}: {row.concentration:.0%} of it lies in {_FEW} of them, "
            f"above all location {row.location} of {row.field!r}. Its contribution of {row.contribution:.0%} says "
            "nothing of the rest. Look at that location's results, and clip or remove them."
        )
        good = row.concentration <= _MOST_SHARE
        yield verdict(
            "share of a mode in three locations", f"mode {row['mode']}", row.concentration, _MOST_SHARE, good, remedy
        )

    for number, (field, rows) in enumerate(validation.groupby("field", sort=False)):
        missed = np.sqrt(reduced.missed_by_run[number].sum() / max(reduced.norms[number].sum(), 1e-300))
        error = missed if rows.error.isna().all() else float(np.sqrt((rows.error**2).mean()))
        advice = "Take more modes, or --method auto." if missed > 0.7 * error else "More runs may help."
        remedy = f"The surrogate misses {error:.0%} of {field!r} in a run that it has not seen. {advice}"
        yield verdict("error, leaving a run out", str(field), error, _MOST_ERROR, error <= _MOST_ERROR, remedy)
        if np.isfinite(held := rows.coverage.mean()):
            remedy = f"The 90% bands of {field!r} hold only {held:.0%} of a run that was left out. Add runs."
            yield verdict(
                "coverage, leaving a run out", str(field), held, _LEAST_COVERAGE, held >= _LEAST_COVERAGE, remedy
            )


def doubts(space: Space) -> Iterator[str]:
    if fixed := [name for name, varies in zip(space.names, space.varies, strict=True) if not varies]:
        yield f"{listing(fixed)} is the same in every run, so the surrogate knows nothing of its effect."
    if space.reduced:
        yield (
            f"The inputs were reduced to {counted(space.points.shape[1], 'principal component')}, with "
            f"{space.kept_share:.1%} of their variance. Their separate effects are unknown."
        )
