"""What gives a particle's results in place of a new analysis."""

import warnings

import numpy as np
import pandas as pd

from infrabayes.data.runs import read_runs
from infrabayes.errors import InfrabayesWarning, SamplingError
from infrabayes.mechanics.compiling import Floats
from infrabayes.models.surrogate import SurrogateModel

ERROR_MODES = 3
# A quadratic is many times quicker to evaluate than a Gaussian process, so it is kept if it is this good.
_GOOD_ENOUGH = 0.003


class Lookup:
    """Each particle has had its own analysis."""

    def __init__(self, scores: Floats, results: Floats) -> None:
        from scipy.spatial import KDTree

        self._tree = KDTree(scores)
        self._results = np.where(np.isnan(results).any(axis=(1, 2), keepdims=True), np.nan, results)

    def results(self, scores: Floats, errors: Floats, probe: int) -> Floats:
        return self._results[self._tree.query(scores)[1], probe]


class Surrogate:
    """Of the analyses that finished. Its error is a few modes of its misses on those `near` the posterior, left out."""

    def __init__(self, scores: Floats, results: Floats, near: np.ndarray) -> None:
        finished = np.isfinite(results).all(axis=(1, 2))
        if finished.sum() < max(scores.shape[1] + 5, 0.2 * len(finished)):
            raise SamplingError(
                f"Only {finished.sum()} of {len(finished)} analyses finished, too few for a surrogate. If the ground "
                "collapses, check its strength, weight and water table; otherwise run more analyses (--analyses)."
            )
        scores, results, near = scores[finished], results[finished], near[finished]
        self._fields = [f"probe_{number}" for number in range(results.shape[1])]
        # Times are the locations here, so the modes are shapes of history.
        snapshots = [dict(zip(self._fields, one, strict=True)) for one in results]
        terms = (scores.shape[1] + 1) * (scores.shape[1] + 2) // 2
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InfrabayesWarning)
            runs = read_runs(pd.DataFrame(scores).add_prefix("score_"), self._fields, snapshots=snapshots)
            for regression in ["quadratic"] * (len(scores) > 1.5 * terms) + [None]:
                self.fit = SurrogateModel(regression=regression).fit(runs, seed=0)
                if self.fit.cross_validation().groupby("field").error.median().max() < _GOOD_ENOUGH:
                    break
        missed = results - np.stack([self.fit.left_out(field)[..., 0] for field in self._fields], axis=1)
        missed = missed[near] if near.sum() >= 10 else missed
        size = np.sqrt((missed**2).mean(axis=0))
        scale = np.maximum(size, 0.1 * size.max(axis=1, keepdims=True) + 1e-300)
        _, values, axes = np.linalg.svd((missed / scale).reshape(len(missed), -1), full_matrices=False)
        modes = (values[:ERROR_MODES, None] * axes[:ERROR_MODES]).reshape(ERROR_MODES, *size.shape)
        # The few modes are scaled up to the whole error at every time.
        self.errors = modes * size / np.maximum(np.sqrt((modes**2).sum(axis=0)), 1e-300)

    def results(self, scores: Floats, errors: Floats, probe: int) -> Floats:
        return self.fit.evaluate(scores, self._fields[probe])[..., 0] + errors @ self.errors[:, probe]
