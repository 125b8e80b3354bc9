"""The posterior of the mean strength: in closed form, given the scatter, the correlation and any censored values."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from infrabayes.data.audit import Audit, set_aside
from infrabayes.errors import InputError
from infrabayes.inference.priors import Normal, median
from infrabayes.mechanics.compiling import Floats
from infrabayes.models.staging import physics
from infrabayes.models.staging.design import Design
from infrabayes.models.staging.losses import Belief, believe

_MOST_COMPONENTS, _DRAWS = 1000, (4, 1000)


def usable(design: Design, rows: pd.DataFrame, audit: Audit) -> pd.DataFrame:
    """The tests that count, with the `initial` strength that each implies and its `offset` from the depth that governs.

    `carried` is the consolidated fill above a test when it was made, whose whole gain is taken off.
    """
    ground, rows = design.ground, rows.assign(asset=rows.boring)
    if len(rows) and (layer := ground.layer) and (rows.depth.notna().any() or ground.depth_range or ground.trend != 0):
        if rows.depth.isna().all():
            raise InputError("A depth range or a trend needs the depth of each test. Name its column (--depth).")
        outside = ~rows.depth.between(*layer)
        if outside.all():
            raise InputError(
                f"No test lies from {layer[0]:g} to {layer[1]:g} m; they run from {rows.depth.min():g} to "
                f"{rows.depth.max():g}. Correct [ground] depth_range or clay_depth."
            )
        set_aside(audit, rows[rows.depth.isna()], "test", "no depth")
        set_aside(audit, rows[outside & rows.depth.notna()], "test", f"not within {layer[0]:g} to {layer[1]:g} m")
        rows = rows[~outside]
    if ground.boring_correlation != 0 and (rows.boring == "").any():
        row = rows.row[rows.boring == ""].iloc[0]
        raise InputError(f"[ground] boring_correlation needs each test's boring (--boring), and row {row} has none.")
    times, plus = physics.gain(design, share=1.0)
    initial = (ground.test_factor * rows.strength - plus * rows.carried) / (1 + times * rows.carried)
    rows = rows.assign(initial=initial, offset=0.0).reset_index(drop=True)
    if ground.trend == 0 or rows.empty:
        return rows
    # A first line through the tests, with any that is censored at its limit, finds the circle.
    draws = {name: np.array([median(ground.priors[name])]) for name in ("scatter", "boring_correlation")}
    line = evidence(design, rows.assign(offset=rows.depth), draws)
    depth = physics.governing_depth(design, line.estimate.item(), (line.slope - line.leverage * line.estimate).item())
    slope = "" if design.embankment.slope_angle else " on a slope of 1 in 2 (slope_angle)"
    audit.notes.append(f"With the trend, the strength that governs a slip{slope} is that at {depth:.1f} m.")
    return rows.assign(offset=rows.depth - depth)


def needs_sampling(design: Design, tests: pd.DataFrame) -> bool:
    priors = design.ground.priors
    known = isinstance(priors["scatter"], float) and isinstance(priors["boring_correlation"], float)
    return len(tests) > 0 and not (known and (tests.censored == 0).all())


def borings(tests: pd.DataFrame) -> tuple[np.ndarray, Floats]:
    """Each test's boring, and their sizes."""
    codes = pd.factorize(tests.boring)[0]
    return codes, np.bincount(codes).astype(float)


class Evidence(NamedTuple):
    """What the tests say of the mean strength, by draw of the rest: a normal likelihood, the trend integrated out.

    Given a mean m, the trend is normal about `slope - leverage * m` with the variance `slope_variance`.
    """

    estimate: Floats
    variance: Floats
    scatter: Floats
    slope: Floats
    leverage: Floats
    slope_variance: Floats

    def posterior(self, prior: Normal) -> tuple[Floats, Floats]:
        """Means and variances."""
        shrinkage = prior.sd**2 / (prior.sd**2 + self.variance)
        return prior.mean + shrinkage * (self.estimate - prior.mean), shrinkage * self.variance

    def log_weights(self, prior: Normal) -> Floats:
        variance = prior.sd**2 + self.variance
        return -0.5 * ((self.estimate - prior.mean) ** 2 / variance + np.log(variance))


