"""Each command at a usual size and at ten times that. `networks.py` does the same for deterioration.

The ratio is the least, over the workflows, of ten times the usual time to the time at ten times the size.
"""

import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from timing import INFRABAYES, measure

import infrabayes as ib
from infrabayes.cli.demo import _toml


def chloride(folder: Path, times: int) -> tuple[str, list]:
    table = pd.concat(ib.examples.chloride_survey(seed).eval(f"copy = {seed}") for seed in range(times))
    table["core"] += "-" + table.pop("copy").astype(str)
    table.to_csv(folder / "in.csv", index=False)
    return f"{table.core.nunique()} cores", [folder / "in.csv", "--group", "zone", "--cover", 70]


def settlement(folder: Path, times: int) -> tuple[str, list]:
    days = np.linspace(0, 500, 50 * times)
    fill = np.minimum(days / 20, 3)
    read = 0.3 * fill * (1 - np.exp(-days / 150)) + np.random.default_rng(0).normal(0, 0.003, len(days))
    pd.DataFrame({"day": days, "settlement": read, "fill": fill}).to_csv(folder / "in.csv", index=False)
    return f"{len(days)} readings", [folder / "in.csv", "--unit", "m", "--limit", 1]


def staging(folder: Path, times: int) -> tuple[str, list]:
    design = ib.examples.staged_fill()
    design["plans"]["lift_step"] = 0.5 if times == 1 else 0.2
    (folder / "design.toml").write_text(_toml(design))
    pd.DataFrame({"su (kPa)": np.random.default_rng(0).normal(24, 5, 30 * times)}).to_csv(
        folder / "in.csv", index=False
    )
    plans = repr(ib.StagingModel(design)).splitlines()[0].rpartition("with ")[2]
    return f"{30 * times} tests, {plans}", [folder / "design.toml", "--strengths", folder / "in.csv"]


def surrogate(folder: Path, times: int) -> tuple[str, list]:
    rng = np.random.default_rng(0)
    inputs, shapes, time = rng.random((9 * times, 2)), rng.normal(size=(1000, 3)), np.linspace(0, 1, 1000)
    for number, (a, b) in enumerate(inputs):
        np.savez(
            folder / f"{number}.npz", time=time, u=shapes @ [np.exp(a) * time, b * np.sin(9 * time), a * b * time**2]
        )
    table = pd.DataFrame(inputs, columns=["a", "b"]).assign(file=lambda rows: rows.index.astype(str) + ".npz")
    table.to_csv(folder / "in.csv", index=False)
    return f"{len(table)} runs of a million values", [folder / "in.csv", "--field", "u"]


ratios = []
for workflow in (chloride, settlement, staging, surrogate):
    found = []
    for times in (1, 10):
        with tempfile.TemporaryDirectory() as name:
            size, arguments = workflow(Path(name), times)
            seconds, memory = measure([*INFRABAYES, workflow.__name__, *arguments, "--out", Path(name, "out")])
            passed = json.loads(Path(name, "out/summary.json").read_text())["checks_passed"]
        print(f"{workflow.__name__}, {size}: {seconds:.0f} s, {memory:.0f} MB, passed {passed}", flush=True)
        found.append(seconds)
    ratios.append(10 * found[0] / found[1])
print(f"ratio={min(ratios):.1f}")
