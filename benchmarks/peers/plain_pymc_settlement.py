"""Baseline: a settlement rod fitted with PyMC's own SMC, which starts again for each new reading."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

PARTICLES = 10_000


def build(days: np.ndarray, fill: np.ndarray, settlement: np.ndarray) -> pm.Model:
    lifts = np.diff(fill, prepend=0)
    since_lift = np.maximum(days[:, None] - days, 0)
    with pm.Model() as model:
        primary = pm.LogNormal("primary", -1, 1)
        time_scale = pm.LogNormal("time_scale", 5, 1.5)
        creep = pm.LogNormal("creep", -4, 1)
        noise = pm.LogNormal("noise", -3.5, 1)
        response = primary * (1 - pt.exp(-since_lift / time_scale)) + creep * pt.log1p(since_lift / time_scale)
        pm.Normal("settlement", response @ lifts, noise, observed=settlement)
    return model


def sample(model: pm.Model, seed: int) -> xr.DataTree:
    with model:
        return pm.sample_smc(PARTICLES, chains=1, progressbar=False, random_seed=seed, compute_convergence_checks=False)
