"""Ranking models by how well they predict the same data."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from infrabayes.diagnostics.validation import RELIABLE_K, leave_one_out, sum_error
from infrabayes.errors import InputError

# Log likelihoods of some units, by draw and unit, from a fit without them; and whether that fit converged.
type Refit = Callable[[NDArray], tuple[NDArray, bool]]


@dataclass(frozen=True, eq=False)
class Scores:
    """One model's `score` for each unit, of which more is better, and its `pareto_k` and whether it was `refitted`.

    `data` are what was scored. `criteria` are any other figures, such as AIC.
    """

    measure: str
    unit: str
    data: pd.DataFrame
    units: pd.DataFrame
    criteria: Mapping[str, float]

    @classmethod
    def left_out(
        cls, unit: str, data: pd.DataFrame, names: pd.Index, log_likelihood: NDArray, **criteria: float
    ) -> Self:
        scores, pareto_k = leave_one_out(log_likelihood)
        within = special.logsumexp(log_likelihood, axis=0) - np.log(len(log_likelihood))
        waic = -2 * (within - log_likelihood.var(axis=0, ddof=1)).sum()
        units = pd.DataFrame({"score": scores, "pareto_k": pareto_k, "refitted": False}, names)
        return cls(f"PSIS-LOO over whole {unit}s", unit, data, units, {**criteria, "waic": float(waic)})

    @classmethod
    def given(cls, measure: str, unit: str, data: pd.DataFrame, scores: pd.Series, **criteria: float) -> Self:
        return cls(
            measure, unit, data, pd.DataFrame({"score": scores, "pareto_k": np.nan, "refitted": False}), criteria
        )

    @property
    def doubtful(self) -> NDArray:
        return np.flatnonzero((self.units.pareto_k > RELIABLE_K) & ~self.units.refitted)

    def refined(self, refit: Refit, most: int) -> Self:
        """Doubtful units are left out for real: one by one or, if they are more than `most`, in as many folds."""
        units, doubtful = self.units.copy(), self.doubtful
        for fold in range(min(most, len(doubtful))):
            held = doubtful[fold::most]
            if len(held) < len(units) and (found := refit(held))[1]:
                units.loc[units.index[held], "score"] = special.logsumexp(found[0], axis=0) - np.log(len(found[0]))
                units.loc[units.index[held], "refitted"] = True
        return replace(self, units=units)


def require_same_data(data: Mapping[str, pd.DataFrame], remedy: str) -> None:
    """Rows may come in any order."""
    (first, one), *others = ((name, table.sort_values(list(table), ignore_index=True)) for name, table in data.items())
    for name, other in others:
        if one.shape != other.shape or list(one) != list(other):
            fault = f"one has {len(one):,} rows and the other {len(other):,}"
        else:
            numbers, texts = list(one.select_dtypes("number")), list(one.select_dtypes(exclude="number"))
            same = np.isclose(one[numbers], other[numbers], rtol=1e-5, atol=0, equal_nan=True).all(axis=1)
            if (same := same & (one[texts].to_numpy() == other[texts].to_numpy()).all(axis=1)).all():
                continue
            fault = f"one has {one.iloc[same.argmin()].to_dict()} and the other {other.iloc[same.argmin()].to_dict()}"
        raise InputError(f"{first} and {name} are fits of different data, so cannot be ranked: {fault}. {remedy}")


def ranking(scores: Mapping[str, Scores]) -> pd.DataFrame:
    """Best first. A difference's standard error is over the units, which the models share."""
    best = max((one.units.score for one in scores.values()), key=np.sum)
    rows = {
        name: {
            "score": one.units.score.sum(),
            "difference": (one.units.score - best).sum(),
            "difference_se": sum_error((one.units.score - best).to_numpy()),
            "refitted": int(one.units.refitted.sum()),
            "unreliable": len(one.doubtful),
            **one.criteria,
        }
        for name, one in scores.items()
    }
    table = pd.DataFrame.from_dict(rows, "index").sort_values("score", ascending=False, kind="stable")
    table.insert(0, "rank", np.arange(len(table)) + 1)
    return table.rename_axis("model")
