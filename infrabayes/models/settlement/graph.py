"""One plate as a PyMC model."""

import numpy as np
import pymc as pm

from infrabayes.inference.smc.external import ByParticle
from infrabayes.inference.variables import variable
from infrabayes.models.settlement.target import PlateTarget


def build(target: PlateTarget) -> pm.Model:
    def log_likelihood(*columns: np.ndarray) -> np.ndarray:
        return target.log_likelihood(dict(zip(target.parameters, columns, strict=True)), target.observations)

    timeline = target.timeline
    with pm.Model(coords={"reading": np.arange(1, target.observations + 1)}) as model:
        values = [variable(name, prior) for name, prior in target.parameters.items()]
        # Each reading's density depends on those before it, so the filter holds the data and gives every term.
        terms = ByParticle(log_likelihood, target.observations, (0,) * len(values))(*values)
        readings = timeline.reading[timeline.read]
        pm.CustomDist("settlement", terms, logp=lambda _, terms: terms, observed=readings, dims="reading")
    return model
