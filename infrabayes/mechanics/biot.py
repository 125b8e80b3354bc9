"""Biot's consolidation in plane strain and small strain, with incompressible water and grains.

The unknowns are the displacements and the excess pore pressure. Time advances by the second-order backward formula,
and each step is solved by Newton's method, which keeps an old factorisation for as long as it converges quickly.
"""

from typing import NamedTuple

import numpy as np

from infrabayes.mechanics import camclay, skyline
from infrabayes.mechanics.compiling import Floats, kernel, vector_kernel
from infrabayes.mechanics.meshes import DISPLACEMENT, PRESSURE, Mesh

FINISHED, NOT_CONVERGED, COLLAPSED = 0, 1, 2
_MOST_ITERATIONS, _MOST_CUTS, _MOST_ATTEMPTS = 30, 10, 400
# A strain of 100% is beyond any meaning of a small-strain analysis.
_COLLAPSE_STRAIN = 1.0


class Ground(NamedTuple):
    """By row of elements: `soil` as `camclay` takes it; the initial `state` by Gauss point; and `flow`, which is
    horizontal and vertical permeability over the weight of water, and the fall in ln k per unit of volume strain.
    """

    soil: Floats
    state: Floats
    flow: Floats


class Loading(NamedTuple):
    """`forces` are by time and surface node, from none at the first time. Fill that sinks below `water_depth` loses
    `buoyancy` for each metre.
    """

    time: Floats
    forces: Floats
    buoyancy: float = 0.0
    water_depth: float = 0.0


@vector_kernel
def _residual(
    mesh: Mesh, ground: Ground, old: Floats, new: Floats, tangents: Floats, total: Floats, change: Floats,
    seepage: Floats, residual: Floats, swell: Floats,
) -> bool:  # fmt: skip
    """Take the elements' forces off `residual`, and put each node's gain of volume in `swell`.

    The vectors end in a spare entry, which is where an equation of -1 points. `old` and `new` are `camclay` states
    followed by the strains, and `seepage` is the step's permeability times its time.
    """
    rows, moved, pressure, out = len(mesh.y) - 1, np.empty(16), np.empty(4), np.empty(24)
    swell[:] = 0.0
    for element in range(len(mesh.equations)):
        equations, row, column = mesh.equations[element], element % rows, element // rows
        across, down = 2 / (mesh.x[column + 1] - mesh.x[column]), 2 / (mesh.y[row + 1] - mesh.y[row])
        area, soil, out[:] = 1 / (across * down), ground.soil[row], 0.0
        for k in range(16):
            moved[k] = change[equations[k]]
        for k in range(4):
            pressure[k] = total[equations[16 + k]] + change[equations[16 + k]]
        for point in range(4):
            ex = ey = slip = pore = gx = gy = 0.0
            for k in range(8):
                nx, ny = DISPLACEMENT[point, 1, k] * across, DISPLACEMENT[point, 2, k] * down
                ex, ey, slip = ex - nx * moved[k], ey - ny * moved[8 + k], slip - ny * moved[k] - nx * moved[8 + k]
            for k in range(4):
                pore += PRESSURE[point, 0, k] * pressure[k]
                gx, gy = gx + PRESSURE[point, 1, k] * pressure[k], gy + PRESSURE[point, 2, k] * pressure[k]
            was, now = old[element, point], new[element, point]
            if not camclay.advance(soil, was, ex, ey, 0.0, slip, now, tangents[element, point]):
                return False
            now[5], now[6], now[7] = was[5] + ex, was[6] + ey, was[7] + slip
            sx, sy = now[0] - ground.state[row, point, 0] + pore, now[1] - ground.state[row, point, 1] + pore
            for k in range(8):
                nx, ny = DISPLACEMENT[point, 1, k] * across, DISPLACEMENT[point, 2, k] * down
                out[k] += nx * sx + ny * now[3]
                out[8 + k] += ny * sy + nx * now[3]
            gx, gy = gx * seepage[element, point, 0] * across**2, gy * seepage[element, point, 1] * down**2
            for k in range(4):
                out[16 + k] += PRESSURE[point, 1, k] * gx + PRESSURE[point, 2, k] * gy
                out[20 + k] -= PRESSURE[point, 0, k] * (ex + ey)
        for k in range(20):
            residual[equations[k]] += area * out[k]
        for k in range(4):
            swell[equations[16 + k]] += area * out[20 + k]
    return True


