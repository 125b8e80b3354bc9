"""Whether the sampler converged, and how well the model fits."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special, stats

from infrabayes import diagnostics
from infrabayes.diagnostics import verdicts
from infrabayes.diagnostics.convergence import mixing
from infrabayes.diagnostics.summaries import mean_interval, tail_probability
from infrabayes.mechanics import markov
from infrabayes.mechanics.compiling import Floats
from infrabayes.models.deterioration.posterior import Posterior, batches
from infrabayes.models.deterioration.sample import Sample

_REPLICATES = 1000


def convergence(sample: Sample, idata: xr.DataTree) -> pd.DataFrame:
    if sample.phi_prior is None:
        return diagnostics.check(idata, ["beta", "hazard"])
    checks = diagnostics.check(idata, ["beta", "hazard", "phi"])
    # The other ε are drawn exactly. Among thousands the worst R-hat passes 1.01 by chance, so the limits are wider.
    sampled = idata["posterior"].to_dataset()[["epsilon"]].isel(term=np.flatnonzero(sample.steps))
    if not sampled.sizes["term"]:
        return checks
    return pd.concat([checks, verdicts.table(mixing(sampled, max_rhat=1.05, min_ess=100))], ignore_index=True)


def transition_counts(posterior: Posterior) -> pd.DataFrame:
    sample, draws, rng = posterior.sample, posterior.thinned(_REPLICATES), posterior.rng()
    states = sample.last + 1
    replicates = np.zeros(len(draws) * states**2, int)
    for batch in batches(sample.pairs):
        hazards, before = posterior.hazards(batch, draws), batch.before.to_numpy()
        leaving = markov.leaving_times(hazards, before, rng.exponential(size=hazards.shape))
        after = (leaving <= batch.interval.to_numpy()[:, None]).sum(axis=-1)
        cell = (np.arange(len(draws))[:, None] * states + before) * states + after
        replicates += np.bincount(cell.ravel(), minlength=len(replicates))
    observed = np.bincount(sample.pairs.before * states + sample.pairs.after, minlength=states**2)
    counts = replicates.reshape(len(draws), -1)
    before, after = np.divmod(np.arange(states**2), states)
    table = pd.DataFrame({"before": before + 1, "after": after + 1, "observed": observed, **mean_interval(counts)})
    table["p_value"] = tail_probability(observed, counts)
    return table[(after >= before) & np.isin(before, sample.pairs.before)].reset_index(drop=True)


def predictive_verdict(counts: pd.DataFrame) -> pd.DataFrame:
    worst = counts.assign(miss=abs(counts.observed - counts["mean"])).sort_values(["p_value", "miss"], ascending=[1, 0])
    row = next(worst.itertuples())
    threshold = max(0.05 / len(counts), 2.5 / _REPLICATES)
    remedy = (
        f"{row.observed:,} pairs go from state {row.before} to {row.after}, where the model expects {row.lower:,.0f} "
        f"to {row.upper:,.0f}. Look for misread grades, unrecorded repairs or a missing covariate, or merge states. "
        "The intervals do not allow for this misfit."
    )
    name = f"transitions: {row.before} to {row.after}"
    fits = row.p_value >= threshold
    return verdicts.table(
        [verdicts.Verdict("predictive p", name, row.p_value, threshold, "pass" if fits else "warn", remedy)]
    )


def information_criteria(posterior: Posterior) -> pd.DataFrame:
    sample, pairs = posterior.sample, posterior.sample.pairs
    exposure = np.exp(sample.x[pairs.index] @ posterior.table.mean(axis=0)) * pairs.interval.to_numpy()[:, None]
    units = pd.DataFrame({"unit": np.arange(len(sample.units))})
    epsilon = np.concatenate([posterior.epsilon(batch.unit.to_numpy()).mean(axis=0) for batch in batches(units)])
    conditional = _by_unit(sample, exposure, epsilon).sum()
    marginal = (
        conditional if posterior.pooled else marginal_log_likelihood(sample, exposure, posterior.phi.mean(), epsilon)
    )
    table = pd.DataFrame(
        {"log_likelihood": [conditional, marginal]}, pd.Index(["conditional", "marginal"], name="kind")
    )
    table["parameters"] = len(sample.design.coefficients) + (not posterior.pooled)
    return table.assign(aic=2 * table.parameters - 2 * table.log_likelihood)


def _by_unit(sample: Sample, exposure: Floats, epsilon: Floats) -> Floats:
    pairs = sample.pairs
    values = markov.log_transitions(exposure * epsilon[pairs.unit, None], pairs.before, pairs.after)[0]
    return np.bincount(pairs.unit, values, len(epsilon))


def marginal_log_likelihood(sample: Sample, exposure: Floats, phi: float, near: Floats) -> float:
    """With each ε integrated out: by the trapezoid rule in log ε about `near`, or exactly where nothing changed."""
    spread, step = (phi + sample.steps) ** -0.5, 0.4
    terms = []
    for score in np.arange(-20, 10, step):
        epsilon = near * np.exp(score * spread.clip(max=1))
        prior = stats.gamma.logpdf(epsilon, phi, scale=1 / phi) + np.log(epsilon * spread.clip(max=1) * step)
        terms.append(_by_unit(sample, exposure, epsilon) + prior)
    stayed = -_by_unit(sample, exposure, np.ones(len(near)))
    return float(np.where(sample.steps > 0, special.logsumexp(terms, axis=0), -phi * np.log1p(stayed / phi)).sum())
