"""The regression of one response as a PyMC model, and draws from its closed form."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from infrabayes.mechanics.compiling import Floats
from infrabayes.models.surrogate.regression import Regression

if TYPE_CHECKING:
    import pymc as pm

_DRAWS = 4, 500


def build(regression: Regression, response: Floats) -> "pm.Model":
    import pymc as pm

    terms = regression.terms(regression.points)
    with pm.Model(coords={"term": range(terms.shape[1]), "run": range(len(terms))}) as model:
        beta, log_sigma = pm.Flat("beta", dims="term"), pm.Flat("log_sigma", initval=np.log(response.std() or 1))
        root = pm.math.exp(log_sigma) * np.linalg.cholesky(regression.covariance)
        pm.MvNormal("response", terms @ beta, chol=root, observed=response, dims="run")
    return model


def draws(regression: Regression, response: Floats, rng: np.random.Generator) -> xr.DataTree:
    (mean, root), contrasts = regression.coefficients(response), regression.contrasts @ response
    sigma = np.sqrt((contrasts @ contrasts + 1e-300) / rng.chisquare(len(contrasts), _DRAWS))
    beta = mean + sigma[..., None] * rng.standard_normal((*_DRAWS, len(mean))) @ root.T
    variables = {"beta": (("chain", "draw", "term"), beta), "log_sigma": (("chain", "draw"), np.log(sigma))}
    coords = {name: np.arange(size) for name, size in zip(("chain", "draw", "term"), beta.shape, strict=True)}
    return xr.DataTree.from_dict({"posterior": xr.Dataset(variables, coords)})
