"""One effective-stress analysis of a caisson quay wall, in plane strain. Units are kN, m, t and s; the sea is at -x.

The mesh is coarse and has had no convergence study, so the results are for trying methods and not for design.
"""

from enum import IntEnum

import numpy as np
import openseespy.opensees as ops
from records import GRAVITY

STEP, KEPT_EVERY = 0.01, 4
XS = np.array([-50, -40, -29, -20, -13, -8, -4, 0, 4, 8, 12, 14.5, 17.5, 21, 25, 30, 36, 43, 51, 61, 73, 86, 100, 110])
ZS = np.array([-22, -19, -16, -14, -12, -10, -8, -6, -4, -2, 0, 1.5, 3])
SEABED, WALL_WIDTH = -10, 12
# The end columns are made so thick that they move as the free field.
FREE_FIELD = 500.0
BASE_IMPEDANCE = 2.0 * 400
# The OpenSees manual's suggestions for PressureDependMultiYield02, by relative density in per cent.
DENSITIES = [30, 40, 50, 60, 75]
SAND = {
    "shear": [6e4, 9e4, 1e5, 1.1e5, 1.3e5],
    "bulk": [16e4, 22e4, 23.3e4, 24e4, 26e4],
    "friction": [31, 32, 33.5, 35, 36.5],
    "transformation": [31, 26, 25.5, 26, 26],
    "contraction_1": [0.087, 0.067, 0.045, 0.028, 0.013],
    "contraction_3": [0.18, 0.23, 0.15, 0.05, 0],
    "dilation_1": [0, 0.06, 0.06, 0.1, 0.3],
    "dilation_3": [0, 0.27, 0.15, 0.05, 0],
    "voids": [0.85, 0.77, 0.7, 0.65, 0.55],
}
NO_LIQUEFACTION = dict.fromkeys(("contraction_1", "contraction_3", "dilation_1", "dilation_3"), 0.0)


class Zone(IntEnum):
    FILL = 1
    DRY_FILL = 2
    FOUNDATION = 3
    DENSE = 4
    MOUND = 5
    CAISSON = 6


MASS = dict.fromkeys(Zone, 2.0) | {Zone.DRY_FILL: 1.8, Zone.CAISSON: 2.1}


def zone_at(x: float, z: float) -> Zone | None:
    if z > SEABED:
        return None if x < 0 else Zone.CAISSON if x < WALL_WIDTH else Zone.FILL if z < 0 else Zone.DRY_FILL
    return Zone.MOUND if z > -12 and -8 < x < 17.5 else Zone.FOUNDATION if z > -16 else Zone.DENSE


def _sand(zone: Zone, density: float, cohesion: float = 1.0, **changes: float) -> None:
    p = {name: float(np.interp(density, DENSITIES, values)) for name, values in SAND.items()} | changes
    elastic = MASS[zone], p["shear"], p["bulk"], p["friction"], 0.1, 101.0, 0.5
    flow = p["transformation"], p["contraction_1"], p["contraction_3"], p["dilation_1"], p["dilation_3"]
    defaults = 20, 5.0, 3.0, 1.0, 0.0, p["voids"], 0.9, 0.02, 0.7, 101.0
    ops.nDMaterial("PressureDependMultiYield02", int(zone), 2, *elastic, *flow, *defaults, cohesion)


