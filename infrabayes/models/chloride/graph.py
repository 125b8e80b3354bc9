"""The PyMC model: the definition of each prior and of the likelihood."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from infrabayes.inference.variables import variable
from infrabayes.mechanics import diffusion
from infrabayes.models.chloride import exposure
from infrabayes.models.chloride.parameters import BY_GROUP, STEEL, reference_age
from infrabayes.models.chloride.sample import Sample

_LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)


def build(sample: Sample) -> pm.Model:
    with pm.Model(coords={"group": sample.groups, "core": list(sample.units.label)}) as model:
        if sample.site.exposure:
            values = {name: variable(name, prior) for name, prior in sample.parameters.items()}
            concrete = exposure.concrete(sample, values)
            values |= {name: pm.Deterministic(name, value) for name, value in concrete.items()}
            values["penetration"] = 20 * pt.sqrt(values["diffusivity"] * sample.readings.age.to_numpy()[:, None])
        else:
            values = _survey(sample)
        pm.Potential("chloride", _log_likelihood(sample, values))
    return model


def _survey(sample: Sample) -> dict[str, Any]:
    """Each reading's values. The steel's variables are left out, since cores say nothing of them."""
    values = {
        name: variable(name, prior, "group" if name in BY_GROUP else None)
        for name, prior in sample.parameters.items()
        if name not in STEEL
    }
    group, age = sample.units.group.map(sample.groups.index).to_numpy(), sample.units.age.to_numpy()
    # A core's own slices fix its surface value only loosely, so it is scaled half way to a standard score.
    root = pt.sqrt(values["surface_spread"])
    surface = values["surface"][group] * pt.exp(root * pm.Normal("core_surface_offset", 0, root, dims="core"))
    aged = pt.log(values["diffusivity"])[group] - values["ageing"][group] * np.log(age / reference_age(sample.site))
    diffusivity = pm.LogNormal("core_diffusivity", aged, values["diffusivity_spread"], dims="core")
    loss = values["skin_loss"] * pt.exp(pm.Normal("core_skin_score", dims="core"))
    unit = sample.readings.unit.to_numpy()
    return values | {
        "surface": pm.Deterministic("core_surface", surface, dims="core")[unit][:, None],
        "penetration": (20 * pt.sqrt(diffusivity * age))[unit][:, None],
        "skin_loss": loss[unit][:, None],
        "background": values["background"][group[unit]],
    }


def _log_likelihood(sample: Sample, values: dict[str, Any]) -> Any:
    readings, lognormal = sample.readings, sample.site.errors == "lognormal"
    nodes, weights = diffusion.slice_nodes(readings.top.to_numpy(), readings.bottom.to_numpy())
    scaled, height = nodes / values["penetration"], pt.log(values["surface"]) + np.log(weights)
    if "skin_loss" in values:
        height -= values["skin_loss"] * pt.exp(-((nodes / values["skin_depth"]) ** 2))
    # The shallowest node's exp(-x²) is kept as a logarithm, so that deep slices neither underflow nor lose gradient.
    level = height - scaled**2
    relative = pt.exp(level - level[:, :1])
    centre = level[:, 0] + pt.log((relative * pt.erfcx(scaled)).sum(axis=1))
    if sample.parameters["background"] != 0:
        centre = pt.logaddexp(centre, pt.log(values["background"]))
    size = values["error_size"] * np.ones(len(readings))
    if "front_error" in values:
        fall = 2 / np.sqrt(np.pi) * (relative * scaled).sum(axis=1) * pt.exp(level[:, 0] - centre)
        size *= pt.sqrt(1 + (values["front_error"] * fall) ** 2)

    read, exact = pm.Data("readings", readings.chloride.to_numpy()), np.flatnonzero(readings.censored == 0)
    residuals = ((pt.log(read) - centre) if lognormal else (read - pt.exp(centre))) / size
    total = -pt.log(size[exact]).sum() - (pt.log(read[exact]).sum() if lognormal else 0)
    if len(censored := np.flatnonzero(readings.censored)):
        # A censored residual is a free score, bent smoothly so that it cannot cross its limit.
        score, sign = pm.Normal("censored_score", 0, 3, shape=len(censored)), readings.censored.to_numpy()[censored]
        room = sign * (score - residuals[censored])
        residuals = residuals[censored].inc(sign * pt.softplus(room))
        total -= (pt.softplus(-room) + pm.logp(pm.Normal.dist(0, 3), score)).sum()
    return total + _correlated(sample, values, residuals) - len(readings) * _LOG_ROOT_2PI


def _correlated(sample: Sample, values: dict[str, Any], residuals: Any) -> Any:
    """The log density of standard normal residuals that are correlated within each core, less its constant."""
    if (matrix := sample.site.matrix) is not None:
        count, width = len(sample.readings), len(matrix)
        whitening, others, log_volume = np.zeros((count, width)), np.zeros((count, width), int), 0.0
        for rows in sample.by_core:
            depths = np.searchsorted(sample.depths, rows.depth)
            root = np.linalg.cholesky(matrix[np.ix_(depths, depths)])
            whitening[rows.index, : len(rows)], others[rows.index, : len(rows)] = np.linalg.inv(root), rows.index
            log_volume += np.log(np.diag(root)).sum()
        return -0.5 * ((whitening * residuals[others]).sum(axis=1) ** 2).sum() - log_volume
    if sample.site.correlation == "independent":
        return -0.5 * (residuals**2).sum()
    # With exponential correlation, a residual depends on the rest only through the one above it.
    gaps = sample.readings.groupby("unit").depth.diff()
    rho = gaps.notna().to_numpy(float) * pt.exp(-gaps.fillna(1.0).to_numpy() / values["correlation_length"])
    above = residuals[np.maximum(np.arange(len(gaps)) - 1, 0)]
    return -0.5 * ((residuals - rho * above) ** 2 / (1 - rho**2) + pt.log1p(-(rho**2))).sum()
