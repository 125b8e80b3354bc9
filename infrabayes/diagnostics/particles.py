"""The Monte Carlo error and the checks of an SMC run."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from infrabayes.diagnostics.verdicts import Verdict
from infrabayes.errors import InputError

_LEAST_FAMILIES = 30


def monte_carlo_error(tree: xr.DataTree, values: ArrayLike) -> float:
    """The standard error of the mean of one value per particle of an SMC run.

    For a probability, the values say whether the event happens. Particles with a recent ancestor in common are not
    independent, so the error is taken over families, at whichever depth makes it largest. Where no particle sees an
    event, or all do, it is that of one family.
    """
    if "stages" not in tree.children:
        raise InputError("This is not the result of an SMC run. For MCMC draws use arviz.mcse.")
    flat, ancestors = np.asarray(values).ravel(), tree["sample_stats"]["ancestor"].to_numpy()[0]
    if len(flat) != len(ancestors):
        raise InputError(f"Give one value for each of the {len(ancestors):,} particles, not {len(flat):,}.")
    if flat.dtype == bool and flat.min() == flat.max():
        return 1 / min(int(tree["stages"]["distinct"].to_numpy()[-1]), len(flat))
    return family_error(flat.astype(float), ancestors)


def family_error(values: np.ndarray, ancestors: np.ndarray) -> float:
    centred, variances = (values - values.mean()) / len(values), []
    for lag, labels in enumerate(ancestors.T):
        # The share of the variance that is lost by centring, and one over the effective number of families.
        lost = ((np.bincount(labels) / len(labels)) ** 2).sum()
        if lag == 0 or lost * _LEAST_FAMILIES < 1:
            variances.append((np.bincount(labels, centred) ** 2).sum() / (1 - lost) if lost < 1 else np.inf)
    return float(np.sqrt(max(variances)))


def particle_verdicts(tree: xr.DataTree) -> Iterator[Verdict]:
    stages, statistics = tree["stages"].to_dataset(), tree["sample_stats"].to_dataset().isel(chain=0)
    more = "Use more particles" + (", or the tempered method." if stages.attrs["method"] == "plain" else ".")
    distinct, ancestors = int(stages["distinct"][-1]), statistics["ancestor"].to_numpy()
    yield Verdict("distinct particles", "all", distinct, 100, "pass" if distinct >= 100 else "fail", more)

    ess = min(
        column.var() / max(family_error(column, ancestors), 1e-150) ** 2 for column in statistics["point"].values.T
    )
    yield Verdict("ESS by ancestry", "worst parameter", ess, 100, "pass" if ess >= 100 else "fail", more)
    if stages.attrs["method"] == "tempered":
        acceptance = float(stages["acceptance"].min())
        remedy = "The moves were nearly all refused at some stage. Check for a bad observation, or use more particles."
        yield Verdict("acceptance", "worst stage", acceptance, 0.05, "pass" if acceptance >= 0.05 else "warn", remedy)
    invalid = int(stages["invalid"].sum())
    remedy = "Their likelihood was zero, NaN or infinite, and they got no weight. Check that this is meant."
    yield Verdict("failed evaluations", "all", invalid, 0, "warn" if invalid else "pass", remedy)
