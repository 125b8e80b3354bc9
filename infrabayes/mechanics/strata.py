"""Consolidation of layered ground by finite volumes, with drains, vacuum and creep.

Pore pressure diffuses linearly, as in Terzaghi's theory with each layer's own cv. Strain follows the effective stress
by the isotache law. Units are m, days and kPa.
"""

import math
from typing import NamedTuple

import numpy as np

from infrabayes.mechanics.compiling import Floats, kernel
from infrabayes.mechanics.consolidation import lasting_strain, still_to_come


class Column(NamedTuple):
    """Each array is by particle and cell, from the top down.

    `storage` (mv) sets the flow. A cell whose `compression` is 0 is linear, and settles by `storage` too. The others
    use `compression`, `swelling` and `creep`, as strain per unit of ln stress or ln time.
    """

    thickness: Floats
    storage: Floats
    cv: Floats
    drain_rate: Floats
    influence: Floats
    initial_stress: Floats
    yield_stress: Floats
    compression: Floats
    swelling: Floats
    creep: Floats


class Loading(NamedTuple):
    """By particle and time: the days before it, the load then, and the drains' vacuum and state during that step.

    The load falls by `buoyancy` for each metre of settlement, up to `sinkable` metres.
    """

    steps: Floats
    load: Floats
    vacuum: Floats
    draining: Floats
    sinkable: Floats
    buoyancy: float


_STAGE = 1 - math.sqrt(0.5)


@kernel
def consolidate(column: Column, loading: Loading, open_base: bool, pending: Floats) -> tuple[Floats, Floats]:
    """Settlement by particle and time, and the last excess pressures.

    Unless it is empty, `pending` gets the primary settlement still to come.
    Time steps are by a two-stage implicit method of second order, which does not ring after a sudden load.
    """
    count, cells = column.thickness.shape
    settlement, pressure = np.empty(loading.load.shape), np.zeros((count, cells))
    link, capacity, pivot = np.empty(cells + 1), np.empty(cells), np.empty(cells)
    stage, source, strain, x, yielding = (
        np.empty(cells),
        np.empty(cells),
        np.empty(cells),
        np.empty(cells),
        np.empty(cells),
    )
    for row in range(count):
        above = 0.0
        for i in range(cells):
            capacity[i] = column.storage[row, i] * column.thickness[row, i]
            below = column.thickness[row, i] / (2 * column.cv[row, i] * column.storage[row, i])
            link[i], above = 1.0 / (above + below), below
            yielding[i] = math.log(column.yield_stress[row, i] / column.initial_stress[row, i])
            strain[i], x[i] = 0.0, -(column.compression[row, i] - column.swelling[row, i]) * yielding[i]
        link[cells] = 1.0 / above if open_base else 0.0

        applied = sunk = 0.0
        for k in range(loading.load.shape[1]):
            days, vacuum = loading.steps[row, k], loading.vacuum[row, k]
            lift = max(loading.load[row, k] - loading.buoyancy * min(max(sunk, 0.0), loading.sinkable[row, k]), 0.0)
            lift -= applied
            applied += lift
            part = _STAGE * days
            for i in range(cells):
                drained = part * loading.draining[row, k] * column.drain_rate[row, i]
                source[i] = _STAGE * lift * column.influence[row, i] - drained * vacuum
                diagonal = capacity[i] * (1.0 + drained) + part * (link[i] + link[i + 1])
                pivot[i] = 1.0 / (diagonal - ((part * link[i]) ** 2 * pivot[i - 1] if i else 0.0))
                stage[i] = pressure[row, i]
            for _ in range(2):
                carried = 0.0
                for i in range(cells):
                    reach = pressure[row, i] + (1 - _STAGE) / _STAGE * (stage[i] - pressure[row, i])
                    stage[i] = carried = (capacity[i] * (reach + source[i]) + part * link[i] * carried) * pivot[i]
                for i in range(cells - 2, -1, -1):
                    stage[i] += part * link[i + 1] * pivot[i] * stage[i + 1]

            sunk = waiting = 0.0
            for i in range(cells):
                pressure[row, i] = stage[i]
                gain, initial = applied * column.influence[row, i] - stage[i], column.initial_stress[row, i]
                left = stage[i] + (vacuum if column.drain_rate[row, i] > 0 else 0.0)
                if column.compression[row, i] == 0:
                    sunk += capacity[i] * gain
                    waiting += capacity[i] * max(left, 0.0)
                    continue
                plastic = column.compression[row, i] - column.swelling[row, i]
                stress = math.log(max(1.0 + gain / initial, 0.01))
                now = plastic * (stress - yielding[i])
                strain[i], x[i] = lasting_strain(strain[i], x[i], now, column.creep[row, i], days), now
                sunk += column.thickness[row, i] * (column.swelling[row, i] * stress + strain[i])
                if pending.size:
                    rise = math.log1p(max(left, 0.0) / max(initial + gain, 0.01 * initial))
                    to_come = still_to_come(
                        rise, column.swelling[row, i], plastic, now - strain[i], column.creep[row, i]
                    )
                    waiting += column.thickness[row, i] * to_come
            settlement[row, k] = sunk
            if pending.size:
                pending[row, k] = waiting
    return settlement, pressure
