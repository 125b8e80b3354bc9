"""Inspector error, useless repairs and Minnesota's pavements. `make validate` prints the figures in the manual."""

import numpy as np
import pandas as pd
import pytest
import simulation

import infrabayes as ib

pytestmark = pytest.mark.validation
LIFE = (1 / simulation.HAZARDS).sum()


def fitted(survey, seed, **options):
    repairs = survey.repairs if len(survey.repairs) else None
    inspections = ib.read_inspections(survey.table, grades="1,2,3,4", repairs=repairs)
    return ib.DeteriorationModel(["load"], **options).fit(inspections, seed=seed, draws=250, progress=False)


@pytest.mark.parametrize("error", [0.05, 0.1])
def test_misreading_biases_the_plain_model_and_not_ours(error):
    rows, runs = [], 20
    for seed in range(runs):
        survey = simulation.surveyed(seed, assets=400, errors=((error, error),))
        for name in ("plain", "inspector error"):
            life = fitted(survey, seed, inspector_error=name != "plain").life(covariates={"load": 0}).iloc[-1]
            rows.append((name, life["median"] / LIFE - 1, life.lower < LIFE < life.upper))
    table = pd.DataFrame(rows, columns=["model", "bias", "covered"]).groupby("model").agg(["mean", "sem"])
    print(f"\n{error:.0%} misread each way\n{table.round(3)}")
    assert table.bias["mean"]["plain"] < -0.1
    assert table.covered["mean"]["inspector error"] > 0.9 - 3 * (0.09 / runs) ** 0.5


@pytest.mark.parametrize(("errors", "runs"), [(0.0, 200), (0.05, 40)])
def test_useless_repairs(errors, runs):
    """The 15% that worsened most get their grade back and keep their speed."""
    rows = []
    for seed in range(runs):
        survey = simulation.surveyed(seed, assets=400, visits=10, errors=((errors, errors),), picked=0.15)
        fit = fitted(survey, seed, inspector_error=errors > 0)
        each, method = fit.repair_effects().query("method == 'm0'").dropna(), fit.repair_summary("method").iloc[-1]
        rows.append(
            {
                "single, Wilcoxon": (each.wilcoxon_z < -1.96).mean(),
                "single, ours": (each.verdict == "slower").mean(),
                "method, uncorrected": method.p_slower >= 0.95,
                "method, corrected": method.corrected_p_slower >= 0.95,
                "method, corrected, faster": method.corrected_p_slower <= 0.05,
                "ratio": method.ratio,
                "corrected ratio": method.corrected_ratio,
            }
        )
    found = pd.DataFrame(rows).mean()
    print(f"\n{errors:.0%} misread; shares called slower\n{found.round(3).to_string()}")
    assert found["method, corrected"] < 0.05 + 3 * (0.05 * 0.95 / runs) ** 0.5 < found["single, Wilcoxon"]


def test_a_record_that_starts_late_hides_how_assets_differ():
    rng, assets, hazards, found = np.random.default_rng(0), 50_000, np.array([0.13, 0.06, 0.1, 0.03]), {}
    changes = rng.exponential(1 / (rng.gamma(3, 1 / 3, (assets, 1)) * hazards)).cumsum(axis=1)
    for late in (0, 2, 10):
        age = late + np.arange(0, 17, 2)
        state = 1 + (changes[:, None] <= age[:, None]).sum(axis=-1)
        table = {
            "asset": np.arange(assets).repeat(len(age)),
            "time": np.tile(1980 + age, assets),
            "state": state.ravel(),
        }
        inspections = ib.read_inspections(pd.DataFrame(table), grades="1,2,3,4,5")
        fit = ib.DeteriorationModel().fit(inspections, seed=0, progress=False)
        found[late] = fit.coefficients().iloc[-1]
        print(
            f"\nfirst seen at {late} years, {(state[:, 0] > 1).mean():.0%} worn: phi {found[late]['mean']:.1f}, "
            f"first hazard {fit.hazards()['mean'][0] / hazards[0] - 1:+.0%}, "
            f"life {fit.life()['median'].iloc[-1] / (1 / hazards).sum() - 1:+.0%}"
        )
    assert abs(found[0]["mean"] - 3) < found[0].upper - found[0].lower  # 3.3 standard deviations
    assert found[10].lower > found[2].upper > found[0].upper


def test_minnesota_backtest(field_data):
    path = field_data / "pavement-minnesota/ride-quality.csv"
    inspections = ib.read_inspections(path, asset="SECNUM", time="YEAR", state="RQI", bins="3.6,3.2,2.8,2.4")
    for options in ({"inspector_error": True}, {"group": "HWY_ID"}):
        fit = ib.DeteriorationModel(**options).fit(inspections, seed=0, progress=False)
        scores = fit.backtest()
        print(f"\n{options}: {fit.coefficients().iloc[-1].tolist()}\n{scores.round(4).to_string()}", flush=True)
        assert fit.converged and scores.converged.all()

    # The model has the chance of a change fall with the time already spent in a state, as the fast ones leave first.
    pairs = inspections.pairs.query("interval == 1 and before < 5")
    spell = pairs.groupby(["asset", "term", "before"])
    entered = pairs.before > pairs.groupby(["asset", "term"]).before.transform("first")
    worse = pairs.after > pairs.before
    by_age = worse[entered].groupby(np.minimum(spell.cumcount() + 1, 5)).mean()
    print(f"share that worsen, by year in the state\n{by_age.round(3)}")
    print(f"and by calendar year\n{worse.groupby(pairs.time).mean().round(3)}")
    assert by_age[4] > 2 * by_age[1]
