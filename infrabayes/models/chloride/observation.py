"""The profile of one core, and the error of its readings: lognormal or normal, correlated along depth, and censored.

A core's `Values` are arrays that broadcast together, such as one element for each posterior draw.
"""

from collections.abc import Mapping
from functools import cache

import numpy as np
import pandas as pd
from scipy import special

from infrabayes.mechanics import diffusion
from infrabayes.mechanics.compiling import Floats
from infrabayes.models.chloride.parameters import reference_age
from infrabayes.models.chloride.sample import Sample

type Values = Mapping[str, Floats]

_SWEEPS = 30
# A second test of a slice would not give the same value again.
_LEAST_VARIANCE = 0.05


def at_age(sample: Sample, values: Values, age: float) -> dict[str, Floats]:
    """A place's values, with the `penetration` that a core taken at that age would show."""
    ageing, reference = values.get("ageing", 0.0), reference_age(sample.site)
    return {**values, "penetration": diffusion.penetration(values["diffusivity"], age, ageing, reference)}


def _profile(values: Values, top: Floats, bottom: Floats) -> tuple[Floats, Floats]:
    """The logarithm of the chloride in each slice, along a new last axis, and its fall per unit of log depth."""

    def value(name: str) -> Floats:
        return np.asarray(values[name])[..., None, None]

    nodes, weights = diffusion.slice_nodes(top, bottom)
    scaled, height = nodes / value("penetration"), np.log(value("surface") * weights)
    if "skin_loss" in values:
        height = height - value("skin_loss") * np.exp(-((nodes / value("skin_depth")) ** 2))
    come_in = np.logaddexp.reduce(height + diffusion.log_erfc(scaled), axis=-1)
    with np.errstate(divide="ignore"):
        total = np.logaddexp(come_in, np.log(value("background")[..., 0]))
    return total, (2 / np.sqrt(np.pi) * scaled * np.exp(height - scaled**2 - total[..., None])).sum(axis=-1)


def profile(values: Values, depths: Floats) -> Floats:
    """The chloride at each depth, along a new last axis."""
    return np.exp(_profile(values, depths, depths)[0])


def centre_and_size(sample: Sample, values: Values, rows: pd.DataFrame) -> tuple[Floats, Floats]:
    """Of the readings if errors are normal, and otherwise of their logarithms."""
    centre, fall = _profile(values, rows.top.to_numpy(), rows.bottom.to_numpy())
    front = np.asarray(values.get("front_error", 0.0))[..., None]
    size = np.asarray(values["error_size"])[..., None] * np.sqrt(1 + (front * fall) ** 2)
    return centre if sample.site.errors == "lognormal" else np.exp(centre), size


def _residuals(sample: Sample, values: Values, rows: pd.DataFrame) -> tuple[Floats, Floats]:
    """Standardised, and their sizes."""
    centre, size = centre_and_size(sample, values, rows)
    read = rows.chloride.to_numpy()
    return ((np.log(read) if sample.site.errors == "lognormal" else read) - centre) / size, size


def correlation(sample: Sample, values: Values, depths: Floats) -> Floats:
    if (matrix := sample.site.matrix) is not None:
        rows = np.searchsorted(sample.depths, depths)
        return matrix[np.ix_(rows, rows)]
    if sample.site.correlation == "independent":
        return np.eye(len(depths))
    return np.exp(-abs(depths[:, None] - depths) / np.asarray(values["correlation_length"])[..., None, None])


@cache
def _log_nodes(count: int) -> Floats:
    from scipy.stats import qmc

    return np.log(qmc.Sobol(count, rng=0).random(64)).T if count else np.zeros((0, 1))


def log_likelihood(sample: Sample, values: Values, rows: pd.DataFrame) -> Floats:
    """The joint log density of one core's readings themselves, not of their logarithms, so that all models compare.

    Several censored readings need a normal orthant probability, which is had by Genz's method on fixed nodes.
    """
    rows = rows.sort_values("censored", key=abs, kind="stable") if rows.censored.any() else rows
    (residuals, size), signs = _residuals(sample, values, rows), -rows.censored.to_numpy()
    root, exact = np.linalg.cholesky(correlation(sample, values, rows.depth.to_numpy())), int((signs == 0).sum())
    white = np.einsum("...ij,...j->...i", np.linalg.inv(root[..., :exact, :exact]), residuals[..., :exact])
    total = (
        -0.5 * (white**2).sum(axis=-1)
        - np.log(np.diagonal(root, axis1=-2, axis2=-1)[..., :exact]).sum(axis=-1)
        - np.log(np.sqrt(2 * np.pi) * size[..., :exact]).sum(axis=-1)
        - (np.log(rows.chloride.to_numpy()[:exact]).sum() if sample.site.errors == "lognormal" else 0)
    )
    if exact == len(rows):
        return total
    bounds = residuals[..., exact:] - np.einsum("...ij,...j->...i", root[..., exact:, :exact], white)
    nodes, within = _log_nodes(len(rows) - exact - 1), np.zeros(1)
    drawn: list[Floats] = []
    for k, j in enumerate(range(exact, len(rows))):
        shift = sum(root[..., j, exact + i, None] * earlier for i, earlier in enumerate(drawn))
        log_chance = special.log_ndtr(signs[j] * (bounds[..., k, None] - shift) / root[..., j, j, None])
        within = within + log_chance
        if k < len(nodes):
            drawn.append(signs[j] * special.ndtri_exp(nodes[k] + log_chance))
    return total + special.logsumexp(within, axis=-1) - np.log(within.shape[-1])


def predictive(
    sample: Sample, values: Values, read: pd.DataFrame, wanted: pd.DataFrame, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The mean and variance, by draw, of further readings of a core (or their logarithms), given those `read`."""
    centre, size = centre_and_size(sample, values, wanted)
    if read.empty:
        return centre, size**2
    count = len(read)
    matrix = correlation(sample, values, np.r_[read.depth, wanted.depth])
    precision, cross = np.linalg.inv(matrix[..., :count, :count]), matrix[..., count:, :count]
    residuals = _uncensored(_residuals(sample, values, read)[0], -read.censored.to_numpy(), precision, rng)
    weights = cross @ precision
    variance = size**2 * (1 - (weights * cross).sum(axis=-1)).clip(_LEAST_VARIANCE)
    return centre + size * np.einsum("...ij,...j->...i", weights, residuals), variance


def _uncensored(bounds: Floats, signs: np.ndarray, precision: Floats, rng: np.random.Generator) -> Floats:
    """Draw what the censored residuals truly were, by Gibbs sampling."""
    residuals = bounds.copy()
    for j in np.tile(np.flatnonzero(signs), _SWEEPS if abs(signs).sum() > 1 else 1):
        sd = precision[..., j, j] ** -0.5
        mean = residuals[..., j] - (precision[..., j, :] * residuals).sum(axis=-1) * sd**2
        log_chance = special.log_ndtr(signs[j] * (bounds[..., j] - mean) / sd)
        residuals[..., j] = mean + signs[j] * sd * special.ndtri_exp(log_chance - rng.exponential(size=mean.shape))
    return residuals