@vector_kernel
def _assemble(mesh: Mesh, tangents: Floats, seepage: Floats, values: Floats) -> None:
    rows, block, nx, ny = len(mesh.y) - 1, np.empty((20, 20)), np.empty(8), np.empty(8)
    values[:] = 0.0
    for element in range(len(mesh.equations)):
        equations, row, column = mesh.equations[element], element % rows, element // rows
        across, down = 2 / (mesh.x[column + 1] - mesh.x[column]), 2 / (mesh.y[row + 1] - mesh.y[row])
        block[:] = 0.0
        for point in range(4):
            d = tangents[element, point]
            for k in range(8):
                nx[k], ny[k] = DISPLACEMENT[point, 1, k] * across, DISPLACEMENT[point, 2, k] * down
            for i in range(8):
                xx, xy, xs = nx[i] * d[0] + ny[i] * d[2], nx[i] * d[1] + ny[i] * d[4], nx[i] * d[2] + ny[i] * d[5]
                yy, ys = ny[i] * d[3] + nx[i] * d[4], ny[i] * d[4] + nx[i] * d[5]
                for k in range(8):
                    block[i, k] += xx * nx[k] + xs * ny[k]
                    block[i, 8 + k] += xy * ny[k] + xs * nx[k]
                    block[8 + i, 8 + k] += yy * ny[k] + ys * nx[k]
                for k in range(4):
                    block[i, 16 + k] -= nx[i] * PRESSURE[point, 0, k]
                    block[8 + i, 16 + k] -= ny[i] * PRESSURE[point, 0, k]
            kx, ky = seepage[element, point, 0] * across**2, seepage[element, point, 1] * down**2
            for i in range(4):
                for k in range(4):
                    along, below = (
                        PRESSURE[point, 1, i] * PRESSURE[point, 1, k],
                        PRESSURE[point, 2, i] * PRESSURE[point, 2, k],
                    )
                    block[16 + i, 16 + k] -= kx * along + ky * below
        area = 1 / (across * down)
        for i in range(20):
            for k in range(i, 20):
                low, high = min(equations[i], equations[k]), max(equations[i], equations[k])
                if low >= 0:
                    values[mesh.ends[high + 1] - high + low] += (
                        area * block[i, k] * (2 if low == high and i != k else 1)
                    )


@kernel
def _newton(
    mesh: Mesh, ground: Ground, loading: Loading, old: Floats, new: Floats, total: Floats, change: Floats,
    seepage: Floats, forces: Floats, carried: Floats, swell: Floats, values: Floats, renew: bool, tolerance: float,
) -> int:  # fmt: skip
    """Improve `change` until it stops moving. Returns the iterations, or 0 if it fails."""
    size, tangents = len(total) - 1, np.empty((len(old), 4, 6))
    step, before, moved, last = np.empty(size + 1), np.zeros(size + 1), np.zeros(size + 1), np.inf
    scale = np.where(mesh.is_pressure, 1e-3, 1.0)  # 1 kPa counts as 1 mm.
    for iteration in range(1, _MOST_ITERATIONS + 1):
        step[:] = 0.0
        for node in range(len(forces)):
            sunk = total[mesh.surface[node]] + change[mesh.surface[node]] - loading.water_depth
            uplift = min(loading.buoyancy * mesh.widths[node] * max(sunk, 0.0), max(forces[node], 0.0) / 2)
            step[mesh.surface[node]] += forces[node] - uplift
        if not _residual(mesh, ground, old, new, tangents, total, change, seepage, step, swell):
            if iteration == 1:
                return 0
            moved /= 2
            change -= moved
            renew = True
            continue
        if renew:
            _assemble(mesh, tangents, seepage, values)
            skyline.factorise(values, mesh.ends)
        for k in range(size):
            step[k] += swell[k] - carried[k]
        skyline.solve(values, mesh.ends, step[:size])
        error = along = square = 0.0
        for k in range(size):
            error, turn = max(error, abs(step[k]) * scale[k]), (step[k] - before[k]) * scale[k] ** 2
            along, square = along + turn * step[k], square + turn * (step[k] - before[k])
        if not np.isfinite(square):
            return 0
        if error < tolerance:
            return iteration
        # Anderson's secant makes up for an old matrix. A step that has grown is taken only in part.
        mixing = 0.0 if renew or iteration == 1 else along / square
        damping = min(1.0, max(last / error, 0.1)) if renew else 1.0
        for k in range(size):
            moved[k] = damping * step[k] - mixing * (moved[k] + step[k] - before[k])
            change[k], before[k] = change[k] + moved[k], step[k]
        renew, last = error > 0.5 * last, error
    return 0


