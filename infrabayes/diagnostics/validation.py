"""How well a model predicts data that it has not seen, from its log likelihood by draw and unit."""

import numpy as np
from numpy.typing import NDArray
from scipy import special

RELIABLE_K = 0.7


def leave_one_out(log_likelihood: NDArray) -> tuple[NDArray, NDArray]:
    """Each unit's log predictive density from the others, by Pareto-smoothed importance sampling, and its k."""
    from arviz_stats.base import array_stats

    scores, pareto_k = log_likelihood[0].copy(), np.zeros(log_likelihood.shape[1])
    # Where a unit hardly moves the posterior, its weights are all but equal: they need no smoothing, and have no tail.
    spread = np.ptp(log_likelihood, axis=0)
    mild, rough = (spread > 0) & (spread < 1), ~(spread < 1)
    scores[mild] = np.log(len(log_likelihood)) - special.logsumexp(-log_likelihood[:, mild], axis=0)
    if rough.any():
        log_weights, pareto_k[rough] = array_stats.psislw(log_likelihood[:, rough].T)
        scores[rough] = special.logsumexp(log_weights + log_likelihood[:, rough].T, axis=1)
    return scores, pareto_k


def sum_error(terms: NDArray) -> float:
    """The standard error of a sum of independent terms."""
    return float(np.std(terms, ddof=1) * len(terms) ** 0.5) if len(terms) > 1 else np.nan
