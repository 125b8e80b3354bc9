"""Whether a model could have made its data, and how much an answer owes to the prior."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from infrabayes.diagnostics.summaries import median_interval, tail_probability

PREDICTIVE = ["statistic", "observed", "lower", "upper", "p_value", "prior_lower", "prior_upper", "prior_p_value"]
SENSITIVITY = ["quantity", "median", "lower", "upper", "prior_share", "shift", "rests_on_prior"]
MOST_SHARE = MOST_SHIFT = 0.5


def predictive(observed: Mapping[str, float], posterior: NDArray, prior: NDArray) -> pd.DataFrame:
    """Replicates are by draw and statistic."""
    table = pd.DataFrame({"statistic": list(observed), "observed": list(observed.values())})
    for prefix, replicates in (("", posterior), ("prior_", prior)):
        table[[f"{prefix}lower", f"{prefix}upper"]] = np.quantile(replicates, [0.05, 0.95], axis=0).T
        table[f"{prefix}p_value"] = tail_probability(table.observed.to_numpy(), replicates)
    return table[PREDICTIVE]


def sensitivity(answers: Mapping[str, NDArray], prior_scores: NDArray) -> pd.DataFrame:
    """By the derivatives of power-scaling the prior, whose parameters are given as normal scores, by draw.

    For a normal posterior `prior_share` is the part of an answer's precision that comes from the prior, and `shift` is
    how many standard deviations the answer moves when the prior counts twice, to first order.
    """
    draws = np.column_stack(list(answers.values()))
    scores = special.ndtri((pd.DataFrame(draws).rank().to_numpy() - 0.5) / len(draws))
    prior_scores = prior_scores.clip(-8, 8)
    log_prior = -0.5 * (prior_scores**2).sum(axis=1)
    # What is linear in the parameters moves an answer without narrowing it, and would only add noise to the share.
    linear = np.c_[np.ones(len(draws)), prior_scores]
    curved = -0.5 * ((prior_scores - prior_scores.mean(axis=0)) ** 2).sum(axis=1)
    curved -= linear @ np.linalg.lstsq(linear, curved)[0]
    table = pd.DataFrame({"quantity": list(answers), **median_interval(draws)})
    table["prior_share"] = (-curved @ scores**2 / len(draws)).clip(0, 1)
    table["shift"] = (log_prior - log_prior.mean()) @ scores / len(draws)
    return table.assign(rests_on_prior=(table.prior_share > MOST_SHARE) | (table["shift"].abs() > MOST_SHIFT))
