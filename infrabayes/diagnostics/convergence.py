"""Whether the chains of an MCMC run can be trusted."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from infrabayes.diagnostics import verdicts
from infrabayes.diagnostics.particles import particle_verdicts
from infrabayes.diagnostics.spectral import LEAST_DRAWS, geweke, posterior_of
from infrabayes.diagnostics.validation import RELIABLE_K
from infrabayes.diagnostics.verdicts import Verdict

_LONGER = "Sample again with more draws."
_GEWEKE_FALSE_ALARMS = 0.01


def check(
    tree: xr.DataTree, var_names: Sequence[str] | None = None, *, max_rhat: float = 1.01, min_ess: float = 400
) -> pd.DataFrame:
    """R-hat, bulk and tail ESS and Geweke's z for the worst element of each variable, and the divergences.

    The columns are `statistic, parameter, value, threshold, verdict, remedy`. Geweke's z passes 1.96 for one
    converged parameter in twenty, so its threshold allows for the number of tests, and it can only warn.
    An SMC run has checks of its own: distinct particles, ESS by ancestry, acceptance and failed evaluations.
    So has importance sampling: Pareto's k and the ESS of the weights.
    """
    posterior = posterior_of(tree, var_names)
    if "stages" in tree.children:
        return verdicts.table(particle_verdicts(tree))
    sampler = tree["sample_stats"].attrs if "sample_stats" in tree.children else {}
    if sampler.get("method") == "Laplace importance sampling":
        return verdicts.table(_weights(sampler["pareto_k"], sampler["weights_ess"], min_ess))
    rows = list(mixing(posterior, max_rhat, min_ess))
    if all(row.statistic == "elements that move" for row in rows):
        rows = [row._replace(verdict="fail") for row in rows]
    elif posterior.sizes["draw"] >= LEAST_DRAWS:
        rows += _drift(geweke(tree, var_names), posterior.sizes["draw"])
    if "sample_stats" in tree.children and "diverging" in tree["sample_stats"]:
        count = int(tree["sample_stats"]["diverging"].sum())
        remedy = "Sample again with a higher target_accept, or with tighter priors."
        rows.append(Verdict("divergences", "all", count, 0, "fail" if count else "pass", remedy))
    return verdicts.table(rows)


def mixing(posterior: xr.Dataset, max_rhat: float, min_ess: float) -> Iterator[Verdict]:
    """R-hat and ESS. Elements that are one constant in every chain, as on a correlation's diagonal, are left out."""
    from arviz_stats.base import array_stats

    for variable in posterior.data_vars.values():
        draws = np.moveaxis(variable.to_numpy().reshape(*variable.shape[:2], -1), -1, 0).astype(float, order="C")
        broken = ~np.isfinite(draws).all(axis=(1, 2))
        if broken.any():
            name = _element(variable, int(broken.argmax()))
            count = np.sum(~np.isfinite(draws))
            yield Verdict("draws not finite", name, count, 0, "fail", "Find what gives NaN or infinity in the model.")
            continue
        moving = np.flatnonzero(np.ptp(draws, axis=(1, 2)) > 0)
        if not len(moving):
            remedy = "It has one value in every draw. Unless it is meant to be fixed, the sampler is stuck."
            yield Verdict("elements that move", str(variable.name), 0, 1, "warn", remedy)
            continue
        with np.errstate(divide="ignore", invalid="ignore"):
            rhat = array_stats.rhat(draws[moving]) if variable.sizes["chain"] > 1 else np.full(len(moving), np.nan)
            bulk = array_stats.ess(draws[moving], method="bulk")
            tail = array_stats.ess(draws[moving], method="tail", prob=(0.05, 0.95))
        remedy = _LONGER if variable.sizes["chain"] > 1 else "R-hat compares chains. Sample two or more."
        worst = int(rhat.argmax())
        name = _element(variable, moving[worst])
        yield Verdict("R-hat", name, rhat[worst], max_rhat, "pass" if rhat[worst] <= max_rhat else "fail", remedy)
        for statistic, ess, least in (("bulk ESS", bulk, min_ess), ("tail ESS", tail, min_ess / 2)):
            worst = int(ess.argmin())
            name = _element(variable, moving[worst])
            yield Verdict(statistic, name, ess[worst], least, "pass" if ess[worst] >= least else "fail", _LONGER)


def _weights(pareto_k: float, ess: float, min_ess: float) -> Iterator[Verdict]:
    remedy = "The posterior is too far from normal for this approximation. Use the metropolis or the nuts sampler."
    yield Verdict("Pareto k", "weights", pareto_k, RELIABLE_K, "pass" if pareto_k <= RELIABLE_K else "fail", remedy)
    yield Verdict("ESS of the weights", "all", ess, min_ess, "pass" if ess >= min_ess else "fail", remedy)


def _drift(scores: xr.Dataset, draws: int) -> Iterator[Verdict]:
    tests = max(1, sum(int(z.count()) for z in scores.data_vars.values()))
    # The first part's variance is estimated from a tenth of the draws, so z has tails like Student's t.
    threshold = float(-special.stdtrit(draws / 60, _GEWEKE_FALSE_ALARMS / 2 / tests))
    remedy = "If R-hat and ESS pass, this is probably chance. Otherwise sample again with more tuning."
    for z in scores.data_vars.values():
        if z.count():
            sizes = np.nan_to_num(abs(z.to_numpy()), posinf=np.inf).reshape(z.sizes["chain"], -1).max(axis=0)
            name, value = _element(z, int(sizes.argmax())), float(sizes.max())
            yield Verdict("Geweke |z|", name, value, threshold, "pass" if value <= threshold else "warn", remedy)


def _element(variable: xr.DataArray, position: int) -> str:
    dims = [dim for dim in variable.dims if dim not in ("chain", "draw")]
    indices = np.unravel_index(position, [variable.sizes[dim] for dim in dims]) if dims else ()
    labels = [str(variable[dim].to_numpy()[index]) for dim, index in zip(dims, indices, strict=True)]
    return f"{variable.name}: {', '.join(labels)}" if labels else str(variable.name)
