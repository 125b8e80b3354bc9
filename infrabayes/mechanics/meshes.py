"""A grid of rectangles with eight nodes for displacement and four for pressure. x runs right, and y is depth."""

from typing import NamedTuple

import numpy as np

from infrabayes.mechanics import skyline
from infrabayes.mechanics.compiling import Floats, Integers

NODES = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1), (0, -1), (1, 0), (0, 1), (-1, 0)])
# Two by two, which does not lock when the soil is undrained.
GAUSS = NODES[:4] / np.sqrt(3)
KINDS = ("settlement", "lateral", "pore pressure")


def shapes(xi: complex, eta: complex) -> tuple[np.ndarray, np.ndarray]:
    """Of displacement and of pressure."""
    a, b = NODES.T
    bilinear = (1 + a * xi) * (1 + b * eta) / 4
    sides = 2 * bilinear * np.where(a == 0, 1 - xi**2, 1 - eta**2)
    return np.r_[(bilinear * (a * xi + b * eta - 1))[:4], sides[4:]], bilinear[:4]


def _at_gauss_points(part: int) -> Floats:
    """Values, and slopes against ξ and η by a complex step: by point, which of those, and node."""
    return np.array(
        [
            [shapes(xi, eta)[part], *(1e20 * shapes(xi + i, eta + j)[part].imag for i, j in ((1e-20j, 0), (0, 1e-20j)))]
            for xi, eta in GAUSS
        ]
    )


DISPLACEMENT, PRESSURE = _at_gauss_points(0), _at_gauss_points(1)


class Mesh(NamedTuple):
    """Elements run down each column in turn. Their `equations` are 8 of ux, 8 of uy and 4 of pressure; -1 is fixed."""

    x: Floats
    y: Floats
    equations: Integers
    ends: Integers
    is_pressure: np.ndarray
    surface: Integers  # The equation of each surface node's settlement.
    widths: Floats  # The width of surface that each carries.


def make_mesh(x: Floats, y: Floats, drained_base: bool = False, mandel: bool = False) -> Mesh:
    """The sides are smooth and sealed, the base is rough, and the surface drains.

    For `mandel`, it is a quarter of his specimen: under a rigid, sealed plate, on a smooth base, with a free side.
    """
    columns, rows = len(x) - 1, len(y) - 1
    i, j = np.mgrid[: 2 * columns + 1, : 2 * rows + 1]
    exists, corner = (i % 2 == 0) | (j % 2 == 0), (i % 2 == 0) & (j % 2 == 0)
    left, right, top, base = i == 0, i == 2 * columns, j == 0, j == 2 * rows
    if mandel:
        free = np.stack([exists & ~left, exists & ~base & ~top, corner & ~right], axis=-1)
    else:
        free = np.stack([exists & ~(left | right | base), exists & ~base, corner & ~top & ~(base & drained_base)], -1)
    numbers = np.where(free, np.cumsum(free).reshape(free.shape) - 1, -1)
    if mandel:
        numbers[:, 0, 1] = free.sum()
    across, down = (2 * axis.reshape(-1, 1) + 1 + NODES[:, k] for k, axis in enumerate(np.mgrid[:columns, :rows]))
    own = numbers[across, down]
    equations = np.hstack([own[..., 0], own[..., 1], own[:, :4, 2]])
    is_pressure = np.isin(np.arange(numbers.max() + 1), numbers[..., 2])
    widths = np.convolve(np.c_[np.diff(x), 0 * x[1:]].ravel()[:-1], [1 / 6, 2 / 3, 1 / 6])
    return Mesh(x, y, equations, skyline.diagonals(equations), is_pressure, numbers[:, 0, 1].copy(), widths)


def depths(mesh: Mesh) -> Floats:
    """Of the Gauss points, by row of elements and point."""
    return mesh.y[:-1, None] + np.diff(mesh.y)[:, None] * (GAUSS[:, 1] + 1) / 2


def load_points(mesh: Mesh) -> tuple[Floats, Floats]:
    """Places on the surface, and the matrix that turns pressures there into forces on the surface nodes."""
    nodes, weights = np.polynomial.legendre.leggauss(4)
    spread = np.array([shapes(xi, -1)[0][[0, 4, 1]] for xi in nodes]) * weights[:, None] / 2
    matrix = np.zeros((4 * (len(mesh.x) - 1), len(mesh.surface)))
    for column, width in enumerate(np.diff(mesh.x)):
        matrix[4 * column : 4 * column + 4, 2 * column : 2 * column + 3] = width * spread
    return (mesh.x[:-1, None] + np.diff(mesh.x)[:, None] * (nodes + 1) / 2).ravel(), matrix


def probe(mesh: Mesh, kind: str, x: float, y: float) -> Floats:
    """The weights of the unknowns that give one of `KINDS` at a place."""
    local, cell = [], []
    for edges, place in ((mesh.x, x), (mesh.y, y)):
        cell.append(k := int(np.searchsorted(edges[1:-1], place)))
        local.append(2 * (place - edges[k]) / (edges[k + 1] - edges[k]) - 1)
    part = dict(zip(KINDS, (slice(8, 16), slice(0, 8), slice(16, 20)), strict=True))[kind]
    weights, equations = np.zeros(len(mesh.is_pressure) + 1), mesh.equations[cell[0] * (len(mesh.y) - 1) + cell[1]]
    np.add.at(weights, equations[part], shapes(*local)[kind == "pore pressure"])
    return weights[:-1]