@kernel
def consolidate(mesh: Mesh, ground: Ground, loading: Loading, tolerance: float = 1e-5) -> tuple[Floats, int]:
    """The unknowns by time, and `FINISHED` or why not; from a failure on they are NaN. A step that fails is halved."""
    size, rows, count = len(mesh.is_pressure), len(mesh.y) - 1, len(mesh.equations)
    history, values = np.full((len(loading.time), size), np.nan), np.empty(mesh.ends[-1] + 1)
    old, new, seepage = np.zeros((count, 4, 8)), np.zeros((count, 4, 8)), np.empty((count, 4, 2))
    for element in range(count):
        old[element, :, :5] = ground.state[element % rows]
    total, change, swell, previous, swelled = (
        np.zeros(size + 1),
        np.zeros(size + 1),
        np.zeros(size + 1),
        np.zeros(size + 1),
        np.zeros(size + 1),
    )
    history[0], last_days, last_lift, factorised_at, iterations, attempts, strain = 0.0, 0.0, 0.0, 0.0, 0, 0, 0.0
    for k in range(1, len(loading.time)):
        done, share = 0.0, 1.0
        while done < 1:
            share = min(share, 1 - done)
            days, rise = share * (loading.time[k] - loading.time[k - 1]), loading.forces[k] - loading.forces[k - 1]
            lift, growth = share * rise.sum(), days / last_days if last_days else np.inf
            steady = growth < 2.5 and abs(lift - growth * last_lift) <= 0.5 * abs(lift)
            weight, memory = ((1 + 2 * growth) / (1 + growth), growth**2 / (1 + 2 * growth)) if steady else (1.0, 0.0)
            for element in range(count):
                flow = ground.flow[element % rows]
                for point in range(4):
                    factor = days / weight * np.exp(-flow[2] * (old[element, point, 5] + old[element, point, 6]))
                    seepage[element, point, 0], seepage[element, point, 1] = flow[0] * factor, flow[1] * factor
            change[:] = previous * (growth if lift else min(growth, 1.0)) if steady else 0 * previous
            renew = not (steady and 0 < iterations < 6 and 0.65 < days / weight / factorised_at < 1.5)
            factorised_at = days / weight if renew else factorised_at
            forces = loading.forces[k - 1] + (done + share) * rise
            iterations = _newton(
                mesh,
                ground,
                loading,
                old,
                new,
                total,
                change,
                seepage,
                forces,
                memory * swelled,
                swell,
                values,
                renew,
                tolerance,
            )
            if iterations:
                old, new, total, done, last_days, last_lift = new, old, total + change, done + share, days, lift
                previous[:], swelled[:], strain = change, swell, np.abs(old[:, :, 5:]).max()
                share *= 2 if iterations < 8 else 1
            else:
                share, attempts = share / 2, attempts + 1
            if strain > _COLLAPSE_STRAIN or share < 0.5**_MOST_CUTS * (1 - done) or attempts > _MOST_ATTEMPTS:
                # Steps that give out under a rising load, in soil that is already much strained, are a collapse.
                gave_way = strain > _COLLAPSE_STRAIN or (lift > 0 and np.abs(old[:, :, 7]).max() > 0.1)
                return history, COLLAPSED if gave_way else NOT_CONVERGED
        history[k] = total[:size]
    return history, FINISHED
