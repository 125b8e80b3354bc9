"""Whether the sampler converged, and how well the model fits."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from infrabayes import diagnostics
from infrabayes.diagnostics import verdicts
from infrabayes.diagnostics.summaries import mean_interval, tail_probability
from infrabayes.inference.workers import on_cores
from infrabayes.mechanics import markov
from infrabayes.mechanics.compiling import Floats
from infrabayes.mechanics.quadrature import FINEST
from infrabayes.models.deterioration.likelihood import Likelihood
from infrabayes.models.deterioration.posterior import Posterior, batches
from infrabayes.models.deterioration.sample import Sample

type Rng = np.random.Generator


def convergence(idata: xr.DataTree) -> pd.DataFrame:
    """Each ε is drawn afresh given the rest, so it has converged if they have."""
    names = [name for name in ("beta", "hazard", "phi", "too_good", "too_bad") if name in idata["posterior"]]
    checks, error = diagnostics.check(idata, names), idata["sample_stats"].attrs.get("quadrature_error")
    if error is None:
        return checks
    remedy = "The integrals over ε were not accurate for every draw. Give tighter priors, or merge the rare states."
    row = verdicts.Verdict("quadrature error", "log density", error, 0.2, "pass" if error <= 0.2 else "fail", remedy)
    return pd.concat([checks, verdicts.table([row])], ignore_index=True)


def replicate_counts(posterior: Posterior) -> np.ndarray:
    """Of pairs simulated between each two states, by draw."""
    sample, states = posterior.sample, posterior.sample.last + 1
    draws = posterior.thinned(int(np.clip(2e7 // len(sample.pairs), 100, 1000)))
    counts = np.zeros(len(draws) * states**2, int)
    for before, after in (_misread_replicates if sample.misreading else _replicates)(posterior, draws, posterior.rng()):
        cell = (np.arange(len(draws))[:, None] * states + before) * states + after
        counts += np.bincount(cell.ravel(), minlength=len(counts))
    return counts.reshape(len(draws), -1)


def transition_counts(sample: Sample, counts: np.ndarray) -> pd.DataFrame:
    pairs, states = sample.pairs, sample.last + 1
    observed = np.bincount(pairs.before * states + pairs.after, minlength=states**2)
    before, after = np.divmod(np.arange(states**2), states)
    table = pd.DataFrame({"before": before + 1, "after": after + 1, "observed": observed, **mean_interval(counts)})
    table["p_value"] = tail_probability(observed, counts)
    table.attrs["replicates"] = len(counts)
    return table[(after >= before - bool(sample.misreading)) & np.isin(before, pairs.before)].reset_index(drop=True)


def _step(posterior: Posterior, pairs: pd.DataFrame, before: np.ndarray, draws: np.ndarray, rng: Rng) -> np.ndarray:
    hazards = posterior.hazards(pairs, draws)
    leaving = markov.leaving_times(hazards, before, rng.standard_exponential(hazards.shape))
    return (leaving <= pairs.interval.to_numpy()[:, None]).sum(axis=-1)


def _replicates(posterior: Posterior, draws: np.ndarray, rng: Rng) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each pair from the state in which it began."""
    for batch in batches(posterior.sample.pairs):
        yield batch.before.to_numpy(), _step(posterior, batch, batch.before.to_numpy(), draws, rng)


def _misread_replicates(posterior: Posterior, draws: np.ndarray, rng: Rng) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each chain from its first reading."""
    sample, good, bad = posterior.sample, posterior.too_good[draws], posterior.too_bad[draws]
    pairs, readers = sample.pairs, sample.records.reader.to_numpy()
    paired = np.isin(np.arange(len(readers)), pairs.index)
    for batch, truth in posterior.origins(sample.records.loc[pairs.index.difference(pairs.index + 1)], draws):
        at, read = batch.index.to_numpy(), np.broadcast_to(batch.state.to_numpy() - 1, truth.shape)
        while len(at):
            truth, luck = _step(posterior, pairs.loc[at], truth, draws, rng), rng.random(truth.shape)
            at = at + 1
            following = (truth - (luck < good[:, readers[at]]) + (luck > 1 - bad[:, readers[at]])).clip(0, sample.last)
            yield read, following
            at, truth, read = at[paired[at]], truth[:, paired[at]], following[:, paired[at]]


def predictive_verdict(counts: pd.DataFrame) -> pd.DataFrame:
    worst = counts.assign(miss=abs(counts.observed - counts["mean"])).sort_values(["p_value", "miss"], ascending=[1, 0])
    row = next(worst.itertuples())
    threshold = max(0.05 / len(counts), 2.5 / counts.attrs["replicates"])
    remedy = (
        f"{row.observed:,} pairs go from state {row.before} to {row.after}, where the model expects {row.lower:,.0f} "
        f"to {row.upper:,.0f}. Look for misread grades, unrecorded repairs or a missing covariate, or merge states. "
        "The intervals do not allow for this misfit."
    )
    name = f"transitions: {row.before} to {row.after}"
    # With few replicates the least p-value is not small, so the miss must also be a wide one.
    fits = row.p_value >= threshold or (threshold > 0.005 and row.miss < row.upper - row.lower)
    return verdicts.table(
        [verdicts.Verdict("predictive p", name, row.p_value, threshold, "pass" if fits else "warn", remedy)]
    )


def information_criteria(posterior: Posterior) -> pd.DataFrame:
    density, (parameters, phi) = posterior.density, posterior.parameters()
    units = pd.DataFrame({"unit": np.arange(len(density.kinds))})
    epsilon = np.concatenate([posterior.epsilon(batch.unit.to_numpy()).mean(axis=0) for batch in batches(units)])
    conditional = density.likelihood.values(parameters, units.unit.to_numpy(copy=True), epsilon[:, None]).sum()
    marginal = density.integrate(parameters, phi, FINEST if len(units) < 50_000 else 14)[0] @ density.repeats
    table = pd.DataFrame(
        {"log_likelihood": [conditional, marginal]}, pd.Index(["conditional", "marginal"], name="kind")
    )
    table["parameters"] = len(density.start)
    return table.assign(aic=2 * table.parameters - 2 * table.log_likelihood)


def asset_log_likelihood(posterior: Posterior, order: int) -> tuple[pd.Index, Floats]:
    """By draw and asset. Its own ε are integrated out, or leaving it out would be hopeless; a group's is given."""
    sample, density = posterior.sample, posterior.density
    terms = sample.records.loc[sample.pairs.index, ["asset", "term", "unit"]]
    code = terms.groupby(["asset", "term", "unit"]).ngroup()
    terms = terms.groupby(code).first()
    (asset, names), units = pd.factorize(terms.asset), terms.unit.to_numpy()
    shared = len(terms) > len(sample.units)
    own = Likelihood(sample, code.reindex(sample.records.index, fill_value=0).to_numpy()) if shared else None

    def of(draw: int) -> Floats:
        parameters, phi = posterior.parameters(one := slice(draw, draw + 1))
        if own:
            return np.bincount(
                asset, own.values(parameters, np.arange(len(units)), posterior.epsilon(units, one).T)[:, 0]
            )
        return np.bincount(asset, density.integrate(parameters, phi, order)[0][density.kinds[units]])

    return pd.Index(names, name="asset"), np.array(on_cores(of, posterior.thinned(1000)))
