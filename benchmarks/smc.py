"""The SMC step against `pm.sample_smc`, on one PyMC model and one rod; and how a fit's time grows with its readings.

The rod is the Dutch E790M if INFRABAYES_FIELD_DATA is set, and simulated otherwise. Both samplers are charged for
building their functions. The baseline's 10,000 particles are credited as independent; ours count for what the spread
of repeated runs shows, and our time is scaled to match.
"""

import os
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from peers import plain_pymc_settlement as peer

import infrabayes as ib

REPEATS = 40


def timed(function):
    start = time.perf_counter()
    return function(), time.perf_counter() - start


def rod() -> pd.DataFrame:
    if folder := os.environ.get("INFRABAYES_FIELD_DATA"):
        return ib.read_plates(Path(folder, "plates-dutch/E790M.csv"), time=2, settlement=7, fill=8, unit="m").rows
    print("The rod is simulated.")
    return ib.read_plates(ib.examples.embankment().query("plate == 'shoulder'")).rows.dropna()


def against_the_baseline() -> float:
    rows = rod()
    model = peer.build(rows.time.to_numpy(), rows.fill.to_numpy(), rows.settlement.to_numpy())
    smc, building = timed(lambda: ib.SMC(model, particles=peer.PARTICLES))
    runs = [timed(lambda seed=seed: smc.fit(seed=seed)) for seed in range(REPEATS)]
    draws = np.array([np.log(tree.posterior.to_dataset().to_dataarray().to_numpy()[:, 0]) for tree, _ in runs])
    ess = min(peer.PARTICLES, 1 / (draws.mean(axis=2).var(axis=0, ddof=1) / draws.var(axis=(0, 2))).mean())
    fitting = np.median([seconds for _, seconds in runs])
    ours = building + fitting * peer.PARTICLES / ess

    before = smc.fit(observations=len(rows) - 1, seed=1)
    update = np.median([timed(lambda seed=seed: smc.update(before, seed=seed))[1] for seed in range(9)])
    tree, theirs = timed(lambda: peer.sample(model))
    means = np.array([np.log(tree.posterior[name]).mean() for name in runs[0][0].posterior.data_vars])
    gap = (abs(means - draws.mean(axis=(0, 2))) / draws.std(axis=(0, 2))).max()
    print(f"pm.sample_smc: {theirs:.1f} s; its means differ from ours by at most {gap:.2f} posterior sd")
    print(f"infrabayes: {building:.2f} s to build, {fitting:.2f} s for an ESS of {ess:,.0f}; {ours:.2f} s for 10,000")
    print(f"one more reading: {update:.3f} s, {theirs / update:.0f} times faster than the baseline's refit")
    return theirs / ours


def growth() -> None:
    plate, seconds = ib.read_plates(ib.examples.embankment().query("plate == 'shoulder'")).rows.dropna(), {}
    for count in (10, 100, 1000):
        days = np.linspace(0, 280, count)
        smooth = np.interp(days, plate.time, plate.settlement) + np.random.default_rng(0).normal(0, 0.005, count)
        table = pd.DataFrame({"day": days, "settlement": smooth, "fill": np.interp(days, plate.time, plate.fill)})
        plates = ib.read_plates(table, unit="m")
        seconds[count] = timed(lambda p=plates: ib.SettlementModel().fit(p, seed=1, particles=2000, progress=False))[1]
    print(f"a whole fit: {seconds[100]:.1f} s for 100 readings, {seconds[1000]:.1f} s for 1,000")


if __name__ == "__main__":
    warnings.simplefilter("ignore", ib.InfrabayesWarning)
    growth()
    print(f"ratio={against_the_baseline():.1f}")
