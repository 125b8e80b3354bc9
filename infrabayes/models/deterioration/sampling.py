"""Drawing from the posterior."""

import numpy as np
import xarray as xr

from infrabayes.inference import nuts
from infrabayes.mechanics.compiling import Floats
from infrabayes.models.deterioration.density import Density
from infrabayes.models.deterioration.sample import Sample

_BATCH = 50


def draw(sample: Sample, options: nuts.Options, rng: np.random.Generator) -> xr.DataTree:
    density = Density(sample)
    points, statistics = nuts.sample(density, density.start, density.leading, options, rng)
    posterior = _population(sample, points)
    if sample.phi_prior is not None:
        flat = points.reshape(-1, points.shape[-1])
        # Single precision halves the file, and is far finer than the Monte Carlo error.
        epsilon = np.empty((len(flat), len(sample.units)), np.float32)
        for first in range(0, len(flat), _BATCH):
            epsilon[first : first + _BATCH] = density.epsilon(flat[first : first + _BATCH], rng).clip(1e-30)
        posterior["epsilon"] = ("chain", "draw", "term"), epsilon.reshape(*points.shape[:2], -1)
        posterior.coords["term"] = np.array(sample.units.label, dtype=str)
    return xr.DataTree.from_dict({"posterior": posterior, "sample_stats": statistics})


def _population(sample: Sample, points: Floats) -> xr.Dataset:
    design = sample.design
    scaled = points[..., : len(design.coefficients)].copy()
    variables: dict[str, tuple] = {
        "beta": (("chain", "draw", "coefficient"), scaled @ design.to_user_units()),
        "beta_scaled": (("chain", "draw", "coefficient"), scaled),
        "hazard": (("chain", "draw", "state"), np.exp(design.table(scaled)[..., 0, :]), {"units": "1/year"}),
    }
    if sample.phi_prior is not None:
        variables["phi"] = (("chain", "draw"), np.exp(points[..., len(design.coefficients)]))
    coords = {
        "chain": np.arange(points.shape[0]),
        "draw": np.arange(points.shape[1]),
        "coefficient": np.array(design.coefficients.name, dtype=str),
        "state": np.arange(1, sample.last + 1),
    }
    return xr.Dataset(variables, coords)
