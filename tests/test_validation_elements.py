"""Shuku and Yoshida's study. `make validate` runs it, and prints the tables in docs/finite-elements.md."""

import itertools
import os
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy import stats

import infrabayes as ib
from infrabayes.inference.smc.results import advance
from infrabayes.inference.smc.step import Options

pytestmark = pytest.mark.validation

DAYS, PERIODS = np.r_[0:100:10, 100:400:50, 400:2501:100].astype(float), [50, 100, 400, 2500]
NOISE, DIRECT = 0.001**0.5, 3000
LIMIT, LOWER = 0.5, 0.42  # The paper's limit is seldom passed here, so the direct filter is also tried on a lower one.
SEEDS = {100: 8, 1000: 8, DIRECT: 16, 10_000: 4, 100_000: 2}
DRAWN = [1000, 10_000, 100_000]
PAPER = {1: [2.022, 0.168, 0.005, 0.0], 2: [9.082, 10.549, 56.944, 100.0]}
MODEL = ib.SettlementModel(ib.examples.cam_clay_site(), errors="independent")


def plates(scenario, period=2500):
    """As in the paper, the readings are the true curve itself."""
    truth, days = ib.SettlementModel(ib.examples.cam_clay_site(scenario)).analyse(), DAYS[period >= DAYS]
    return ib.read_plates(
        pd.DataFrame({"day": days, "settlement": np.interp(days, truth.time, truth.settlement)}), unit="m"
    )


class Light:
    """A fitted target, with its independent errors summed directly, which is quicker for 100,000 particles."""

    def __init__(self, fit, period):
        self.target, self.observations = fit._fitted["plate"].target, 1
        self.rows, self.draw_prior = fit.plates.rows.query("time <= @period"), self.target.draw_prior

    def settlement(self, points, days):
        return self.target.results(self.target.values(points), 0, np.asarray(days, float))

    def evaluate(self, points, observations):
        misfit = (self.settlement(points, self.rows.time) - self.rows.settlement.to_numpy()) / NOISE
        return -0.5 * (points**2).sum(axis=1), -0.5 * (misfit**2).sum(axis=1, keepdims=True)

    def variables(self, points):
        return xr.Dataset({"final": ("draw", self.settlement(points, [2500])[:, 0])})

    def finals(self, method, particles, seed):
        return advance(self, Options(particles, method), np.random.default_rng(seed))["posterior"]["final"].values[0]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return Path(os.environ.get("INFRABAYES_STUDY") or tmp_path_factory.mktemp("study"))


def test_the_papers_study(folder):
    start, analyses = time.perf_counter(), ib.Analyses(500, limit=LIMIT, until=2500, folder=folder / "surrogate")
    fits = {scenario: MODEL.fit(plates(scenario), seed=0, analyses=analyses) for scenario in PAPER}
    used = len(list((folder / "surrogate").iterdir()))
    print(f"\n{used} analyses and two fits in {time.perf_counter() - start:.0f} s", flush=True)
    print(pd.concat({scenario: fit.analyses(2500) for scenario, fit in fits.items()}).round(5).to_string(), flush=True)

    figure, rows = Figure(figsize=(10, 5), layout="constrained"), []
    grid, bins = figure.subplots(2, 3, sharex=True, sharey=True), np.arange(0.28, 0.66, 0.004)
    for (scenario, fit), axes in zip(fits.items(), grid, strict=True):
        for period in PERIODS:
            light = Light(fit, period)
            for particles, seeds in SEEDS.items():
                for method in ("plain", "tempered"):
                    runs = [light.finals(method, particles, seed) for seed in range(seeds)]
                    rows += [
                        (limit, scenario, method, particles, period, 100 * (run > limit).mean())
                        for run in runs
                        for limit in (LIMIT, LOWER)
                    ]
                    if method == "plain" and particles in DRAWN:
                        ax = axes[DRAWN.index(particles)]
                        ax.hist(runs[0], bins, density=True, histtype="step", label=f"{period:,} days")
                        ax.set_title(f"Scenario {scenario}, {particles:,} particles", fontsize=10)
        prior = light.variables(light.draw_prior(100_000, np.random.default_rng(0))).final.values
        for ax in axes:
            ax.hist(prior, bins, density=True, color="0.85", label="Prior", zorder=0)
            ax.axvline(LIMIT, color="k", ls="--", lw=0.8)
    grid[0, 0].legend(frameon=False, fontsize=8)
    figure.supxlabel("Settlement at 2,500 days (m)", fontsize=10)
    figure.savefig(folder / "study.png", dpi=110)
    sizes = np.arange(0.3, 0.6, 0.002)
    mode = sizes[stats.gaussian_kde(prior)(sizes).argmax()]
    print(
        f"prior: mode {mode:.3f} m, sd {prior.std():.3f} m, P {100 * (prior > LIMIT).mean():.2f}%; figure in {folder}"
    )
    table = pd.DataFrame(rows, columns=["limit", "scenario", "method", "particles", "period", "chance"])
    table = table.groupby(list(table.columns[:-1])).chance.agg(["mean", "std"])
    shown = table.loc[LIMIT].apply(lambda row: f"{row['mean']:.3f} ± {row['std']:.3f}", axis=1)
    print(shown.unstack().to_string(), PAPER, flush=True)

    direct = ib.Analyses(DIRECT, direct=True, folder=folder / "direct")
    for scenario, period in itertools.product(PAPER, PERIODS):
        fit = MODEL.fit(plates(scenario, period), seed=0, analyses=direct)
        for limit in (LIMIT, LOWER):
            found = 100 * fit.exceedance(limit, 2500).probability.iloc[0]
            ours = table["mean"][limit, scenario, "tempered", 100_000, period]
            # The Monte Carlo error of a plain filter of that size is its spread over seeds.
            error = max(table["std"][limit, scenario, "plain", DIRECT, period], 100 / DIRECT)
            print(f"{limit} m, scenario {scenario}, {period} days: direct {found:.2f} ± {error:.2f}%, ours {ours:.2f}%")
            assert abs(found - ours) <= 3.5 * error
    print(fit.analyses().iloc[0, :5])
    assert used <= 1000 and all(fit.converged for fit in fits.values())
