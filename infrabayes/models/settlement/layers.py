"""The ground of a site file, cut into cells for each particle."""

import math

import numpy as np

from infrabayes.mechanics import consolidation, strata
from infrabayes.mechanics.compiling import Floats
from infrabayes.mechanics.consolidation import WATER
from infrabayes.models.settlement.ground import Values
from infrabayes.models.settlement.site import Site

_YEAR = 365.25
# At the very surface the law would give unbounded strain.
_LEAST_STRESS = 1.0


def column(site: Site, values: Values) -> strata.Column:
    names, count = site.layer_names(), len(values["water_depth"])
    cells = site.cells or max(4, min(12, 20 // len(names)))

    def each(key: str, absent: float = 0.0) -> Floats:
        by_layer = [values.get(f"{name}.{key}", np.full(count, absent)) for name in names]
        return np.column_stack(by_layer).repeat(cells, axis=1)

    def layer_mean(by_cell: Floats) -> Floats:
        return (by_cell * shares).reshape(count, len(names), cells).sum(axis=-1).repeat(cells, axis=1)

    # Cells are thinnest at a layer's faces, where the pressure changes fastest.
    shares = np.tile(-np.diff(np.cos(np.linspace(0, np.pi, cells + 1))) / 2, len(names))
    thickness = each("thickness") * shares
    depth, weight = thickness.cumsum(axis=1) - thickness / 2, each("unit_weight") * thickness
    pore = WATER * np.maximum(depth - values["water_depth"][:, None], 0)
    initial = np.maximum(weight.cumsum(axis=1) - weight / 2 - pore, _LEAST_STRESS)
    yielding = initial * np.maximum(each("ocr", 1), 1) + each("pop")
    per_strain = 1 / (math.log(10) * (1 + each("void_ratio")))
    compression = each("compression_index") * per_strain
    storage = each("mv") + compression / layer_mean(yielding)
    cv = each("cv") / _YEAR

    influence, drain_rate = np.ones_like(depth), np.zeros_like(depth)
    if "fill.crest_width" in values:
        widths = values["fill.crest_width"][:, None], values["fill.slope_width"][:, None]
        influence = consolidation.embankment_influence(depth, *widths)
    if site.drains:
        drain = {key: values[f"drains.{key}"][:, None] for key, _ in site.drains.quantities()}
        ch = np.where(each("ch") > 0, each("ch") / _YEAR, cv)
        diameter = consolidation.DRAINED_DIAMETER[site.drains.pattern] * drain["spacing"]
        n = diameter / drain["diameter"]
        mu = consolidation.hansbo(n, drain["smear_ratio"].clip(1, n), drain["permeability_ratio"])
        if "discharge" in drain:
            along, flow = np.minimum(depth, drain["depth"]), drain["discharge"] / _YEAR
            mu = mu + consolidation.well_resistance(along, drain["depth"], ch * storage * WATER, flow, n)
        reached = ((drain["depth"] - depth) / thickness + 0.5).clip(0, 1)
        drain_rate = reached * 8 * ch / (mu * diameter**2)
    swelling = np.minimum(each("swelling_index") * per_strain, 0.95 * compression)
    creep = each("creep_index") * per_strain
    arrays = (thickness, storage, cv, drain_rate, influence, initial, yielding, compression, swelling, creep)
    return strata.Column(*map(np.ascontiguousarray, arrays))


def settle(site: Site, values: Values, steps: Floats, fill: Floats, time: Floats, pending: Floats) -> Floats:
    """`time` is the day on which each step ends."""
    installed = site.drains.installed if site.drains else None
    draining = np.ones(len(time)) if installed is None else time > installed
    vacuum = np.zeros(fill.shape)
    if site.vacuum:
        vacuum = np.outer(values["vacuum.pressure"], (time > site.vacuum.start) & (time <= site.vacuum.end))
    loading = strata.Loading(
        steps,
        fill * values["fill.unit_weight"][:, None],
        vacuum,
        np.ones(fill.shape) * draining,
        fill + values["water_depth"][:, None],
        WATER if site.fill.sinks else 0.0,
    )
    return strata.consolidate(column(site, values), loading, site.drainage == "both", pending)[0]
