"""The PyMC model: the definition of each prior and of the likelihood; and NUTS on it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from infrabayes.inference import nuts
from infrabayes.inference.variables import variable
from infrabayes.models.staging.design import Design
from infrabayes.models.staging.ground import borings


def build(design: Design, tests: pd.DataFrame) -> pm.Model:
    with pm.Model() as model:
        mean, scatter, trend, rho = (variable(name, prior) for name, prior in design.ground.priors.items())
        if tests.empty:
            return model
        residuals = tests.initial.to_numpy() - mean - trend * tests.offset.to_numpy()
        if len(censored := np.flatnonzero(tests.censored)):
            # How far beyond its limit each censored strength lies. The likelihood is all that is known of it.
            excess = pm.HalfFlat("excess", shape=len(censored))
            residuals = residuals[censored].inc(tests.censored.to_numpy()[censored] * excess)
        codes, sizes = borings(tests)
        sums, inflation = pt.zeros(len(sizes))[codes].inc(residuals), 1 + (sizes - 1) * rho
        squares = ((residuals**2).sum() - (rho / inflation * sums**2).sum()) / (scatter**2 * (1 - rho))
        log_volume = (
            len(tests) * pt.log(2 * np.pi * scatter**2) + ((sizes - 1) * pt.log1p(-rho) + pt.log(inflation)).sum()
        )
        pm.Potential("strengths", -0.5 * (squares + log_volume))
    return model


def runs(
    design: Design, tests: pd.DataFrame, attempts: list[nuts.Options], rng: np.random.Generator
) -> Iterator[xr.DataTree]:
    """Ever longer runs, for as long as the caller finds them wanting."""
    import nutpie

    model = build(design, tests)
    compiled = nutpie.compile_pymc_model(model)
    for attempt in attempts:
        posterior, statistics = nuts.run(compiled, attempt, rng)
        kept = posterior[[rv.name for rv in model.free_RVs]]
        yield xr.DataTree.from_dict({"posterior": kept, "sample_stats": statistics})
