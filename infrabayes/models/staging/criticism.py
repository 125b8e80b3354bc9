"""Predictive checks, the prior's part in the strength, and scores for comparing models."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special, stats

from infrabayes.diagnostics import criticism
from infrabayes.diagnostics.comparison import Scores
from infrabayes.errors import InputError
from infrabayes.mechanics.compiling import Floats
from infrabayes.models.staging import ground, physics
from infrabayes.models.staging.design import Design

type Draws = Mapping[str, Floats]


def _parts(design: Design, tests: pd.DataFrame, draws: Draws) -> tuple[Floats, Floats, Floats]:
    """By draw: each test's mean; the scatter; and the correlation within a boring."""
    count = len(draws["mean_strength"])
    mean, scatter, trend, rho = (
        np.broadcast_to(np.array(draws.get(name, prior)), count)[:, None]
        for name, prior in design.ground.priors.items()
    )
    return mean + trend * tests.offset.to_numpy(), scatter, rho


def predictive(design: Design, tests: pd.DataFrame, idata: xr.DataTree, rng: np.random.Generator) -> pd.DataFrame:
    if tests.empty:
        return pd.DataFrame(columns=criticism.PREDICTIVE)
    (codes, sizes), read, censored = ground.borings(tests), tests.initial.to_numpy(), tests.censored.to_numpy()
    measures: dict[str, Callable] = {"mean test (kPa)": np.mean, "weakest test (kPa)": np.min}
    measures |= {"standard deviation of the tests (kPa)": np.std} if len(tests) > 1 else {}

    def replicates(tree: xr.DataTree) -> Floats:
        mean, scatter, rho = _parts(design, tests, ground.flat_draws(tree))
        shared, own = rng.standard_normal((len(mean), len(sizes)))[:, codes], rng.standard_normal(mean.shape)
        values = mean + scatter * (rho**0.5 * shared + (1 - rho) ** 0.5 * own)
        values = values.clip(np.where(censored < 0, read, -np.inf), np.where(censored > 0, read, np.inf))
        return np.column_stack([measure(values, axis=1) for measure in measures.values()])

    observed = {name: float(measure(read)) for name, measure in measures.items()}
    return criticism.predictive(
        observed, replicates(idata), replicates(ground.independent_draws(design, tests[:0], rng))
    )


def sensitivity(design: Design, idata: xr.DataTree) -> pd.DataFrame:
    priors = {name: prior for name, prior in design.ground.priors.items() if not isinstance(prior, float)}
    draws = {name: idata["posterior"][name].to_numpy().ravel() for name in priors}
    scores = np.column_stack([prior.score(draws[name]) for name, prior in priors.items()])
    return criticism.sensitivity({name.replace("_", " "): values for name, values in draws.items()}, scores)


def scored_data(tests: pd.DataFrame) -> pd.DataFrame:
    return tests[["depth", "strength", "censored"]]


def _log_likelihood(design: Design, tests: pd.DataFrame, draws: Draws, known: np.ndarray) -> Floats:
    """By draw, of each strength as tested, given the other `known` tests of its boring."""
    (mean, scatter, rho), (codes, _), signs = _parts(design, tests, draws), ground.borings(tests), tests.censored.values
    residuals = tests.initial.to_numpy() - mean
    true = residuals * known
    if "excess" in draws:
        true[:, known & (signs != 0)] += signs[known & (signs != 0)] * draws["excess"]
    others = np.bincount(codes, known)[codes] - known
    pull = rho / (1 + (others - 1) * rho)
    sums = np.array([np.bincount(codes, row) for row in true])[:, codes] - true
    sd = scatter * np.sqrt(1 - others * rho * pull)
    score, (times, _) = (residuals - pull * sums) / sd, physics.gain(design, share=1.0)
    stretch = design.ground.test_factor / (1 + times * tests.carried.to_numpy())
    return np.where(signs == 0, stats.norm.logpdf(score) + np.log(stretch / sd), special.log_ndtr(-signs * score))


def scores(
    design: Design,
    tests: pd.DataFrame,
    idata: xr.DataTree,
    fit_to: Callable[[pd.DataFrame], tuple[xr.DataTree, bool]],
    refits: int,
) -> Scores:
    if len(tests) < 2:
        raise InputError("Staging models are ranked by their tests, which takes two or more. See also `sensitivity`.")

    def refit(held: np.ndarray) -> tuple[Floats, bool]:
        known = ~np.isin(np.arange(len(tests)), held)
        tree, converged = fit_to(tests[known])
        return _log_likelihood(design, tests, ground.flat_draws(tree), known)[:, held], converged

    names = pd.Index(tests.sort_values(["depth", "strength", "censored"]).index.argsort())
    pointwise = _log_likelihood(design, tests, ground.flat_draws(idata), np.ones(len(tests), bool))
    return Scores.left_out("test", scored_data(tests), names, pointwise).refined(refit, refits)
