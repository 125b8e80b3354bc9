"""Make runs for `infrabayes surrogate` with OpenSeesPy, from the fill's blow count and fines content.

    python make_runs.py RECORD --start 4 --duration 14 --out runs
    infrabayes surrogate runs/runs.csv --field ux --field uy --field ru_fill

OpenSeesPy is free only for research, education and internal use, so infrabayes does not depend on it. Read its licence,
and install it yourself with `pip install openseespy`.
"""

import argparse
import csv
import itertools
import math
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from records import velocities

# Table 4.3 of Technical Note of NILIM No. 1100, and the effective stress in its fill, in kPa.
PAPERS_CASES = list(itertools.product((7.1, 10.4, 13.7), (6.4, 10.1, 13.8)))
FILL_STRESS = 97.2


def relative_density(blow_count: float, fines: float, energy: float) -> float:
    """In per cent, as √((N1)60cs / 46): Idriss and Boulanger, *Soil Liquefaction During Earthquakes* (EERI, 2008)."""
    corrected = blow_count * energy / 60 * math.sqrt(101.3 / FILL_STRESS)
    clean = corrected + math.exp(1.63 + 9.7 / (fines + 0.01) - (15.7 / (fines + 0.01)) ** 2)
    return 100 * math.sqrt(clean / 46)


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("record", type=Path, help="a PEER AT2 or K-NET file")
    parser.add_argument("--cases", type=Path, help="a CSV file of blow_count and fines; by default the paper's nine")
    parser.add_argument("--out", type=Path, default=Path("runs"))
    for name, default, text in (
        ("start", 0, "seconds into the record"),
        ("duration", 14, "seconds"),
        ("scale", 1, "a factor on the record"),
        ("energy", 72, "the hammer's energy ratio in per cent"),
        ("foundation", 60, "the relative density under the wall in per cent"),
        ("limit", 900, "the most seconds for one analysis"),
    ):
        parser.add_argument(f"--{name}", type=float, default=default, help=f"{text} ({default})")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--only", nargs=2, help=argparse.SUPPRESS)
    return parser.parse_args()


def run_one(given: argparse.Namespace) -> None:
    import analysis

    motion = velocities(given.record, given.start, given.duration, analysis.STEP, given.scale)
    np.savez_compressed(given.only[1], **analysis.analyse(float(given.only[0]), given.foundation, motion))


def run_all(given: argparse.Namespace) -> bool:
    """Each analysis has a process of its own and a time limit, since OpenSees can crash or hang."""
    cases = PAPERS_CASES
    if given.cases:
        with given.cases.open(encoding="utf-8-sig", newline="") as file:
            cases = [(float(row["blow_count"]), float(row["fines"])) for row in csv.DictReader(file)]
    velocities(given.record, given.start, given.duration, 0.01, given.scale)
    given.out.mkdir(parents=True, exist_ok=True)

    def attempt(case: tuple[float, float]) -> tuple[str, float, float] | None:
        name, density = "n{:g}-fc{:g}.npz".format(*case), relative_density(*case, given.energy)
        command = [sys.executable, *sys.argv, "--only", str(density), str(given.out / name)]
        try:
            if not 30 <= density <= 75:
                raise ValueError("the soil model's table runs from 30 to 75%")
            done = subprocess.run(command, capture_output=True, text=True, timeout=given.limit)
            if done.returncode:
                errors = [line for line in done.stderr.splitlines() if "Error" in line]
                raise ValueError(errors[-1] if errors else f"exit status {done.returncode}")
        except (ValueError, subprocess.TimeoutExpired) as error:
            print(f"{name}: relative density {density:.0f}%, FAILED: {error}", flush=True)
            return None
        print(f"{name}: relative density {density:.0f}%, done", flush=True)
        return name, *case

    with ThreadPoolExecutor(given.workers) as pool:
        rows = list(filter(None, pool.map(attempt, cases)))
    with (given.out / "runs.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([("file", "blow_count", "fines"), *rows])
    print(f"{len(rows)} of {len(cases)} runs are listed in {given.out / 'runs.csv'}")
    return len(rows) == len(cases)


if __name__ == "__main__":
    options = arguments()
    try:
        sys.exit(run_one(options) if options.only else not run_all(options))
    except (OSError, ValueError, KeyError) as error:
        sys.exit(f"Error: {error}")
