"""Geweke's test that the start and the end of a chain have one mean."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from infrabayes.errors import InputError, choices

LEAST_DRAWS = 100


def posterior_of(tree: xr.DataTree, var_names: Sequence[str] | None) -> xr.Dataset:
    """The numeric variables of the posterior, with chain and draw first."""
    if not isinstance(tree, xr.DataTree) or "posterior" not in tree.children:
        raise InputError("This has no posterior group. Give a DataTree of MCMC draws, such as fit.idata.")
    posterior = tree["posterior"].to_dataset()
    drawn = [
        str(name)
        for name, variable in posterior.data_vars.items()
        if {"chain", "draw"} <= set(variable.dims) and variable.dtype.kind in "fiub" and variable.size
    ]
    names = drawn if var_names is None else [var_names] if isinstance(var_names, str) else list(var_names)
    for name in names:
        if name not in drawn:
            raise InputError(f"The posterior has no draws of {name!r}. {choices(name, drawn)}")
    if not names:
        raise InputError("The posterior has no numeric variable by chain and draw. Give a DataTree of MCMC draws.")
    return posterior[names].transpose("chain", "draw", ...)


def geweke(
    tree: xr.DataTree, var_names: Sequence[str] | None = None, *, first: float = 0.1, last: float = 0.5
) -> xr.Dataset:
    """Geweke's z for each chain and parameter: the mean of the `first` part of the draws against the `last`.

    Each mean's variance comes from the spectral density at zero of an autoregression, as in R's coda.
    A parameter that never moves gets NaN.
    """
    posterior = posterior_of(tree, var_names)
    if not (first > 0 and last > 0 and first + last <= 1):
        raise InputError("The first and last parts must be positive fractions that add up to 1 at most.")
    end = posterior.sizes["draw"] - 1
    if min(first, last) * (end + 1) < 10:
        raise InputError(f"Geweke's test needs 10 draws in each part, and a chain has only {end + 1} in all.")

    def score(draws: NDArray) -> NDArray:
        early, late = draws[..., : math.ceil(1 + first * end)], draws[..., math.floor(end + 1 - last * end) - 1 :]
        with np.errstate(divide="ignore", invalid="ignore"):
            difference = early.mean(axis=-1, dtype=float) - late.mean(axis=-1, dtype=float)
            z = difference / np.sqrt(_variance_of_mean(early) + _variance_of_mean(late))
        return np.where(draws.min(axis=-1) == draws.max(axis=-1), np.nan, z)

    return xr.apply_ufunc(score, posterior, input_core_dims=[["draw"]])


def _variance_of_mean(draws: NDArray) -> NDArray:
    """By Yule-Walker autoregressions of rising order (the Levinson recursion), keeping the one of least AIC."""
    count = draws.shape[-1]
    centred = np.ascontiguousarray(draws, dtype=float)
    centred = centred - centred.mean(axis=-1, keepdims=True)
    most = min(count - 2, int(10 * math.log10(count)))
    lags = [np.einsum("...i,...i", centred[..., lag:], centred[..., : count - lag]) for lag in range(most + 1)]
    covariance = np.stack(lags, axis=-1) / count

    weights, noise = covariance[..., :0], covariance[..., 0]
    least_aic, density = count * np.log(noise), noise * count / (count - 1)
    for order in range(1, most + 1):
        new = (covariance[..., order] - (weights * covariance[..., order - 1 : 0 : -1]).sum(axis=-1)) / noise
        weights = np.concatenate([weights - new[..., None] * weights[..., ::-1], new[..., None]], axis=-1)
        noise = noise * (1 - new**2)
        aic = count * np.log(noise) + 2 * order
        candidate = noise * count / (count - order - 1) / (1 - weights.sum(axis=-1)) ** 2
        density, least_aic = np.where(aic < least_aic, candidate, density), np.fmin(aic, least_aic)
    return density / count
