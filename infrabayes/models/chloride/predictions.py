"""Readings that were not taken, and profiles at any age."""

import numpy as np
import pandas as pd
from scipy import special

from infrabayes.data.cores import CORE
from infrabayes.data.lengths import METRES
from infrabayes.diagnostics.summaries import median_interval, mixture_interval
from infrabayes.mechanics.compiling import Floats
from infrabayes.models.chloride import observation
from infrabayes.models.chloride.draws import Draws, place
from infrabayes.models.chloride.sample import Sample

_BAND = ["median", "lower", "upper"]


def _interval(sample: Sample, means: Floats, variances: Floats) -> pd.DataFrame:
    band = pd.DataFrame(mixture_interval(means, variances))
    return np.exp(band) if sample.site.errors == "lognormal" else band.clip(lower=0)


def blanks(draws: Draws, rng: np.random.Generator) -> pd.DataFrame:
    """Each row that has no reading, given the other slices of its core."""
    sample = draws.sample
    rows, units = sample.cores.rows, {key: unit for unit, key in enumerate(sample.units[CORE].itertuples(False, None))}
    table = rows[rows.chloride.isna()].assign(**dict.fromkeys(_BAND, np.nan))
    for key, wanted in table.groupby(CORE, sort=False):
        if key in units:
            values, read = draws.core(units[key]), sample.by_core[units[key]]
        else:
            values, read = draws.new_core(key[0], key[2], rng), wanted[:0]
        band = _interval(sample, *observation.predictive(sample, values, read, wanted, rng))
        table.loc[wanted.index, _BAND] = band[_BAND].to_numpy()
    as_given = (table.depth / (1000 * METRES[sample.cores._conventions["depth_unit"]])).round(9)
    table = table.assign(depth_mm=table.depth, depth=as_given, unit=sample.cores.unit)
    return table[["core", "depth", *_BAND, "unit", "group", "age", "depth_mm", "row"]].reset_index(drop=True)


def profiles(draws: Draws, group: str, age: float, depths: Floats, rng: np.random.Generator) -> pd.DataFrame:
    """The true chloride at a place in the group, with no washed-out skin and no error of reading."""
    values = {name: value for name, value in draws.group(group).items() if name != "skin_loss"}
    values = observation.at_age(draws.sample, place(values, rng.standard_normal((draws.count, 2))), age)
    band = median_interval(observation.profile(values, depths))
    return pd.DataFrame({"group": group, "age": age, "depth": depths, **band})


def fitted(draws: Draws) -> pd.DataFrame:
    """Each reading beside its core's own curve, and the probability of a lower one."""
    sample, tables = draws.sample, []
    for unit, rows in enumerate(sample.by_core):
        centre, size = observation.centre_and_size(sample, draws.core(unit), rows)
        read = np.log(rows.chloride) if sample.site.errors == "lognormal" else rows.chloride
        band = _interval(sample, centre, size**2).set_axis(rows.index)
        tables.append(band.assign(quantile=special.ndtr((read.to_numpy() - centre) / size).mean(axis=0)))
    return sample.readings[[*CORE, "depth", "chloride", "censored", "row"]].join(pd.concat(tables))


def by_core(draws: Draws) -> pd.DataFrame:
    """Each core's surface chloride, and its apparent diffusivity at its own age."""
    rows = []
    for unit in draws.sample.units.index:
        values = draws.core(unit)
        rows.append(np.quantile([values["surface"], values["diffusivity"]], [0.5, 0.05, 0.95], axis=1).T.ravel())
    names = [name + end for name in ("surface", "diffusivity") for end in ("", "_lower", "_upper")]
    return draws.sample.units[CORE].join(pd.DataFrame(rows, columns=names))
