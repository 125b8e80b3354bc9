"""Drawing from the posterior."""

import numpy as np
import xarray as xr

from infrabayes import diagnostics
from infrabayes.diagnostics.verdicts import passed
from infrabayes.inference import nuts
from infrabayes.mechanics.markov import Floats
from infrabayes.models.deterioration.density import Density
from infrabayes.models.deterioration.sample import Sample

# Draws, tuning steps and target acceptance. The second is tried only if the first does not converge.
_EFFORTS = ((1000, 400, 0.85), (2000, 1000, 0.97))
_BATCH = 50


def draw(
    sample: Sample,
    rng: np.random.Generator,
    *,
    draws: int | None,
    tune: int | None,
    chains: int,
    target_accept: float | None,
    progress: bool,
) -> xr.DataTree:
    density = Density(sample)
    for usual_draws, usual_tune, usual_accept in _EFFORTS if draws is None else _EFFORTS[:1]:
        points, statistics = nuts.sample(
            density,
            density.start,
            leading=density.leading,
            draws=draws or usual_draws,
            tune=tune or usual_tune,
            chains=chains,
            target_accept=target_accept or usual_accept,
            rng=rng,
            progress=progress,
        )
        tree = xr.DataTree.from_dict({"posterior": _population(sample, points), "sample_stats": statistics})
        if passed(diagnostics.check(tree)):
            break

    if sample.phi_prior is not None:
        flat = points.reshape(-1, points.shape[-1])
        # Single precision halves the file, and is far finer than the Monte Carlo error.
        epsilon = np.empty((len(flat), len(sample.units)), np.float32)
        for first in range(0, len(flat), _BATCH):
            epsilon[first : first + _BATCH] = density.epsilon(flat[first : first + _BATCH], rng).clip(1e-30)
        tree["posterior"] = (
            tree["posterior"]
            .to_dataset()
            .assign(
                epsilon=xr.DataArray(
                    epsilon.reshape(*points.shape[:2], -1),
                    dims=("chain", "draw", "term"),
                    coords={"term": np.array(sample.units.label, dtype=str)},
                )
            )
        )
    return tree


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
