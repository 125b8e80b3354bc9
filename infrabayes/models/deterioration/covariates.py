"""Covariates in the user's units, and the centred and scaled columns that are fitted."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from infrabayes.errors import InputError, choices, counted, warn
from infrabayes.inference.priors import LogNormal, Normal
from infrabayes.mechanics.compiling import Floats
from infrabayes.models.deterioration.settings import COEFFICIENT_PRIOR, HAZARD_PRIOR, Settings, states_of

MOST_LEVELS = 60


@dataclass(frozen=True)
class Design:
    """`columns` has `name, covariate, level, centre, scale` for the intercept, each number and each level but the
    commonest. `coefficients` has `name, state, column` and the prior's `mean, sd` on the fitted scale.
    """

    columns: pd.DataFrame
    coefficients: pd.DataFrame
    levels: dict[str, list[str]]
    ranges: dict[str, tuple[float, float]]
    hazards: int

    def matrix(self, values: pd.DataFrame) -> Floats:
        """The fitted columns. A value that is missing, or a level that was never fitted, counts as the mean."""
        matrix = np.ones((len(values), len(self.columns)))
        for position, column in enumerate(self.columns.iloc[1:].itertuples(), 1):
            cells = values[column.covariate]
            if column.covariate in self.levels:
                cells = (cells == column.level).astype(float).where(cells.isin(self.levels[column.covariate]))
            matrix[:, position] = ((cells.astype(float) - column.centre) / column.scale).fillna(0)
        return matrix

    def known(self, values: pd.DataFrame) -> pd.Series:
        """Whether `matrix` can use every covariate of a row."""
        usable = {
            name: values[name].isin(self.levels[name]) if name in self.levels else values[name].notna()
            for name in self.columns.covariate[1:]
        }
        return pd.DataFrame(usable, index=values.index).all(axis=1)

    def profile(self, values: Mapping[str, float | str] | None) -> Floats:
        """One row of `matrix`: the given covariates, and the mean of the others."""
        row: dict[str, float | str] = dict.fromkeys(self.columns.covariate[1:], np.nan)
        for name, value in ({} if values is None else values).items():
            if name not in row:
                raise InputError(f"The model has no covariate {name!r}. {choices(name, row)}")
            if name in self.levels and str(value) not in self.levels[name]:
                raise InputError(f"{name!r} has no level {value!r}. {choices(str(value), self.levels[name])}")
            if name not in self.levels and not (isinstance(value, Real) and np.isfinite(value)):
                raise InputError(f"{name!r} must be a number, not {value!r}.")
            if name in self.ranges and not self.ranges[name][0] <= float(value) <= self.ranges[name][1]:
                low, high = self.ranges[name]
                warn(f"{name} = {value:g} lies outside the data, which run from {low:g} to {high:g}.")
            row[name] = str(value) if name in self.levels else value
        return self.matrix(pd.DataFrame([row]))

    def table(self, scaled: Floats) -> Floats:
        """Coefficients, along the last axis, laid out by column and state with zeros where there is none."""
        table = np.zeros((*scaled.shape[:-1], len(self.columns), self.hazards))
        table[..., self.coefficients.column, self.coefficients.state - 1] = scaled
        return table

    def to_user_units(self) -> Floats:
        """The matrix that fitted coefficients are multiplied by to give β."""
        table = self.table(np.eye(len(self.coefficients))) / self.columns.scale.to_numpy()[:, None]
        table[:, 0] -= self.columns.centre.to_numpy() @ table
        return table[:, self.coefficients.column, self.coefficients.state - 1]


def make_design(values: pd.DataFrame, settings: Settings, hazards: int) -> Design:
    """From the covariates of each pair, none missing."""
    rows, levels = [("intercept", "", "", 0.0, 1.0)], {}
    for name, states in states_of(settings).items():
        cells = values[name]
        if states and states[-1] > hazards:
            raise InputError(f"Covariate {name!r} cannot act on state {states[-1]}: only 1 to {hazards} have a hazard.")
        if cells.nunique() < 2:
            raise InputError(f"Covariate {name!r} is {cells.iloc[0]} in every pair, so it explains nothing. Drop it.")
        if cells.dtype == float:
            rows.append((name, name, "", cells.mean(), cells.std(ddof=0)))
            continue
        shares = cells.astype(str).value_counts(normalize=True).sort_index()
        if len(shares) > MOST_LEVELS:
            raise InputError(
                f"Covariate {name!r} is text with {counted(len(shares), 'level')}, such as {shares.index[0]!r}; the "
                f"limit is {MOST_LEVELS}. Merge levels, or use it as the group (--group)."
            )
        others = shares.drop(shares.idxmax())
        levels[name] = [shares.idxmax(), *others.index]
        rows += [(f"{name}={level}", name, level, share, 1.0) for level, share in others.items()]
    columns = pd.DataFrame(rows, columns=["name", "covariate", "level", "centre", "scale"])
    ranges = {name: (values[name].min(), values[name].max()) for name in settings.covariates if name not in levels}
    return Design(columns, _coefficients(columns, settings, hazards), levels, ranges, hazards)


def _coefficients(columns: pd.DataFrame, settings: Settings, hazards: int) -> pd.DataFrame:
    rows, recognised = [], {"phi", "misread"}
    for state in range(1, hazards + 1):
        for position, column in enumerate(columns.itertuples()):
            if position and state not in (states_of(settings)[column.covariate] or [state]):
                continue
            stems = [column.name, column.covariate] if position else ["hazard"]
            names = [name for stem in stems for name in (f"{stem}[{state}]", stem)]
            recognised.update(names)
            given = next((settings.priors[name] for name in names if name in settings.priors), None)
            if isinstance(given, Normal):
                prior = Normal(given.mean * column.scale, given.sd * column.scale)
            elif isinstance(given, LogNormal):
                prior = given.log
            else:
                prior = COEFFICIENT_PRIOR if position else HAZARD_PRIOR.log
            rows.append((f"{column.name}[{state}]", state, position, prior.mean, prior.sd))
    for name in settings.priors:
        if name not in recognised:
            raise InputError(f"With these data the model has no prior {name!r}. {choices(name, sorted(recognised))}")
    return pd.DataFrame(rows, columns=["name", "state", "column", "mean", "sd"])
