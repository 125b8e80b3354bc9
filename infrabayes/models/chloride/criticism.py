"""Predictive checks, the prior's part in the profiles, and scores for comparing models."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from infrabayes.data.cores import CORE
from infrabayes.diagnostics import criticism
from infrabayes.diagnostics.comparison import Scores
from infrabayes.errors import InputError
from infrabayes.mechanics.compiling import Floats
from infrabayes.models.chloride import comparison, observation
from infrabayes.models.chloride.draws import Draws
from infrabayes.models.chloride.exposure import ExposureTarget
from infrabayes.models.chloride.parameters import BY_GROUP, STEEL
from infrabayes.models.chloride.sample import Sample, prepare

YEARS_AHEAD = 30
_REPLICATES, _USUAL_DEPTH = 500, 50.0


def prior_draws(sample: Sample, count: int, rng: np.random.Generator) -> Draws:
    if sample.site.exposure:
        target = ExposureTarget(sample)
        draws = target.variables(target.draw_prior(count, rng))
    else:
        draws = xr.Dataset()
        for name, prior in sample.parameters.items():
            if not isinstance(prior, float):
                shape = (count, len(sample.groups))[: 1 + (name in BY_GROUP)]
                draws[name] = ("draw", "group")[: len(shape)], prior.at_score(rng.standard_normal(shape))
    return Draws(sample, xr.DataTree.from_dict({"posterior": draws.expand_dims("chain")}))


def replicate(draws: Draws, rng: np.random.Generator) -> Floats:
    """By draw and reading, from new cores that are sliced as those fitted."""
    sample, parts = draws.sample, []
    for rows in sample.by_core:
        values = draws.new_core(rows.group.iloc[0], rows.age.iloc[0], rng)
        centre, size = observation.centre_and_size(sample, values, rows)
        root = np.linalg.cholesky(observation.correlation(sample, values, rows.depth.to_numpy()))
        read = centre + size * (root @ rng.standard_normal((*centre.shape, 1)))[..., 0]
        parts.append(np.exp(read.clip(-50, 50)) if sample.site.errors == "lognormal" else read)
    return np.hstack(parts)


def predictive(sample: Sample, idata: xr.DataTree, rng: np.random.Generator) -> pd.DataFrame:
    readings = sample.readings
    read, censored = readings.chloride.to_numpy(), readings.censored.to_numpy()
    deepest, starts = ~readings.unit.duplicated(keep="last").to_numpy(), np.flatnonzero(~readings.unit.duplicated())

    def statistics(values: Floats) -> Floats:
        values = values.clip(np.where(censored < 0, read, -np.inf), np.where(censored > 0, read, np.inf))
        peaks = np.maximum.reduceat(values, starts, axis=-1)
        return np.stack(
            [np.median(part, axis=-1) for part in (peaks, values, values[..., deepest])] + [peaks.max(-1)], -1
        )

    names = ["median of the cores' peaks", "median reading", "median of the deepest slices", "highest reading"]
    both = Draws(sample, idata, _REPLICATES), prior_draws(sample, _REPLICATES, rng)
    observed = dict(zip(names, statistics(read), strict=True))
    return criticism.predictive(observed, *(statistics(replicate(draws, rng)) for draws in both))


def ahead(draws: Draws) -> dict[str, Floats]:
    """The chloride at each group's cover, at a median place, some years after its last inspection."""
    sample, found = draws.sample, {}
    for group in sample.groups:
        depth, age = _USUAL_DEPTH if sample.site.cover is None else sample.cover(group), sample.age(group) + YEARS_AHEAD
        values = {name: value for name, value in draws.group(group).items() if name != "skin_loss"}
        name = f"{label(sample, group)}chloride at {depth:g} mm and {age:.3g} years ({sample.cores.unit})"
        found[name] = observation.profile(observation.at_age(sample, values, age), np.array([depth]))[:, 0]
    return found


def label(sample: Sample, group: str) -> str:
    return f"{group}: " if len(sample.groups) > 1 else ""


def sensitivity(draws: Draws) -> pd.DataFrame:
    sample, tables = draws.sample, []
    priors = {name: p for name, p in sample.parameters.items() if not isinstance(p, float) and name not in STEEL}
    for group, (name, answer) in zip(sample.groups, ahead(draws).items(), strict=True):
        values = draws.group(group)
        scores = np.array([prior.score(values[key]) for key, prior in priors.items()]).reshape(-1, draws.count).T
        tables.append(criticism.sensitivity({name: answer}, scores))
    return pd.concat(tables, ignore_index=True)


def scored_data(sample: Sample) -> pd.DataFrame:
    """Groups are left out, since they are a choice of the model."""
    readings = sample.readings[["core", "age", "depth", "chloride", "censored"]]
    rated = sample.ratings.assign(core=sample.ratings.rating, depth=0.0, chloride=0.0, censored=0)[list(readings)]
    return pd.concat([readings, rated]) if len(rated) else readings


def scores(
    sample: Sample, idata: xr.DataTree, fit_to: Callable[[Sample], tuple[xr.DataTree, bool]], refits: int
) -> Scores:
    stages, criteria = idata["stages"].to_dataset() if "stages" in idata.children else None, {}
    if stages is not None:
        criteria = {
            "log_evidence": stages.attrs["log_evidence"],
            "log_evidence_mcse": stages.attrs["log_evidence_error"],
        }
    if len(sample.units) < 3:
        if stages is None:
            raise InputError("Leaving out whole cores takes three or more. With fewer, compare fits by the SMC step.")
        gains = pd.Series(stages["log_evidence_gain"].values).groupby(np.ceil(stages["observations"].values).clip(1))
        return Scores.given("one-step-ahead log score", "inspection", scored_data(sample), gains.sum(), **criteria)
    most = 4000 if sample.site.exposure else 500
    draws = Draws(sample, idata, most)

    def refit(held: np.ndarray) -> tuple[Floats, bool]:
        rows = sample.cores.rows
        gone = pd.MultiIndex.from_frame(rows[CORE]).isin(pd.MultiIndex.from_frame(sample.units.loc[held, CORE]))
        rest = replace(sample.cores, rows=rows.assign(chloride=rows.chloride.mask(gone)))
        tree, converged = fit_to(prepare(sample.site, rest, sample.ratings))
        return comparison.core_log_likelihood(Draws(sample, tree, 2000), held, draws), converged

    # A core is known by what was read in it, since its label depends on the grouping.
    names = pd.Index(
        [f"{rows.core.iloc[0]} at {rows.age.iloc[0]:g}: {rows.chloride.sum():g}" for rows in sample.by_core]
    )
    names += " " + names.to_series().groupby(level=0).cumcount().astype(str).to_numpy()
    found = Scores.left_out("core", scored_data(sample), names, comparison.core_log_likelihood(draws), **criteria)
    return found.refined(refit, refits)
