"""Answers about the standard asset: hazards, coefficients, lives, matrices and curves."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special

from infrabayes.diagnostics.summaries import mean_interval, median_interval
from infrabayes.errors import InputError, choices
from infrabayes.mechanics import markov
from infrabayes.mechanics.compiling import Floats
from infrabayes.models.deterioration.posterior import Posterior, with_units

type Covariates = Mapping[str, float | str] | None


def _standard(posterior: Posterior, covariates: Covariates) -> Floats:
    return posterior.standard(posterior.sample.design.profile(covariates))[:, 0]


def _by_state(posterior: Posterior, first: int, columns: dict[str, np.ndarray], units: str) -> pd.DataFrame:
    states = np.arange(first, first + len(columns["lower"]))
    grades = [posterior.sample.inspections.states[state - 1] for state in states]
    return with_units(pd.DataFrame({"state": states, **columns, "grade": grades}), units)


def hazards(posterior: Posterior, covariates: Covariates) -> pd.DataFrame:
    return _by_state(posterior, 1, mean_interval(_standard(posterior, covariates)), "1/year")


def time_in_state(posterior: Posterior, covariates: Covariates) -> pd.DataFrame:
    return _by_state(posterior, 1, median_interval(1 / _standard(posterior, covariates)), "years")


def life(posterior: Posterior, to_state: int | None, covariates: Covariates) -> pd.DataFrame:
    lives = np.cumsum(1 / _standard(posterior, covariates), axis=1)
    table = _by_state(posterior, 2, median_interval(lives), "years").rename(columns={"state": "to_state"})
    return table if to_state is None else table.iloc[[posterior.target(to_state) - 1]].reset_index(drop=True)


def coefficients(posterior: Posterior) -> pd.DataFrame:
    design = posterior.sample.design
    names = design.columns.name[design.coefficients.column].to_numpy()
    return pd.DataFrame({"state": design.coefficients.state, "covariate": names, **mean_interval(posterior.beta)})


def parameters(posterior: Posterior) -> pd.DataFrame:
    design, phi_prior = posterior.sample.design, posterior.sample.phi_prior
    rows, levels = design.coefficients, special.ndtri([[0.5], [0.05], [0.95]])
    scaled = np.r_[
        list(median_interval(posterior.table[:, rows.column, rows.state - 1]).values()),
        rows["mean"].to_numpy() + levels * rows.sd.to_numpy(),
    ]
    values = np.where(rows.column == 0, np.exp(scaled.clip(max=700)), scaled / design.columns.scale[rows.column].values)
    columns = ["median", "lower", "upper", "prior_median", "prior_lower", "prior_upper"]
    table = pd.DataFrame(values.T, rows.name.str.replace(r"^intercept\[", "hazard[", regex=True), columns)
    if phi_prior:
        table.loc["phi"] = [*median_interval(posterior.phi).values(), *phi_prior.at_score(levels[:, 0])]
    return table.rename_axis("parameter").reset_index()


def inspector_errors(posterior: Posterior) -> pd.DataFrame:
    sample = posterior.sample
    if not sample.misreading:
        raise InputError("This model takes grades as read. Fit with inspector_error=True (--inspector-error).")
    inspectors = pd.DataFrame({"inspector": sample.inspectors, "readings": np.bincount(sample.records.reader)})
    errors = {"too good": posterior.too_good, "too bad": posterior.too_bad}
    table = pd.concat(inspectors.assign(error=name, **mean_interval(draws)) for name, draws in errors.items())
    return table.sort_index(kind="stable").reset_index(drop=True)[
        ["inspector", "error", "mean", "lower", "upper", "readings"]
    ]


def hazard_ratios(posterior: Posterior, per: Mapping[str, float] | None) -> pd.DataFrame:
    design = posterior.sample.design
    numeric = [name for name in design.columns.covariate[1:] if name not in design.levels]
    for name in per or {}:
        if name not in numeric:
            raise InputError(f"The model has no numeric covariate {name!r}. {choices(name, numeric)}")
    slopes = design.coefficients[design.coefficients.column > 0]
    columns = design.columns.loc[slopes.column]
    steps = np.array([(per or {}).get(name, 1.0) for name in columns.covariate], float)
    logs = median_interval(posterior.beta[:, slopes.index] * steps, "ratio")
    with np.errstate(over="ignore"):
        ratios = {name: np.exp(values) for name, values in logs.items()}
    against = [design.levels[name][0] if name in design.levels else "" for name in columns.covariate]
    return pd.DataFrame(
        {"state": slopes.state.to_numpy(), "covariate": columns.name.to_numpy(), **ratios, "per": steps}
    ).assign(against=against)


def _years(values: ArrayLike, name: str) -> Floats:
    years = np.asarray(values)
    if years.dtype.kind not in "fiu" or not (np.isfinite(years) & (years >= 0)).all():
        raise InputError(f"The {name} must be in years, and not negative: got {values!r}.")
    return years.astype(float)


def transition_matrix(posterior: Posterior, interval: float, covariates: Covariates, average: bool) -> xr.Dataset:
    if np.ndim(interval):
        raise InputError(f"A transition matrix is for one interval, not {interval!r}.")
    exposure = _standard(posterior, covariates) * _years(interval, "interval")
    if average and not posterior.pooled:
        # Equation 13, by the trapezoid rule over the normal scores of ε.
        draws, scores = posterior.thinned(1000), np.linspace(-5, 5, 31)
        phi, weights = posterior.phi[draws, None], special.softmax(-(scores**2) / 2)
        epsilon = special.gammaincinv(phi, special.ndtr(scores)) / phi
        matrices = sum(w * markov.transition_matrix(exposure[draws] * epsilon[:, [k]]) for k, w in enumerate(weights))
    else:
        matrices = markov.transition_matrix(exposure)
    states = np.arange(1, posterior.sample.last + 2)
    variables = {name: (("before", "after"), values) for name, values in mean_interval(np.asarray(matrices)).items()}
    return xr.Dataset(variables, {"before": states, "after": states}, {"interval_years": interval})


def curves(posterior: Posterior, ages: ArrayLike | None, covariates: Covariates) -> pd.DataFrame:
    standard = _standard(posterior, covariates)[posterior.thinned(1000)]
    years = np.arange(101.0) if ages is None else np.atleast_1d(_years(ages, "ages"))
    states = np.arange(1, posterior.sample.last + 2)
    expected = markov.state_probabilities(standard[:, None] * years[:, None], 0) @ states
    return with_units(pd.DataFrame({"age": years, **mean_interval(expected)}), "age in years; expected state")
