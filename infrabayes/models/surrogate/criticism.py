"""Predictive checks, the part of the regression's form in a prediction, and scores for comparing surrogates."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from infrabayes.diagnostics import criticism
from infrabayes.diagnostics.comparison import Scores
from infrabayes.errors import InputError
from infrabayes.models.surrogate import selection
from infrabayes.models.surrogate.reduction import Reduced
from infrabayes.models.surrogate.regression import KINDS, Regression
from infrabayes.models.surrogate.responses import Response
from infrabayes.models.surrogate.space import Space


def predictive(response: Response, name: str, runs: pd.Index) -> pd.DataFrame:
    """One response of each run, against the band from the others. Flat priors predict nothing, so theirs is blank."""
    regression, values = response.regression, response.values[:, -1]
    if regression.left_out is None or regression.freedom < 2:
        return pd.DataFrame(columns=criticism.PREDICTIVE)
    (errors, variances), freedom = regression.left_out, regression.freedom - 1
    missed, squares = errors @ values, ((regression.contrasts @ values) ** 2).sum()
    sd = np.sqrt((squares * variances - missed**2).clip(0) / freedom + (1e-7 * abs(values).max()) ** 2 + 1e-300)
    reach, centre = special.stdtrit(freedom, 0.95) * sd, values - missed
    table = pd.DataFrame({"statistic": f"{name} in " + runs, "observed": values})
    table = table.assign(
        lower=centre - reach, upper=centre + reach, p_value=2 * special.stdtr(freedom, -abs(missed) / sd)
    )
    return table.reindex(columns=criticism.PREDICTIVE)


def sensitivity(reduced: Reduced, response: Response, name: str) -> pd.DataFrame:
    """The priors are flat, and what is assumed is the form of the regression. So the shift is that to another form."""
    points = response.regression.points
    between = (points + points.mean(axis=0)) / 2
    mean, sd = (part[:, -1] for part in response.predict(between))
    shifts = np.zeros((len(KINDS), len(points)))
    for kind, shift in zip(KINDS, shifts, strict=True):
        try:
            other: Regression = selection.choose_regression(reduced, points, (kind,))[0]
        except (InputError, np.linalg.LinAlgError):
            continue
        shift[:] = (replace(response, regression=other).predict(between)[0][:, -1] - mean) / (
            sd + 1e-7 * abs(mean) + 1e-300
        )
    worst = abs(shifts).max(axis=0).argmax()
    shift, reach = shifts[abs(shifts[:, worst]).argmax(), worst], special.ndtri(0.95) * sd[worst]
    row = f"{name}, where the regressions differ most", mean[worst], mean[worst] - reach, mean[worst] + reach
    return pd.DataFrame([(*row, np.nan, shift, abs(shift) > special.ndtri(0.95))], columns=criticism.SENSITIVITY)


def scored_data(space: Space, reduced: Reduced) -> pd.DataFrame:
    sizes = {f"size of {field}": reduced.norms[k] * reduced.scale[k] ** 2 for k, field in enumerate(reduced.sizes)}
    table = space.runs.assign(**sizes).reset_index(drop=True)
    return table[sorted(table)]


def scores(space: Space, reduced: Reduced, validation: pd.DataFrame) -> Scores:
    if validation.error.isna().all():
        raise InputError("Surrogates are ranked by leaving runs out, and these are too few. Add more.")
    data = scored_data(space, reduced)
    found = -np.log(validation.error.clip(1e-12)).groupby(validation.run, sort=False).mean()
    found.index = data.sort_values(list(data)).index.argsort()
    return Scores.given("minus the log of the error in a run left out", "run", data, found)
