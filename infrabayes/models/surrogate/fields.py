"""Whole fields, by location and time."""

import numpy as np
import pandas as pd
import xarray as xr

from infrabayes.mechanics import modes
from infrabayes.mechanics.compiling import Floats
from infrabayes.models.surrogate.reduction import Reduced
from infrabayes.models.surrogate.regression import Regression


def _dims(reduced: Reduced, field: str) -> str:
    return "location" if len(set(reduced.sizes.values())) == 1 else f"{field}_location"


def _squares(shapes: Floats, amplitudes: Floats) -> Floats:
    return sum((np.square(shapes @ part) for part in amplitudes), np.zeros((len(shapes), amplitudes.shape[-1])))


def predicted(
    reduced: Reduced,
    regression: Regression,
    time: Floats | None,
    weights: Floats,
    variance: float,
    spread: Floats | None = None,
) -> xr.Dataset:
    """For a weighted sum of the runs. Each row of `spread` is a standard deviation's worth of change in the weights."""
    mean, errors, changes = (
        np.tensordot(part, reduced.amplitudes, 1)
        for part in (weights, regression.contrasts, np.zeros((0, len(weights))) if spread is None else spread)
    )
    factor, variables = regression.widening**2 * variance / len(errors), {}
    for field, size in reduced.sizes.items():
        parts = np.empty((2 if spread is None else 3, size, mean.shape[1]), reduced.amplitudes.dtype)
        for rows in modes.blocks(size, mean.shape[1]):
            shapes = reduced.shapes(field, rows)
            parts[0, rows] = reduced.centre[reduced.rows(field)][rows, None] + shapes @ mean
            parts[1, rows] = np.sqrt(factor * _squares(shapes, errors) + reduced.truncation(field, rows))
            parts[2:, rows] = np.sqrt(_squares(shapes, changes))
        for suffix, part in zip(("", "_sd", "_input_sd"), parts, strict=False):
            dims = _dims(reduced, field)
            variables[field + suffix] = (dims, part[:, 0]) if time is None else ((dims, "time"), part)
    return xr.Dataset(variables, {} if time is None else {"time": time})


def mode_shapes(reduced: Reduced, time: Floats | None, runs: pd.Index) -> xr.Dataset:
    shapes = {field: ((_dims(reduced, field), "mode"), reduced.shapes(field)) for field in reduced.sizes}
    coords = {"mode": np.arange(reduced.basis.shape[1]) + 1, "run": np.array(runs, str)}
    dataset = xr.Dataset(shapes, coords).assign(amplitude=(("run", "mode", "time"), reduced.amplitudes))
    return dataset.isel(time=0) if time is None else dataset.assign_coords(time=time)
