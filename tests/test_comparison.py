"""Ranking fits, predictive checks and the prior's part, for every workflow."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import simulation
from scipy import special, stats

import infrabayes as ib
from infrabayes.cli import main
from infrabayes.diagnostics import comparison, criticism

SAVED = sorted((Path(__file__).parent / "saved").glob("*.nc"))


def staged(strengths, **ground):
    design = ib.examples.staged_fill() | {
        "ground": {"prior_mean": 20, "prior_sd": 3, "scatter": 4, "effective_stress": 60, "clay_depth": 9} | ground
    }
    tests = ib.read_strengths(pd.DataFrame({"su (kPa)": strengths, "boring": np.arange(len(strengths)) // 3}))
    return ib.StagingModel(design, plans={"tests_per_boring": 3}).fit(tests, seed=0)


@pytest.mark.parametrize("rho", [0, 0.5])
def test_leaving_out_a_test_equals_the_closed_form(rho):
    strengths = np.random.default_rng(0).normal(24, 4, 12).round(2)
    covariance = 9 + 16 * ((1 - rho) * np.eye(12) + rho * np.kron(np.eye(4), np.ones((3, 3))))
    precision = np.linalg.inv(covariance)
    exact = stats.norm.logpdf(precision @ (strengths - 20) / np.diag(precision), 0, np.diag(precision) ** -0.5)
    found = staged(strengths, boring_correlation=rho)._scores(0)
    np.testing.assert_allclose(found.units.score, exact, atol=4 * 0.6 / 1000**0.5)
    assert found.criteria["waic"] == pytest.approx(-2 * exact.sum(), abs=0.5)


def test_an_outlier_is_left_out_for_real():
    strengths = np.r_[19.0, 21, 20, 22, 30]
    fit, variance = staged(strengths, prior_sd=10, scatter=2), 1 / (1 / 100 + 1)
    exact = stats.norm.logpdf(30, variance * (0.2 + 20.5), (variance + 4) ** 0.5)
    rough, refined = fit._scores(0), fit._scores(5)
    assert 4 in rough.doubtful and not len(refined.doubtful)
    # The weights of 1,000 draws have a coefficient of variation of 4 here.
    assert refined.units.score.iloc[4] == pytest.approx(exact, abs=4 * 4 / 1000**0.5)


def test_the_priors_share_and_shift_equal_the_closed_form():
    fit = staged(np.array([27.0, 25, 29]))
    share = (1 / 9) / (1 / 9 + 3 / 16)
    row = fit.prior_sensitivity().iloc[0]
    assert row.prior_share == pytest.approx(share, abs=4 * share * 3.7 / 4000**0.5)
    assert row["shift"] == pytest.approx(-share * (1 - share) * 7 / (9 * share) ** 0.5, abs=0.08)
    assert row.rests_on_prior
    mean = fit.predictive_check().iloc[0]
    assert mean.prior_upper == pytest.approx(20 + 1.645 * (9 + 16 / 3) ** 0.5, abs=4 * 2.1 * 3.8 / 1000**0.5)


def test_an_answer_that_the_data_never_touch_is_all_prior():
    scores = np.random.default_rng(0).normal(0, [1, 0.1], (8000, 2))
    table = criticism.sensitivity({"untouched": np.exp(scores[:, 0]), "measured": scores[:, 1]}, scores)
    assert table.prior_share.tolist() == pytest.approx([1, 0.01], abs=0.15)


def test_deterioration_by_the_command(tmp_path):
    inspections = ib.read_inspections(simulation.surveyed(0, 300, phi=1, errors=((0, 0),)).table, grades="1,2,3,4")
    for name, options in {"pooled": {"pooled": True}, "<mixed>": {"covariates": ["load"]}}.items():
        ib.DeteriorationModel(**options).fit(inspections, seed=0, progress=False).save(tmp_path / name / "fit.nc")
    with pytest.raises(SystemExit, match="0"):
        main(["compare", *map(str, tmp_path.glob("*/fit.nc")), "--out", str(tmp_path)])
    table = pd.read_csv(tmp_path / "comparison.csv")
    assert table.model.tolist() == ["<mixed>", "pooled"] and table.difference[1] < -2 * table.difference_se[1]
    np.testing.assert_allclose(table[["aic", "waic"]].T, [-2 * table.score] * 2, atol=5)
    assert json.loads((tmp_path / "summary.json").read_text())["answer"][0] == "<mixed> predicts best."
    assert "<mixed>" not in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("options", [{}, {"group": "route"}])
def test_assets_left_out_for_real_agree_with_importance_sampling(options, monkeypatch):
    network = simulation.network(seed=0, assets=30, routes=5)
    inspections = ib.read_inspections(network.table, grades="1,2,3,4", repairs=network.repairs)
    fit = ib.DeteriorationModel(**options).fit(inspections, seed=0, progress=False)
    smoothed = fit._scores(0).units
    monkeypatch.setattr(comparison, "RELIABLE_K", smoothed.pareto_k.nlargest(3).iloc[-1])
    refitted = fit._scores(2).units
    assert refitted.refitted.sum() == 2
    np.testing.assert_allclose(refitted.score, smoothed.score, atol=0.25)


def test_one_step_scores_equal_those_of_a_grid():
    days, rng = np.arange(10.0, 130, 10), np.random.default_rng(0)
    read = 0.6 * (1 - np.exp(-days / 60)) + rng.normal(0, 0.01, len(days))
    plates = ib.read_plates(pd.DataFrame({"day": np.r_[0, days], "settlement": np.r_[0, read], "fill": 2}), unit="m")

    def solver(parameters, days, fill):
        return parameters["final"] * (1 - np.exp(-days / 60))

    def fitted(noise):
        model = ib.SettlementModel(
            solver=solver, errors="independent", priors={"final": ib.Normal(0.5, 0.1), "noise": noise}
        )
        return model.fit(plates, seed=0, analyses=60, progress=False)

    fits, grid = {"true": fitted(0.01), "vague": fitted(0.05)}, np.linspace(0, 1, 4001)
    logs = stats.norm.logpdf(read, grid[:, None] * (1 - np.exp(-days / 60)), 0.01).cumsum(axis=1)
    exact = special.logsumexp(logs.T + np.log(special.softmax(stats.norm.logpdf(grid, 0.5, 0.1))), axis=1)
    np.testing.assert_allclose(fits["true"]._scores(0).units.score.cumsum(), exact, atol=0.4)
    table = ib.compare(fits)
    assert table.index[0] == "true" and "one-step" in table.attrs["measure"]


def test_chloride_errors_are_ranked_by_whole_cores():
    rng, depths = np.random.default_rng(0), np.array([20.0, 40, 60])
    rows = [
        (k, d, 4 * special.erfc(d / 90) * np.exp(e))
        for k in range(12)
        for d, e in zip(depths, rng.normal(0, 0.23, 3), strict=True)
    ]
    cores = ib.read_cores(pd.DataFrame(rows, columns=["core", "depth", "chloride"]).assign(age=30), unit="kg/m3")
    site = {"exposure": {"wind_speed": 4, "sea_wind_share": 0.3, "distance": 0.1}, "water_cement": 0.45, "cover": 60}
    fits = {
        name: ib.ChlorideModel(site, correlation="independent", errors=name).fit(cores, seed=0, particles=2000)
        for name in ("normal", "lognormal")
    }
    table = ib.compare(fits)
    assert table.index[0] == "lognormal" and table.log_evidence.is_monotonic_decreasing
    assert table.answer.iloc[0] == "probability of corrosion by 60 years"


def test_surrogates_are_ranked_by_runs_left_out(tmp_path):
    table, snapshots = ib.examples.quay_wall()
    runs = ib.read_runs(table, "ux", snapshots=snapshots)
    fits = {method: ib.SurrogateModel(method).fit(runs, seed=0) for method in ("paper", "auto")}
    assert ib.compare(fits, tmp_path / "r.html").index.tolist() == ["auto", "paper"]
    with pytest.raises(ib.InputError, match="different data"):
        ib.compare(fits | {"uy": ib.SurrogateModel().fit(ib.read_runs(table, "uy", snapshots=snapshots), seed=0)})


def test_fits_of_other_data_are_refused(network_fit, decks_fit):
    one, other = staged(np.array([20.0, 21, 22])), staged(np.array([22.0, 21, 20.5]))
    for fits in ((one, other), (network_fit, decks_fit), (one, decks_fit)):
        with pytest.raises(ib.InputError, match="different data"):
            ib.compare(dict(zip("ab", fits, strict=True)))
    assert ib.compare({"a": one, "b": staged(np.array([22.0, 21, 20]))}).difference_se.max() < 1e-9


@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.name)
def test_every_workflow_has_the_same_checks(path):
    fit = ib.load(path)
    predictive, sensitivity = fit.predictive_check(), fit.prior_sensitivity()
    assert list(predictive.drop(columns="plate", errors="ignore")) == criticism.PREDICTIVE
    assert list(sensitivity.drop(columns="plate", errors="ignore")) == criticism.SENSITIVITY
    assert len(predictive) and (predictive.p_value > 0.004).all() and np.isfinite(sensitivity["shift"]).all()


def test_the_predictive_check_catches_a_wrong_scatter():
    fit = staged(np.random.default_rng(0).normal(20, 4, 30), scatter=1)
    assert fit.predictive_check().p_value.iloc[-1] < 0.01
