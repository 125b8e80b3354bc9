"""Leaving out one run at a time: to choose the regression and the number of modes, and to test the bands."""

import numpy as np
import pandas as pd
from scipy import special

from infrabayes.errors import InputError
from infrabayes.mechanics.compiling import Floats
from infrabayes.models.surrogate.reduction import Reduced
from infrabayes.models.surrogate.regression import Regression, candidates

_GOOD_ENOUGH, _SAMPLED_CELLS = 1.01, 2_000_000


def _products(reduced: Reduced) -> Floats:
    """The inner products of the runs' departures from their mean, by field, run and run."""
    runs, _, steps = reduced.amplitudes.shape
    products, overlaps = np.zeros((len(reduced.sizes), runs, runs)), [*map(reduced.overlap, reduced.sizes)]
    for start in range(0, steps, 256):
        part = reduced.amplitudes[..., start : start + 256].astype(float)
        part -= part.mean(axis=0)
        products += [(overlap @ part).reshape(runs, -1) @ part.reshape(runs, -1).T for overlap in overlaps]
    return products


def _squared_errors(reduced: Reduced, products: Floats, regression: Regression) -> Floats:
    """By field and run."""
    if regression.left_out is None:
        return np.full(reduced.norms.shape, np.nan)
    errors = regression.left_out[0]
    return ((errors @ products) * errors).sum(axis=-1).clip(0) + reduced.missed_by_run


def choose_regression(reduced: Reduced, points: Floats, kinds: tuple[str, ...]) -> tuple[Regression, dict[str, float]]:
    """With each kind's relative error: the geometric mean over fields, so that none rules by being hard to predict."""
    products, varying = _products(reduced), reduced.norms.sum(axis=1) > 0

    def score(regression: Regression) -> float:
        relative = _squared_errors(reduced, products, regression).sum(axis=1)[varying] / reduced.norms[varying].sum(1)
        return float(np.nan_to_num(np.exp(np.log(relative + 1e-20).mean() / 2), nan=np.inf))

    scores = {option: score(option) for option in candidates(points, kinds, score)}
    # The simpler is kept unless the other is clearly better.
    best = next(option for option, error in scores.items() if error <= 1.02 * min(scores.values()) + 1e-7)
    terms = best.terms(points)
    if np.linalg.matrix_rank(terms, 1e-8) < terms.shape[1]:
        raise InputError(
            f"These runs cannot fix the {terms.shape[1]} terms of a {best.kind}. Use 'linear', or add runs."
        )
    return best, {option.kind: error for option, error in scores.items() if np.isfinite(error)}


def choose_modes(reduced: Reduced, regression: Regression) -> int:
    """The most that any field needs for its error to be within 1% of its least."""
    count = reduced.basis.shape[1]
    if regression.left_out is None:
        return count
    own, cross, guessed = np.zeros((3, count, count))
    for run, errors in enumerate(regression.left_out[0]):
        truth = reduced.amplitudes[run].astype(float)
        guess = truth - np.einsum("k,krt->rt", errors, reduced.amplitudes)
        own, cross, guessed = own + truth @ truth.T, cross + guess @ truth.T, guessed + guess @ guess.T
    curves = []
    for overlap, missed in zip(map(reduced.overlap, reduced.sizes), reduced.missed_by_run.sum(axis=1), strict=True):
        whole = (overlap * own).sum()
        kept = np.diag((overlap * guessed).cumsum(axis=0).cumsum(axis=1)) - 2 * (overlap * cross).sum(axis=1).cumsum()
        curves.append((whole + kept).clip(0) + missed + 1e-13 * whole + 1e-300)
    return 1 + max(int(np.argmax(curve <= _GOOD_ENOUGH**2 * curve.min())) for curve in curves)


def cross_validation(reduced: Reduced, regression: Regression, names: pd.Index) -> pd.DataFrame:
    errors, tables = np.sqrt(_squared_errors(reduced, _products(reduced), regression)), []
    for number, field in enumerate(reduced.sizes):
        relative = errors[number] / np.sqrt(np.where(reduced.norms[number] > 0, reduced.norms[number], np.inf))
        table = {"field": field, "run": names, "error": relative, "coverage": _coverage(reduced, regression, field)}
        tables.append(pd.DataFrame(table))
    return pd.concat(tables, ignore_index=True)


def _coverage(reduced: Reduced, regression: Regression, field: str) -> Floats | float:
    """By run, of its modes' values inside the band from the other runs; among values that vary, thinned if many."""
    if regression.left_out is None or regression.freedom < 2:
        return np.nan
    (errors, variances), (runs, _, steps) = regression.left_out, reduced.amplitudes.shape
    side = int((_SAMPLED_CELLS / runs) ** 0.5)
    locations, times = (slice(None, None, -(-size // side)) for size in (reduced.sizes[field], steps))
    values = reduced.shapes(field, locations) @ reduced.amplitudes[..., times]
    truncation = reduced.truncation(field, locations, times)
    squares, missed = (np.tensordot(regression.contrasts, values, 1) ** 2).sum(axis=0), np.tensordot(errors, values, 1)
    if not (varies := values.std(axis=0) > 1e-7 * abs(values).max()).any():
        return np.nan
    from_others = (squares * variances[:, None, None] - missed**2).clip(0) / (regression.freedom - 1)
    band = special.stdtrit(regression.freedom - 1, 0.95) ** 2 * from_others + special.ndtri(0.95) ** 2 * truncation
    return (missed**2 <= band + (1e-7 * abs(values).max()) ** 2)[:, varies].mean(axis=1)
