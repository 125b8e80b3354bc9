"""Baseline: the mixed Markov hazard model as a PyMC user would write it, on simulated data of the paper's size."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

BETA = np.array([[-2.91, 2.69, 0], [-3.57, 0, 1.17], [-1.80, 0, 0.81], [-7.02, 0, 3.05]])
PHI, ASSETS, PAIRS, LAST = 2.93, 823, 5207, 4


def simulate(seed: int = 0) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    x = np.c_[np.ones(ASSETS), rng.gamma(6, 0.335 / 6, ASSETS).clip(0.05, 1), rng.beta(5, 2.3, ASSETS)]
    rates = np.exp(x @ BETA.T) * rng.gamma(PHI, 1 / PHI, ASSETS)[:, None]
    jumps = rng.exponential(1 / rates).cumsum(axis=1)
    counts = np.bincount(np.r_[np.arange(ASSETS), rng.integers(0, ASSETS, PAIRS - ASSETS)])
    rows = [
        (asset, 1980 + age, 1 + (age >= jumps[asset]).sum(), *x[asset, 1:])
        for asset in range(ASSETS)
        for age in np.r_[0, rng.uniform(1, 6, counts[asset]).cumsum()]
    ]
    return pd.DataFrame(rows, columns=["asset", "year", "grade", "span", "salt"])


def build(inspections: pd.DataFrame) -> pm.Model:
    following = inspections.groupby("asset").shift(-1)
    pairs = inspections.assign(i=inspections.grade - 1, j=following.grade - 1, z=following.year - inspections.year)
    pairs = pairs.dropna().astype({"j": int}).query("i < @LAST")
    with pm.Model() as model:
        beta = pm.Normal("beta", 0, 5, shape=(4, 3), initval=np.c_[[-2.5, -3, -1.5, -5], np.zeros((4, 2))])
        phi = pm.Gamma("phi", 2, 0.2)
        epsilon = pm.Gamma("epsilon", phi, phi, shape=ASSETS)
        for (i, j), cell in pairs.groupby(["i", "j"]):
            x = np.c_[np.ones(len(cell)), cell.span, cell.salt]
            exposure = pt.exp(x @ beta.T) * (epsilon[cell.asset.to_numpy()] * cell.z.to_numpy())[:, None]
            r = [exposure[:, m] if m < LAST else 0.0 for m in range(i, j + 1)]
            probability = 0
            for s, rate in enumerate(r):
                term = pt.exp(-rate)
                for other in r[:s] + r[s + 1 :]:
                    term /= other - rate
                probability += term
            for rate in r[:-1]:
                probability *= rate
            pm.Potential(f"from_{i}_to_{j}", pt.log(probability).sum())
    return model


def sample(inspections: pd.DataFrame) -> xr.DataTree:
    with build(inspections):
        return pm.sample(1000, tune=500, chains=4, cores=2, nuts_sampler="nutpie", progressbar=False, random_seed=1)
