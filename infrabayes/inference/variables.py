"""A prior as a variable of a PyMC model."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from infrabayes.inference.priors import Beta, Gamma, LogNormal, Normal, Prior


def variable(name: str, prior: Prior | float, dim: str | None = None) -> Any:
    """In the current model. A number is a constant."""
    if isinstance(prior, float):
        return pt.constant(np.full(() if dim is None else len(pm.modelcontext(None).coords[dim]), prior))
    if isinstance(prior, Normal):
        return pm.Normal(name, prior.mean, prior.sd, dims=dim)
    if isinstance(prior, LogNormal):
        return pm.LogNormal(name, prior.log.mean, prior.log.sd, dims=dim)
    if isinstance(prior, Gamma):
        return pm.Gamma(name, prior.shape, prior.rate, dims=dim)
    if isinstance(prior, Beta):
        return pm.Beta(name, *prior.shapes, dims=dim)
    return pm.Uniform(name, prior.lower, prior.upper, dims=dim)
