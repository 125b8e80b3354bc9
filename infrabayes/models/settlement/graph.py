"""One plate as a PyMC model."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from infrabayes.inference.priors import Gamma, LogNormal, Normal, Prior
from infrabayes.inference.smc.external import ByParticle
from infrabayes.models.settlement.target import PlateTarget


def _variable(name: str, prior: Prior) -> Any:
    if isinstance(prior, Normal):
        return pm.Normal(name, prior.mean, prior.sd)
    if isinstance(prior, LogNormal):
        return pm.LogNormal(name, prior.log.mean, prior.log.sd)
    if isinstance(prior, Gamma):
        return pm.Gamma(name, prior.shape, prior.rate)
    return pm.Uniform(name, prior.lower, prior.upper)


def build(target: PlateTarget) -> pm.Model:
    def log_likelihood(*columns: np.ndarray) -> np.ndarray:
        return target.log_likelihood(dict(zip(target.parameters, columns, strict=True)), target.observations)

    timeline = target.timeline
    with pm.Model(coords={"reading": np.arange(1, target.observations + 1)}) as model:
        values = [
            pt.constant(prior, dtype="float64") if isinstance(prior, float) else _variable(name, prior)
            for name, prior in target.parameters.items()
        ]
        # Each reading's density depends on those before it, so the filter holds the data and gives every term.
        terms = ByParticle(log_likelihood, target.observations, (0,) * len(values))(*values)
        readings = timeline.reading[timeline.read]
        pm.CustomDist("settlement", terms, logp=lambda _, terms: terms, observed=readings, dims="reading")
    return model