def evidence(design: Design, tests: pd.DataFrame, draws: Mapping[str, Floats]) -> Evidence:
    priors, (codes, sizes) = design.ground.priors, borings(tests)
    scatter, rho = (np.array(draws.get(name, priors[name]), ndmin=1) for name in ("scatter", "boring_correlation"))
    values = np.tile(tests.initial.to_numpy(), (len(draws.get("excess", [0])), 1))
    if "excess" in draws:
        values[:, tests.censored != 0] += tests.censored[tests.censored != 0].to_numpy() * draws["excess"]
    trend, ones, offsets = priors["trend"], np.ones((1, len(tests))), tests.offset.to_numpy()[None]
    slope, slope_variance = (trend.mean, trend.sd**2) if isinstance(trend, Normal) else (design.ground.trend, 0.0)
    values, pull = values - slope * offsets, rho[:, None] / (1 + (sizes - 1) * rho[:, None])

    def product(one: Floats, other: Floats) -> Floats:
        """With the inverse of a covariance that is equal among the tests of a boring."""
        first, second = (np.array([np.bincount(codes, row) for row in part]) for part in (one, other))
        return ((one * other).sum(axis=1) - (pull * first * second).sum(axis=1)) / (scatter**2 * (1 - rho))

    left = slope_variance / (1 + slope_variance * product(offsets, offsets))
    leverage, tilt = left * product(ones, offsets), product(offsets, values)
    variance = 1 / (product(ones, ones) - leverage * product(ones, offsets))
    estimate = variance * (product(ones, values) - leverage * tilt)
    return Evidence(*np.broadcast_arrays(estimate, variance, scatter, slope + left * tilt, leverage, left))


def flat_draws(idata: xr.DataTree) -> dict[str, Floats]:
    posterior = idata["posterior"].to_dataset()
    every = -(-posterior.sizes["chain"] * posterior.sizes["draw"] // _MOST_COMPONENTS)
    return {str(name): value.to_numpy().reshape(-1, *value.shape[2:])[::every] for name, value in posterior.items()}


def belief(design: Design, found: Evidence, fitted_with: Normal) -> Belief:
    """Under the design's prior, which may be another than the draws were `fitted_with`."""
    prior = Normal(design.ground.prior_mean, design.ground.prior_sd)
    means, variances = found.posterior(prior)
    sds = np.sqrt(variances + physics.spatial_share(design) * found.scatter**2)
    return believe(design, means[None], sds, special.softmax(found.log_weights(prior) - found.log_weights(fitted_with)))


def prior_belief(design: Design) -> Belief:
    ground, scatter, share = design.ground, design.ground.priors["scatter"], physics.spatial_share(design)
    scores = np.linspace(-4, 4, 33) if share and not isinstance(scatter, float) else np.zeros(1)
    scatters = np.full(1, scatter) if isinstance(scatter, float) else scatter.at_score(scores)
    sds = np.sqrt(ground.prior_sd**2 + share * scatters**2)
    return believe(design, np.full((1, len(sds)), ground.prior_mean), sds, special.softmax(-0.5 * scores**2))


def independent_draws(design: Design, tests: pd.DataFrame, rng: np.random.Generator) -> xr.DataTree:
    """From the closed form or, with no tests, from the prior."""
    uncertain = {name: prior for name, prior in design.ground.priors.items() if not isinstance(prior, float)}
    scores = {name: rng.standard_normal(_DRAWS) for name in uncertain}
    draws = {name: prior.at_score(scores[name]) for name, prior in uncertain.items()}
    if len(tests):
        found = evidence(design, tests, {})
        mean, variance = found.posterior(Normal(design.ground.prior_mean, design.ground.prior_sd))
        draws["mean_strength"] = mean + np.sqrt(variance) * scores["mean_strength"]
        if "trend" in draws:
            centre = found.slope - found.leverage * draws["mean_strength"]
            draws["trend"] = centre + np.sqrt(found.slope_variance) * scores["trend"]
    coords = {"chain": np.arange(_DRAWS[0]), "draw": np.arange(_DRAWS[1])}
    posterior = xr.Dataset({name: (("chain", "draw"), values) for name, values in draws.items()}, coords)
    return xr.DataTree.from_dict({"posterior": posterior})
