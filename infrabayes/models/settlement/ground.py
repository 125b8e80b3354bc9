"""The ground as one equivalent layer, for a plate with no soil data."""

from collections.abc import Mapping

import numpy as np

from infrabayes.inference.priors import LogNormal, Prior, Uniform
from infrabayes.mechanics import consolidation
from infrabayes.mechanics.compiling import Floats

type Values = Mapping[str, Floats]

# In the order of the columns that `consolidation.lumped` takes. Stresses are in metres of fill.
SOIL_PRIORS: dict[str, Prior] = {
    "compression": LogNormal.between(0.04, 6),
    "swelling_ratio": LogNormal.between(0.05, 0.25),
    "creep_ratio": LogNormal.between(0.015, 0.09),
    "initial_stress": LogNormal.between(0.5, 6),
    "preload": LogNormal.between(0.05, 2),
    "time_constant": LogNormal.between(10, 1000),
    "vertical_share": Uniform(0, 1),
    "immediate_share": Uniform(0, 0.25),
    "slow_share": Uniform(0, 0.4),
    "buoyancy": Uniform(0.1, 0.55),
}


def settle(values: Values, steps: Floats, load: Floats, pending: Floats) -> Floats:
    soil = np.column_stack([values[name] for name in SOIL_PRIORS])
    soil[:, 1] = soil[:, 1].clip(max=0.9)
    return consolidation.lumped(soil, steps, load, pending)
