"""The SMC step against `pm.sample_smc`, on one PyMC model and one rod; and how a fit's time grows with its readings.

The rod is the Dutch E790M if INFRABAYES_FIELD_DATA is set, and simulated otherwise. Both samplers are charged for
building their functions. Each one's error is that of its posterior means over repeated runs, against quadrature. The
ratio is of times, for the fewest of our particles whose error is no larger than the baseline's.
"""

import os
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from peers import plain_pymc_settlement as peer

import infrabayes as ib

OUR_RUNS, THEIR_RUNS = 40, 8
NAMES = ["primary", "time_scale", "creep", "noise"]


def timed(function):
    start = time.perf_counter()
    return function(), time.perf_counter() - start


def rod() -> pd.DataFrame:
    if folder := os.environ.get("INFRABAYES_FIELD_DATA"):
        return ib.read_plates(Path(folder, "plates-dutch/E790M.csv"), time=2, settlement=7, fill=8, unit="m").rows
    print("The rod is simulated.")
    return ib.read_plates(ib.examples.embankment().query("plate == 'shoulder'")).rows.dropna()


def quadrature(rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The posterior mean and standard deviation of each parameter's logarithm."""
    since, lifts = np.maximum(rows.time.values[:, None] - rows.time.values, 0), np.diff(rows.fill, prepend=0)
    y, moments = rows.settlement.to_numpy(), np.zeros((4, 3))
    primary, creep, noise = np.ix_(np.linspace(-6, 1, 700), np.linspace(-9, -1, 500), np.linspace(-5.5, -2, 40))
    for scale in np.linspace(-1, 7, 160):
        a, b = (1 - np.exp(-since / np.exp(scale))) @ lifts, np.log1p(since / np.exp(scale)) @ lifts
        p, c = np.exp(primary), np.exp(creep)
        squares = y @ y - 2 * p * (a @ y) - 2 * c * (b @ y) + p**2 * (a @ a) + c**2 * (b @ b) + 2 * p * c * (a @ b)
        prior = (primary + 1) ** 2 + ((scale - 5) / 1.5) ** 2 + (creep + 4) ** 2 + (noise + 3.5) ** 2
        weight = np.exp(-0.5 * (squares * np.exp(-2 * noise) + prior) - len(y) * (noise + 3))
        margins = weight.sum(axis=(1, 2)), weight.sum(keepdims=True), weight.sum(axis=(0, 2)), weight.sum(axis=(0, 1))
        for k, (value, margin) in enumerate(zip((primary, scale, creep, noise), margins, strict=True)):
            moments[k] += margin.ravel() @ np.ravel(value)[:, None] ** np.arange(3)
    mean = moments[:, 1] / moments[:, 0]
    return mean, np.sqrt(moments[:, 2] / moments[:, 0] - mean**2)


def against_the_baseline() -> float:
    rows = rod()
    model = peer.build(rows.time.to_numpy(), rows.fill.to_numpy(), rows.settlement.to_numpy())
    mean, sd = quadrature(rows)

    def score(name: str, sample, repeats: int) -> tuple[float, float]:
        runs = [timed(lambda seed=seed: sample(seed)) for seed in range(repeats)]
        means = np.array([[np.log(tree.posterior[variable]).mean() for variable in NAMES] for tree, _ in runs])
        seconds, error = np.median([seconds for _, seconds in runs]), np.sqrt((((means - mean) / sd) ** 2).mean())
        print(f"{name}: {seconds:.2f} s a fit, rms error {error:.3f} posterior sd over {repeats} runs")
        return seconds, error

    ours = [
        score(
            f"infrabayes, {count:,} particles",
            lambda seed, n=count: ib.SMC(model, particles=n).fit(seed=seed),
            OUR_RUNS,
        )
        for count in (2000, peer.PARTICLES)
    ]
    smc = ib.SMC(model, particles=peer.PARTICLES)
    before = smc.fit(observations=len(rows) - 1, seed=1)
    update = np.median([timed(lambda seed=seed: smc.update(before, seed=seed))[1] for seed in range(9)])
    theirs, their_error = score("pm.sample_smc", lambda seed: peer.sample(model, seed), THEIR_RUNS)
    print(f"one more reading: {update:.3f} s, {theirs / update:.0f} times faster than the baseline's refit")
    return max([theirs / seconds for seconds, error in ours if error <= their_error], default=0.0)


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
