"""Effective samples per second, the least over β and φ: infrabayes against the model written in plain PyMC.

Neither is charged for compiling. The baseline is timed over its sampling alone, and infrabayes over its whole `fit`.
"""

import time

import arviz as az
import xarray as xr
from peers import plain_pymc_deterioration as peer

import infrabayes as ib


def rate(name: str, tree: xr.DataTree, seconds: float) -> float:
    ess, rhat = az.ess(tree, var_names=["beta", "phi"]), az.rhat(tree, var_names=["beta", "phi"])
    least = min(float(ess[variable].min()) for variable in ("beta", "phi"))
    worst = max(float(rhat[variable].max()) for variable in ("beta", "phi"))
    print(
        f"{name}: ess={least:.0f} seconds={seconds:.1f} ess_per_second={least / seconds:.1f} rhat={worst:.3f} "
        f"divergences={int(tree.sample_stats.diverging.sum())} phi={float(tree.posterior.phi.mean()):.2f}"
    )
    return least / seconds


table = peer.simulate()
baseline = peer.sample(table)

wide = ib.Normal(0, 5)
model = ib.DeteriorationModel(["span", "salt"], priors={"span": wide, "salt": wide, "phi": ib.Gamma(10, 0.5**0.5)})
inspections = ib.read_inspections(table.assign(age=table.year - 1980), time="age", state="grade", grades="1,2,3,4,5")
model.fit(inspections, seed=1, progress=False)
start = time.perf_counter()
fit = model.fit(inspections, seed=1, progress=False)
ours = rate("infrabayes", fit.idata, time.perf_counter() - start)
print(f"ratio={ours / rate('plain PyMC', baseline, baseline.posterior.attrs['sampling_time']):.1f}")
