"""Studies over many simulated networks. `make validate` runs them and prints the figures in docs/validation.md."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import infrabayes as ib

pytestmark = pytest.mark.validation
MODEL = ib.DeteriorationModel({"length": [1], "salt": [2, 3, 4]})
NETWORKS = 40


def read(decks):
    return ib.read_inspections(decks.inspections, grades="1,2,3,4,5", repairs=decks.repairs)


@pytest.fixture(scope="module")
def study():
    coefficients, groups, repairs, converged = [], [], [], []
    for seed in range(NETWORKS):
        decks = ib.examples.bridge_decks(seed)
        fit = MODEL.fit(read(decks), seed=seed, draws=1000, progress=False)
        converged.append(fit.converged)
        coefficients.append(fit.coefficients().assign(truth=[*decks.beta[decks.beta != 0], decks.phi]))
        groups.append(fit.groups().merge(decks.epsilon.rename(columns={"asset": "group", "epsilon": "truth"})))
        epsilon = decks.epsilon.pivot(index="asset", columns="term", values="epsilon")
        effects = fit.repair_effects()
        repairs.append(effects.assign(truth=(epsilon[1] / epsilon[0])[effects.asset].to_numpy()))
    return pd.concat(coefficients), pd.concat(groups), pd.concat(repairs).dropna(subset="ratio"), converged


def test_default_effort_converges(study):
    print(f"\nconverged at the first attempt: {sum(study[3])} of {NETWORKS}")
    assert all(study[3])


def test_intervals_cover_the_truth(study):
    coefficients, groups, repairs, _ = study
    is_phi = coefficients.covariate == "phi"
    for name, rows in {
        "beta": coefficients[~is_phi],
        "phi": coefficients[is_phi],
        "epsilon": groups,
        "ratio": repairs,
    }.items():
        coverage = rows.truth.between(rows.lower, rows.upper).mean()
        print(f"\n90% intervals of {name} cover {coverage:.1%} of {len(rows):,}")
        # Intervals of one network share its β and φ, so they count as at most 50 independent ones.
        assert coverage == pytest.approx(0.9, abs=3 * (0.09 / min(len(rows), 50 * NETWORKS)) ** 0.5)
    print(f"mean of the estimates of phi: {coefficients['mean'][is_phi].mean():.2f}")


def test_repairs_are_told_apart(study):
    repairs = study[2]
    slowed = repairs.truth < 1
    area = (
        stats.mannwhitneyu(repairs.p_slower[slowed], repairs.p_slower[~slowed]).statistic
        / slowed.sum()
        / (~slowed).sum()
    )
    ours, papers = repairs.verdict == "slower", repairs.wilcoxon_z < -1.96
    print(f"\nAUC of p_slower {area:.3f}; {slowed.sum():,} of {len(repairs):,} truly slowed")
    for name, called in {
        "P(slower) >= 0.95": ours,
        "P(slower) >= 0.8": repairs.p_slower >= 0.8,
        "Wilcoxon": papers,
    }.items():
        print(f"{name} calls {called.sum():,} slower, {(~slowed[called]).mean():.1%} of them wrongly")
    halved = repairs.p_slower[repairs.truth < 0.5]
    clear = stats.mannwhitneyu(halved, repairs.p_slower[~slowed]).statistic / len(halved) / (~slowed).sum()
    print(f"AUC for speed halved against not slowed {clear:.3f}")
    # A calibrated posterior is the best that can be done with these records, so calibration is the sharp test.
    assert clear > area > 0.7
    for _, rows in repairs.groupby(pd.qcut(repairs.p_slower, 5)):
        assert (rows.truth < 1).mean() == pytest.approx(rows.p_slower.mean(), abs=4 * 0.5 / len(rows) ** 0.5)


def test_sampling_the_pymc_model_gives_the_same_posterior(decks, decks_fit):
    plain = pm.sample(model=MODEL.build(read(decks)), nuts_sampler="nutpie", chains=4, random_seed=1, progressbar=False)
    for name in ("beta", "phi", "epsilon"):
        ours, theirs = (tree.posterior[name].to_numpy().reshape(4000, -1) for tree in (decks_fit.idata, plain))
        gap = abs(ours.mean(axis=0) - theirs.mean(axis=0)) / theirs.std(axis=0)
        print(f"\n{name}: means differ by at most {gap.max():.3f} posterior sd")
        assert gap.max() < 4 * (2 / 1000) ** 0.5


@pytest.mark.parametrize(("draws", "parameters"), [(200, 10), (1000, 10), (1000, 100)])
def test_geweke_seldom_warns_of_converged_chains(draws, parameters):
    rng, runs = np.random.default_rng(0), 200
    warned = 0
    for _ in range(runs):
        posterior = xr.Dataset({"x": (("chain", "draw", "k"), rng.normal(size=(4, draws, parameters)))})
        warned += (ib.diagnostics.check(xr.DataTree.from_dict({"posterior": posterior})).verdict == "warn").any()
    print(f"\n{draws} draws, {parameters} parameters: {warned} false alarms in {runs}")
    assert warned <= stats.binom.ppf(0.999, runs, 0.01)
