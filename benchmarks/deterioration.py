"""Effective samples per second, the least over β and φ: infrabayes against the model written in plain PyMC.

Neither is charged for compiling. The baseline is timed over its sampling alone, and infrabayes over its whole `fit`.
Whole commands are timed first: ours with its report, the baseline's script, and R msm if it is installed.
"""

import shutil
import sys
import tempfile
import time
from pathlib import Path

import arviz as az
import numpy as np
import xarray as xr
from peers import plain_pymc_deterioration as peer
from timing import INFRABAYES, measure

import infrabayes as ib

HERE = Path(__file__).parent


def rate(name: str, tree: xr.DataTree, seconds: float) -> float:
    ess, rhat = az.ess(tree, var_names=["beta", "phi"]), az.rhat(tree, var_names=["beta", "phi"])
    least = min(float(ess[variable].min()) for variable in ("beta", "phi"))
    worst = max(float(rhat[variable].max()) for variable in ("beta", "phi"))
    print(f"{name}: ess={least:.0f} seconds={seconds:.1f} ess_per_second={least / seconds:.1f} rhat={worst:.3f}")
    return least / seconds


def draws(tree: xr.DataTree) -> np.ndarray:
    return np.c_[tree.posterior.beta.values.reshape(-1, 12), tree.posterior.phi.values.ravel()]


table = peer.simulate().eval("age = year - 1980")
with tempfile.TemporaryDirectory() as folder:
    table.to_csv(path := Path(folder, "decks.csv"), index=False)
    flags = ["--time", "age", "--state", "grade", "--grades", "1,2,3,4,5", "--covariate", "span", "--covariate", "salt"]
    for name in ("cold", "warm"):
        found = measure(
            [*INFRABAYES, "deterioration", path, *flags, "--out", Path(folder, "out")], NUMBA_CACHE_DIR=folder
        )
        print(f"infrabayes command, {name}: {found[0]:.1f} s, {found[1]:.0f} MB")
    script = [sys.executable, "-c", "import plain_pymc_deterioration as peer; peer.sample(peer.simulate())"]
    for name in ("first", "second"):
        print(f"plain PyMC script, {name} run: {measure(script, PYTHONPATH=str(HERE / 'peers'))[0]:.1f} s")
    if shutil.which("Rscript"):
        print(f"R msm, with no heterogeneity: {measure(['Rscript', HERE / 'peers/msm.R', path])[0]:.1f} s")

baseline, wide = peer.sample(table), ib.Normal(0, 5)
priors = {"hazard": ib.LogNormal.between(1e-4, 50), "span": wide, "salt": wide, "phi": ib.Gamma(10, 0.5**0.5)}
model = ib.DeteriorationModel(["span", "salt"], priors=priors)
inspections = ib.read_inspections(table, time="age", state="grade", grades="1,2,3,4,5")
model.fit(inspections, seed=1, progress=False)
start = time.perf_counter()
fit = model.fit(inspections, seed=1, progress=False)
ours = rate("infrabayes", fit.idata, time.perf_counter() - start)
theirs = rate("plain PyMC", baseline, baseline.posterior.attrs["sampling_time"])
a, b = draws(fit.idata), draws(baseline)
print(f"means differ by at most {abs((a.mean(0) - b.mean(0)) / a.std(0)).max():.2f} sd")
print(f"sds are in the ratio {(a.std(0) / b.std(0)).min():.2f} to {(a.std(0) / b.std(0)).max():.2f}")
print(f"ratio={ours / theirs:.1f}")
