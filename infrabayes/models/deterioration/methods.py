"""The effect of a kind of repair, allowing for how its assets were picked.

Assets are repaired because they did badly, partly by chance, so their next term tends to look better whatever was done.
Here the term before a repair only predicts the one after it: ε after is ρ times ε before, with one ρ for the kind.
Picking on the grades already seen does not bias that prediction. With gamma approximations it is negative binomial.
"""

import numpy as np
import pandas as pd
from scipy import special

from infrabayes.mechanics.compiling import Floats
from infrabayes.models.deterioration.posterior import Posterior

COLUMNS = ["corrected_ratio", "corrected_lower", "corrected_upper", "corrected_p_slower", "p_best"]


def corrected(posterior: Posterior, kinds: dict[int, pd.DataFrame]) -> pd.DataFrame:
    """For each set of repairs, which have a `unit_before` and a `unit_after`. The prior of log ρ is standard normal."""
    if not kinds:
        return pd.DataFrame(columns=COLUMNS, dtype=float)
    density, found = posterior.density, []
    for draw in posterior.thinned(24 if len(posterior.sample.units) < 5000 else 8):
        parameters, phi = posterior.parameters(slice(draw, draw + 1))
        _, epsilon, weights = density.integrate(parameters, phi)
        mean = (epsilon * weights).sum(axis=1)
        shape = 1 / ((epsilon / mean[:, None] - 1) ** 2 * weights).sum(axis=1)
        pairs = (density.kinds[repairs[["unit_before", "unit_after"]].to_numpy().T] for repairs in kinds.values())
        found.append([_log_ratio(mean[both], shape[both], phi) for both in pairs])
    centres, variances = np.moveaxis(np.array(found), -1, 0)
    centre, sd = centres.mean(axis=0), np.sqrt(variances.mean(axis=0) + centres.var(axis=0))
    best = np.bincount(posterior.rng().normal(centre, sd, (20_000, len(sd))).argmin(axis=1), minlength=len(sd))
    bounds = np.exp(centre + sd * special.ndtri([[0.5], [0.05], [0.95]]))
    return pd.DataFrame(np.c_[bounds.T, special.ndtr(-centre / sd), best / best.sum()], list(kinds), COLUMNS)


def _log_ratio(mean: Floats, shape: Floats, phi: float) -> tuple[float, float]:
    """Its mode and variance, from the posteriors of ε before (first row) and after."""
    # The changes and the exposure that would turn the population's ε into that after the repair.
    changes = np.maximum(shape[1] - phi, phi * (mean[1] - 1)).clip(0)
    expected = ((phi + changes) / mean[1] - phi).clip(1e-12) * mean[0] / shape[0]
    centre = 0.0
    for _ in range(30):
        share = special.expit(centre + np.log(expected))
        scores, information = changes - (shape[0] + changes) * share, (shape[0] + changes) @ (share * (1 - share)) + 1
        centre += np.clip((scores.sum() - centre) / information, -0.5, 0.5)
    # Repairs of one kind may differ more than chance allows, and then their own scatter gives the error.
    return centre, max(information, scores @ scores + 1) / information**2
