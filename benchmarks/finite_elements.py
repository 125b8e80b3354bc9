"""One coupled analysis against OpenGeoSys: 200 elements of modified Cam-clay and 50 steps, on one thread each.

OpenGeoSys is timed on the case as it stands, and we from the mesh on, once compiled. Its soil is stiffer than ours at
low stress, by an amount that follows its `CharacteristicPreConsolidationPressure`. For the comparison of accuracy it
is run again with a tenth of that, and both are set against our solution on a much finer mesh and steps.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from infrabayes.mechanics import biot, camclay, meshes

CASE = Path(__file__).parent / "peers/ogs-embankment"


def ours(finer: int = 1, shorter: int = 1) -> np.ndarray:
    """The settlement at the centre on days 100 and 1,000."""
    mesh = meshes.make_mesh(np.linspace(0, 40, 20 * finer + 1), np.linspace(0, 10, 10 * finer + 1))
    stress, rows = 20 + 6 * meshes.depths(mesh), (10 * finer, 1)
    soil, flow = [camclay.MODIFIED, 0.04 / 2.5, 0.3, 0.3 / 2.5, 1.2], 5e-16 / 1e-3 * 1000 * 86400
    state = stress[..., None] * [0.7, 1, 0.7, 0, 1.2]
    days = np.r_[np.linspace(0, 100, 20 * shorter + 1), np.linspace(100, 1000, 30 * shorter + 1)[1:]]
    x, to_forces = meshes.load_points(mesh)
    forces = 40 * np.outer(np.minimum(days / 100, 1), np.clip((14 - x) / 6, 0, 1)) @ to_forces
    ground = biot.Ground(np.tile(soil, rows), state, np.tile([flow, flow, 0], rows))
    history, status = biot.consolidate(mesh, ground, biot.Loading(days, forces), 1e-5)
    assert status == biot.FINISHED
    return history[[20 * shorter, -1]] @ meshes.probe(mesh, "settlement", 0, 0)


def theirs(characteristic: float = 60_000) -> tuple[np.ndarray, float]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(shutil.copytree(CASE, Path(name, "case")))
        project = folder / "embankment.prj"
        project.write_text(project.read_text().replace("60000.0", f"{characteristic:.1f}"))
        program, start = (
            shutil.which("ogs", path=f"{Path(sys.executable).parent}:{os.environ['PATH']}"),
            time.perf_counter(),
        )
        subprocess.run(
            [program, project.name],
            cwd=folder,
            env=os.environ | {"OMP_NUM_THREADS": "1"},
            capture_output=True,
            check=True,
        )
        seconds, found = time.perf_counter() - start, []
        for path in sorted(folder.glob("o_ts_*.vtu"))[1:]:
            tree = ElementTree.parse(path)
            points = np.array(tree.find(".//Points/DataArray").text.split(), float).reshape(-1, 3)
            moved = np.array(tree.find(".//DataArray[@Name='displacement']").text.split(), float).reshape(-1, 2)
            found.append(-moved[abs(points).sum(axis=1).argmin(), 1])
    return np.array(found), seconds


def main() -> None:
    converged, found, times = ours(4, 4), ours(), []
    for _ in range(9):
        start = time.perf_counter()
        ours()
        times.append(time.perf_counter() - start)
    (given, seconds), (alike, _) = theirs(), theirs(6000)
    print(f"converged: {converged.round(4)} m on days 100 and 1,000")
    for name, values in (("infrabayes", found), ("OpenGeoSys as given", given), ("OpenGeoSys, same soil", alike)):
        print(f"{name}: {values.round(4)} m, off by {(100 * (values / converged - 1)).round(1)}%")
    print(f"infrabayes {np.median(times):.3f} s, OpenGeoSys {seconds:.1f} s")
    print(f"ratio={seconds / np.median(times):.1f}")


if __name__ == "__main__":
    main()
