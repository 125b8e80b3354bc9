"""The whole deterioration command from 5,000 to 5 million pairs, with a covariate so that no two assets are alike.

The ratio is of the time per pair at the least size to that at the greatest.
"""

import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from timing import INFRABAYES, measure


def network(assets: int, visits: int = 11) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    load, time = rng.normal(size=assets).round(5), rng.integers(1, 3, (assets, visits)).cumsum(axis=1)
    speeds = (rng.gamma(3, 1 / 3, assets) * np.exp(0.3 * load))[:, None] * [0.13, 0.06, 0.1, 0.03]
    state = 1 + (rng.exponential(1 / speeds).cumsum(axis=1)[:, None] <= time[..., None]).sum(axis=-1)
    columns = {"asset": np.arange(assets).repeat(visits), "time": 2000 + time.ravel(), "state": state.ravel()}
    return pd.DataFrame(columns | {"load": load.repeat(visits)})


if __name__ == "__main__":
    each = []
    with tempfile.TemporaryDirectory() as name:
        path, out = Path(name, "network.csv"), Path(name, "out")
        command = [*INFRABAYES, "deterioration", path, "--grades", "1,2,3,4,5", "--covariate", "load", "--out", out]
        for pairs in (5_000, 50_000, 500_000, 5_000_000):
            network(pairs // 10).to_csv(path, index=False)
            seconds, memory = measure([*command, "--at", "2040"])
            summary, sizes = json.loads((out / "summary.json").read_text()), [(out / "fit.nc"), (out / "report.html")]
            print(
                f"{pairs:,} pairs: {seconds:.0f} s, {memory:.0f} MB; fit and report "
                f"{[round(file.stat().st_size / 1e6, 1) for file in sizes]} MB; {summary['sampler']}, "
                f"passed {summary['checks_passed']}",
                flush=True,
            )
            each.append(seconds / pairs)
    print(f"ratio={each[0] / each[-1]:.1f}")