class Wall:
    """Nodes are keyed by column, row, and whether they are the caisson's side of its smooth back."""

    def __init__(self, fill: float, foundation: float) -> None:
        ops.wipe()
        ops.model("basic", "-ndm", 2, "-ndf", 3)
        _sand(Zone.FILL, fill)
        _sand(Zone.DRY_FILL, fill, 2.0, **NO_LIQUEFACTION)
        _sand(Zone.FOUNDATION, foundation)
        _sand(Zone.DENSE, 75, **NO_LIQUEFACTION)
        _sand(Zone.MOUND, 75, 10.0, friction=40.0, shear=1.8e5, bulk=4e5, **NO_LIQUEFACTION)
        ops.nDMaterial("ElasticIsotropic", int(Zone.CAISSON), 2e7, 0.2, MASS[Zone.CAISSON])
        self.nodes: dict[tuple[int, int, bool], int] = {}
        self.elements: list[list[int]] = []
        self.zones: list[Zone] = []
        for i, j in np.ndindex(len(XS) - 1, len(ZS) - 1):
            if zone := zone_at(XS[i : i + 2].mean(), ZS[j : j + 2].mean()):
                self._add_element(i, j, zone)
        self.base = self.nodes[0, 0, False]
        self._restrain()

    def _node(self, i: int, j: int, zone: Zone) -> int:
        key = i, j, bool(zone is Zone.CAISSON and XS[i] == WALL_WIDTH and ZS[j] > SEABED)
        if key not in self.nodes:
            self.nodes[key] = len(self.nodes) + 1
            ops.node(self.nodes[key], float(XS[i]), float(ZS[j]))
        return self.nodes[key]

    def _add_element(self, i: int, j: int, zone: Zone) -> None:
        self.elements.append([self._node(*corner, zone) for corner in ((i, j), (i + 1, j), (i + 1, j + 1), (i, j + 1))])
        self.zones.append(zone)
        thickness = FREE_FIELD if i in (0, len(XS) - 2) else 1.0
        water = 1.0 if zone in (Zone.DRY_FILL, Zone.CAISSON) else 2.2e6
        flow = (1e-9 if zone is Zone.CAISSON else 1e-5) / GRAVITY
        stabiliser = float(0.25 * (ZS[j + 1] - ZS[j]) ** 2 / 3.5e5)
        # With buoyant weights, the pressure that is solved for is the excess.
        weight = float(-GRAVITY * (MASS[zone] - (ZS[j] < 0)) / MASS[zone])
        fluid = water, 0.0, flow, flow, 0.72, stabiliser
        ops.element("SSPquadUP", len(self.elements), *self.elements[-1], int(zone), thickness, *fluid, 0.0, weight)

    def _restrain(self) -> None:
        for (i, j, back), node in self.nodes.items():
            x, z = XS[i], ZS[j]
            drained = z >= 0 or (z >= SEABED and x < WALL_WIDTH) or back
            ops.fix(node, int(node == self.base), int(j == 0), int(drained))
            if j == 0 and node != self.base:
                ops.equalDOF(self.base, node, 1)
            if back:
                ops.equalDOF(node, self.nodes[i, j, False], 1)
            if j > 0 and i in (0, len(XS) - 1):
                ops.equalDOF(self.nodes[1 if i == 0 else i - 1, j, False], node, 1, 2)
            if x == 0 and SEABED < z < 0:
                ops.mass(node, float(7 / 8 * np.sqrt(SEABED * z) * 2), 0.0, 0.0)  # Westergaard's added mass
        self.dashpot = float(BASE_IMPEDANCE * (XS[-2] - XS[1] + FREE_FIELD * (XS[1] - XS[0] + XS[-1] - XS[-2])))
        anchor = len(self.nodes) + 1
        ops.node(anchor, float(XS[0]), float(ZS[0]))
        ops.fix(anchor, 1, 1, 1)
        ops.uniaxialMaterial("Viscous", 1, self.dashpot, 1.0)
        ops.element("zeroLength", len(self.elements) + 1, anchor, self.base, "-mat", 1, "-dir", 1)

    @property
    def fill(self) -> np.ndarray:
        return np.flatnonzero(np.array(self.zones) == Zone.FILL)

    def state(self) -> tuple[np.ndarray, np.ndarray]:
        """The displacements, and the sum of the normal effective stresses in the fill."""
        stresses = [sum(ops.eleResponse(int(element) + 1, "stress")[:2]) for element in self.fill]
        return np.array([ops.nodeDisp(node)[:2] for node in self.nodes.values()]), np.array(stresses)


def _solver(gamma: float, tolerance: float, iterations: int) -> None:
    ops.wipeAnalysis()
    ops.constraints("Plain")
    ops.numberer("RCM")
    ops.system("SparseGeneral")
    ops.test("NormDispIncr", tolerance, iterations, 0)
    ops.algorithm("KrylovNewton")
    ops.integrator("Newmark", gamma, (gamma + 0.5) ** 2 / 4)
    ops.analysis("Transient")


def _advance(step: float, cuts: int = 5) -> bool:
    """OpenSees raises nothing: it returns a code. A step that fails is halved."""
    return ops.analyze(1, step) == 0 or (cuts > 0 and _advance(step / 2, cuts - 1) and _advance(step / 2, cuts - 1))


def analyse(fill: float, foundation: float, velocities: np.ndarray) -> dict[str, np.ndarray]:
    """For relative densities in per cent, under an outcrop motion at every `STEP`. Fields are by location and time."""
    wall = Wall(fill, foundation)
    _solver(1.5, 1e-4, 60)
    codes = [ops.analyze(10, 5e3)]
    for zone in set(Zone) - {Zone.CAISSON}:
        ops.updateMaterialStage("-material", int(zone), "-stage", 1)
    if any(codes + [ops.analyze(10, step) for step in (0.05, 1.0, 50.0, 5e3)]):
        raise RuntimeError("the analysis under gravity did not converge")

    states = [wall.state()]
    ops.setTime(0.0)
    ops.remove("sp", wall.base, 1)
    ops.timeSeries("Path", 1, "-dt", STEP, "-values", *velocities.tolist(), 0.0, "-factor", wall.dashpot)
    ops.pattern("Plain", 1, 1)
    ops.load(wall.base, 1.0, 0.0, 0.0)
    ops.rayleigh(0.0, 0.0, 0.002, 0.0)
    _solver(0.6, 1e-3, 15)
    for step in range(1, len(velocities)):
        if not _advance(STEP):
            raise RuntimeError(f"the analysis did not converge at {step * STEP:.2f} s")
        if step % KEPT_EVERY == 0:
            states.append(wall.state())

    moved, stresses = (np.array(part) for part in zip(*states, strict=True))
    moved = moved - moved[0]
    return {
        "time": STEP * KEPT_EVERY * np.arange(len(states)),
        "ux": (moved[..., 0] - moved[:, [wall.base - 1], 0]).T.astype(np.float32),
        "uy": moved[..., 1].T.astype(np.float32),
        "ru_fill": (1 - stresses / stresses[0]).clip(0, 1).T.astype(np.float32),
        "nodes": np.array([(XS[i], ZS[j]) for i, j, _ in wall.nodes]),
        "elements": np.array(wall.elements) - 1,
        "fill_elements": wall.fill,
    }
