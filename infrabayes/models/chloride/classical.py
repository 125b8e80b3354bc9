"""What engineers do today: a least-squares curve through each core, and the statistics of replicate cores."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize, special

from infrabayes.data.cores import CORE, Cores
from infrabayes.errors import InputError
from infrabayes.mechanics import diffusion

_LEAST_CORES, _LEAST_PAIRS = 3, 5


def least_squares(cores: Cores, background: float | None) -> pd.DataFrame:
    rows = [
        (*key, *_curve(core.sort_values("depth"), background))
        for key, core in cores.rows.dropna(subset="chloride").groupby(CORE, sort=False)
    ]
    return pd.DataFrame(rows, columns=[*CORE, "readings", "surface", "diffusivity", "background"])


def _curve(core: pd.DataFrame, background: float | None) -> tuple[int, float, float, float]:
    values = np.where(core.censored < 0, core.chloride / 2, core.chloride)
    washed_out = int(len(core) > 3 and values[0] < values[1])
    depths, values, age = core.depth.to_numpy()[washed_out:], values[washed_out:], float(core.age.iloc[0])
    if len(values) < (3 if background is None else 2):
        return len(values), np.nan, np.nan, np.nan

    def best(log_diffusivity: float) -> tuple[np.ndarray, float]:
        """The curve is linear in its height and its background."""
        shape = special.erfc(depths / diffusion.penetration(np.exp(log_diffusivity), age))
        columns = [shape] if background is not None else [shape, np.ones(len(shape))]
        return optimize.nnls(np.column_stack(columns), values - (background or 0))

    grid = np.linspace(np.log(1e-4), np.log(1e3), 60)
    near = grid[np.argmin([best(value)[1] for value in grid])]
    found = optimize.minimize_scalar(lambda x: best(x)[1], bounds=(near - 0.3, near + 0.3), options={"xatol": 1e-9}).x
    heights = best(found)[0]
    floor = heights[1] if background is None else background
    return len(values), heights[0] + floor, float(np.exp(found)), floor


@dataclass(frozen=True, repr=False, eq=False)
class Replicates:
    """The scatter between neighbouring cores, as in section 2.2 of the paper.

    `error_size` is the standard deviation of the logarithm, and `correlation_length` the L, in mm, for which
    exp(-distance / L) best fits the `correlations` between depths. `scatter` is by depth, and `residuals` has each
    reading's logarithm less the mean of its depth and group.
    """

    error_size: float
    correlation_length: float
    scatter: pd.DataFrame
    correlations: pd.DataFrame
    residuals: pd.DataFrame

    def __repr__(self) -> str:
        return (
            f"Replicate cores: error_size {self.error_size:.3f}, correlation_length {self.correlation_length:.0f} mm\n"
            f"{self.scatter.round(3).to_string(index=False)}"
        )


def replicates(cores: Cores, skin: float) -> Replicates:
    rows = cores.rows.dropna(subset="chloride")
    rows = rows.assign(log=np.log(rows.chloride), depth=_nominal(rows.depth))
    rows = rows.drop_duplicates([*CORE, "depth"])
    keys = [rows.group, rows.age, rows.depth]
    # Leaving out only the censored readings of a set would understate its scatter.
    count, whole = rows.log.groupby(keys).transform("size"), rows.censored.abs().groupby(keys).transform("max") == 0
    rows = rows.assign(residual=(rows.log - rows.log.groupby(keys).transform("mean")), count=count)
    rows = rows[(count >= _LEAST_CORES) & whole]
    if rows.empty or not rows.residual.any():
        raise InputError(
            f"Replicates are {_LEAST_CORES} or more cores of one group and age, sliced at the same depths."
        )
    rows["residual"] *= np.sqrt(rows["count"] / (rows["count"] - 1))
    scatter = (rows.residual**2).groupby(rows.depth).agg(readings="size", error_size="mean").reset_index()
    scatter["error_size"] **= 0.5

    wide = rows[rows.depth >= skin].pivot(index=CORE, columns="depth", values="residual")
    pairs = [
        (upper, lower, lower - upper, len(both), both.prod(axis=1).sum() / np.sqrt((both**2).sum().prod()))
        for upper in wide
        for lower in wide
        if upper < lower and len(both := wide[[upper, lower]].dropna()) >= _LEAST_PAIRS
    ]
    table = pd.DataFrame(pairs, columns=["depth", "other_depth", "distance", "cores", "correlation"]).dropna()
    lengths = np.geomspace(0.5, 2000, 2000)
    misfit = (np.exp(-table.distance.to_numpy(float) / lengths[:, None]) - table.correlation.to_numpy(float)) ** 2
    length = float(lengths[np.argmin(misfit @ table.cores.to_numpy(float))]) if len(table) else np.nan
    size = float(np.sqrt((rows.residual**2).mean()))
    return Replicates(size, length, scatter, table, rows[[*CORE, "depth", "residual"]].reset_index(drop=True))


def _nominal(depths: pd.Series) -> pd.Series:
    """Depths within 5% of one another are one slice."""
    names, first = {}, -np.inf
    for depth in np.unique(depths):
        first = names[depth] = first if depth <= 1.05 * first else depth
    return depths.groupby(depths.map(names)).transform("median")
