"""Fitting nine runs of 6,000 locations by 4,000 steps, against the same method on a full `numpy.linalg.svd`.

The runs are synthetic, in single precision, in npz files. Every fit has a process of its own, and is charged for
reading. The baseline is the paper's method, which decomposes one run. The default method decomposes all nine, so its
own baseline would be slower still; it is set against the same time. The ratio is the lesser of the two.
"""

import json
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

LOCATIONS, STEPS, WAVES, AT = 6000, 4000, 300, {"a": 0.5, "b": -0.5}


def write_runs(folder: Path) -> None:
    rng, clock = np.random.default_rng(0), np.linspace(0, 20, STEPS)
    shapes = (rng.standard_normal((LOCATIONS, WAVES)) / np.arange(1, WAVES + 1)).astype(np.float32)
    paces, slopes = np.linspace(0.2, 300, WAVES)[:, None], rng.normal(0, 0.15, (3, WAVES, 1))
    rows = [(f"run{a}{b}.npz", a - 1, b - 1) for a in range(3) for b in range(3)]
    for name, a, b in rows:
        histories = np.exp(a * slopes[0] + b * slopes[1]) * np.sin(paces * clock + a * b * slopes[2])
        np.savez(folder / name, time=clock, u=shapes @ histories.astype(np.float32))
    pd.DataFrame(rows, columns=["file", "a", "b"]).to_csv(folder / "runs.csv", index=False)


def baseline(folder: Path) -> np.ndarray:
    table = pd.read_csv(folder / "runs.csv")
    central = np.load(folder / table.file[4])["u"]
    basis = np.linalg.svd(central - central.mean(axis=1, keepdims=True), full_matrices=False)[0][:, :2]
    amplitudes = np.array([basis.T @ np.load(folder / name)["u"] for name in table.file])
    weights = np.array([1, *AT.values()]) @ np.linalg.pinv(np.c_[np.ones(9), table.a, table.b])
    return basis[0] @ np.tensordot(weights, amplitudes, 1)


def megabytes(key: str) -> float:
    """On Linux."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(float(line.split()[1]) for line in lines if line.startswith(key)) / 1024


def measure(folder: Path, method: str) -> dict:
    import infrabayes as ib

    warnings.simplefilter("ignore", ib.InfrabayesWarning)
    read, model = ib.read_runs, ib.SurrogateModel("paper" if method == "paper" else "auto")
    imports, start = megabytes("VmRSS"), time.perf_counter()
    fit = baseline(folder) if method == "baseline" else model.fit(read(folder / "runs.csv", "u"), seed=0)
    found = {"seconds": time.perf_counter() - start, "memory": megabytes("VmHWM") - imports}
    if method == "baseline":
        return found | {"history": fit.tolist()}
    Path("/proc/self/clear_refs").write_text("5")  # Resets the peak.
    held, start = megabytes("VmRSS"), time.perf_counter()
    fit.sample({name: ib.Normal(0, 0.5) for name in AT}, "u", 0, samples=1_000_000)
    found |= {"sampling_seconds": time.perf_counter() - start, "sampling_memory": megabytes("VmHWM") - held}
    return found | {"history": fit.history("u", 0, AT)["mean"].tolist(), "modes": len(fit.modes())}


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        write_runs(Path(folder))
        found = {
            method: json.loads(subprocess.check_output([sys.executable, __file__, folder, method]))
            for method in ("baseline", "paper", "auto")
        }
    print(f"three runs are {3 * 4 * LOCATIONS * STEPS / 2**20:.0f} MB")
    for method, one in found.items():
        print(f"{method}: {one['seconds']:.1f} s, and {one['memory']:.0f} MB over the imports", end="")
        if method != "baseline":
            print(
                f"; {one['modes']} modes; {found['baseline']['seconds'] / one['seconds']:.1f} times faster; a million "
                f"samples take {one['sampling_seconds']:.1f} s and {one['sampling_memory']:.0f} MB",
                end="",
            )
        print()
    ours, theirs = (np.array(found[method]["history"]) for method in ("paper", "baseline"))
    print(f"the paper's method differs from the baseline by {abs(ours - theirs).max() / abs(theirs).max():.1e}")
    print(f"ratio={found['baseline']['seconds'] / max(found['paper']['seconds'], found['auto']['seconds']):.1f}")


if __name__ == "__main__":
    print(json.dumps(measure(Path(sys.argv[1]), sys.argv[2]))) if sys.argv[1:] else main()
