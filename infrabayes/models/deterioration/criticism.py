"""Predictive checks, the prior's part in the lives, and scores for comparing models."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from infrabayes.diagnostics import criticism
from infrabayes.diagnostics.comparison import Scores
from infrabayes.diagnostics.verdicts import passed
from infrabayes.mechanics.compiling import Floats
from infrabayes.models.deterioration import assessment, sampling
from infrabayes.models.deterioration.posterior import Posterior
from infrabayes.models.deterioration.sample import Sample


def _prior(posterior: Posterior) -> Posterior:
    sample, rng = posterior.sample, posterior.rng()
    count, coefficients = int(np.clip(2e6 // len(sample.pairs), 40, 300)), sample.design.coefficients
    points = [rng.normal(coefficients["mean"], coefficients.sd, (count, len(coefficients)))]
    if sample.phi_prior:
        phi = sample.phi_prior.at_score(rng.normal(size=(count, 1))).clip(1e-3)
        points.append(np.log(phi))
    if sample.misreading:
        first, second = sample.misreading.shapes.T
        shares = rng.beta(first, second, (count, len(first))).clip(1e-9, 1 - 1e-9)
        points.append(np.log(shares / (1 - shares)))
    draws = sampling.population(sample, np.hstack(points)[None])
    if sample.phi_prior:
        epsilon = rng.gamma(phi, 1 / phi, (count, len(sample.units))).astype(np.float32).clip(1e-30)
        draws["epsilon"] = ("chain", "draw", "term"), epsilon[None]
    prior = Posterior(sample, xr.DataTree.from_dict({"posterior": draws}), posterior.seed)
    if sample.misreading:
        prior.density = posterior.density
    return prior


def predictive(posterior: Posterior, replicates: Floats) -> pd.DataFrame:
    """`replicates` are counts of pairs by draw and kind."""
    pairs, states = posterior.sample.pairs, posterior.sample.last + 1
    before, after = np.divmod(np.arange(states**2), states)
    kinds = {"share of pairs that worsen": after > before, "share that worsen by two or more": after > before + 1}
    kinds |= {"share that improve": after < before} if posterior.sample.misreading else {}
    shares = np.column_stack(list(kinds.values())) / len(pairs)
    observed = np.bincount(pairs.before * states + pairs.after, minlength=states**2) @ shares
    prior = assessment.replicate_counts(_prior(posterior))
    return criticism.predictive(dict(zip(kinds, observed, strict=True)), replicates @ shares, prior @ shares)


def sensitivity(posterior: Posterior) -> pd.DataFrame:
    sample, coefficients = posterior.sample, posterior.sample.design.coefficients
    scaled = posterior.table[:, coefficients.column, coefficients.state - 1]
    scores = [(scaled - coefficients["mean"].to_numpy()) / coefficients.sd.to_numpy()]
    lives = np.cumsum(np.exp(-posterior.table[:, 0]), axis=1)
    answers = {f"years to state {state + 2}": lives[:, state] for state in range(sample.last)}
    if sample.phi_prior:
        scores.append(sample.phi_prior.score(posterior.phi)[:, None])
        answers["phi"] = posterior.phi
    if sample.misreading:
        errors = np.c_[posterior.too_good, posterior.too_bad / (1 - posterior.too_good)]
        scores.append(sample.misreading.prior.score(errors))
    return criticism.sensitivity(answers, np.hstack(scores))


def scored_data(sample: Sample) -> pd.DataFrame:
    pairs = sample.pairs[["interval", "before", "after"]] + [0, 1, 1]
    return sample.records.loc[pairs.index, ["asset"]].join(pairs).assign(misread=bool(sample.misreading))


def scores(posterior: Posterior, order: int, aic: float, refits: int) -> Scores:
    sample = posterior.sample
    names, log_likelihood = assessment.asset_log_likelihood(posterior, order)

    def refit(held: np.ndarray) -> tuple[Floats, bool]:
        rest = replace(sample, pairs=sample.pairs[~sample.records.asset[sample.pairs.index].isin(names[held])])
        tree, checks = sampling.first_converged(rest, posterior.rng(), sampling.QUICK, sampling.USUAL)
        without = Posterior(sample, tree, posterior.seed, posterior.count)
        return assessment.asset_log_likelihood(without, max(order, 8))[1][:, held], passed(checks)

    return Scores.left_out("asset", scored_data(sample), names, log_likelihood, aic=aic).refined(refit, refits)
