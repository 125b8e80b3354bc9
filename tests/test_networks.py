"""Large networks, and choosing and checking a model."""

import json

import numpy as np
import pandas as pd
import pytest
import simulation
import xarray as xr
from scipy import stats

import infrabayes as ib
from infrabayes.cli import main
from infrabayes.data import storage
from infrabayes.inference import laplace
from infrabayes.models.deterioration import backtest, sampling

EXACT = ((0, 0),)


def read(survey):
    return ib.read_inspections(survey.table, grades="1,2,3,4", repairs=survey.repairs if len(survey.repairs) else None)


def fitted(inspections, *covariates, **options):
    return ib.DeteriorationModel(covariates, **options).fit(inspections, seed=1, progress=False)


def test_samplers_on_a_skewed_posterior():
    def values(points):
        return 1.5 * points[:, 0] - np.exp(points[:, 0]) - (points[:, 1] - 0.5 * points[:, 0]) ** 2 / 2

    rng = np.random.default_rng(0)
    proposal = laplace.tuned(values, laplace.Proposal.at_mode(values, np.zeros(2), np.eye(2)), rng)[0]
    for points, _ in (
        laplace.metropolis(values, proposal, 4, 1000, 2, rng),
        laplace.importance(values, proposal, 4000, rng),
    ):
        x, y = points.reshape(-1, 2).T
        assert stats.kstest(np.exp(x), stats.gamma(1.5).cdf).statistic < 1.95 / 1500**0.5
        assert stats.kstest(y - 0.5 * x, "norm").statistic < 1.95 / 1500**0.5


def test_an_approximation_that_is_poor_fails_its_checks():
    narrow = laplace.Proposal.at_mode(lambda x: -(x**2).sum(axis=1) / 2, np.zeros(8), np.eye(8))
    points, statistics = laplace.importance(lambda x: -(x**2).sum(axis=1) / 60, narrow, 1000, np.random.default_rng(0))
    posterior = xr.Dataset({"x": (("chain", "draw", "k"), points)})
    checks = ib.diagnostics.check(xr.DataTree.from_dict({"posterior": posterior, "sample_stats": statistics}))
    assert "fail" in checks.verdict.values


def test_a_large_network_is_approximated_and_summarised(network_fit, monkeypatch, tmp_path):
    monkeypatch.setattr(sampling, "MOST_TERMS_DRAWN", 10)
    monkeypatch.setattr(sampling, "_DEAR", 0)
    monkeypatch.setattr(storage, "_LONG", 10)
    network_fit.model.fit(network_fit.inspections, seed=2, progress=False).save(tmp_path / "fit.nc")
    fit = ib.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(fit.inspections.records, network_fit.inspections.records)
    pd.testing.assert_frame_equal(fit.inspections.attributes, network_fit.inspections.attributes)
    assert fit.converged and "epsilon" not in fit.idata.posterior and "Pareto k" in fit.check().statistic.values
    assert "Laplace approximation" in ib.report(fit, tmp_path / "r.html").read_text(encoding="utf-8")
    for answer, columns, error in (
        (lambda fit: fit.groups(), ["mean", "upper"], 0.06),
        (lambda fit: fit.repair_effects().dropna(), ["ratio", "upper"], 0.12),
        (lambda fit: fit.remaining_life(), ["median"], 0.1),
    ):
        ours, exact = answer(fit)[columns], answer(network_fit)[columns]
        assert (abs(ours - exact).mean() < error * exact.mean()).all()
    assert abs(fit.groups().p_watch - network_fit.groups().p_watch).mean() < 0.01


def test_a_useless_repair_is_not_credited_and_a_useful_one_is():
    survey = simulation.surveyed(0, assets=2500, visits=10, phi=1.5, errors=EXACT, picked=0.15, ratios=(1, 0.5))
    methods = fitted(read(survey), "load").repair_summary("method").set_index("method")
    width = np.log(methods.corrected_upper / methods.corrected_lower)  # 3.3 standard deviations
    assert (abs(np.log(methods.corrected_ratio / [1, 0.5])) < width).all()
    assert methods.upper["m0"] < 1 and methods.p_best["m1"] > 0.95


def test_selection_finds_the_covariate_and_drops_the_wrong_sign():
    survey = simulation.surveyed(0, assets=500, errors=EXACT)
    survey.table["noise"] = np.random.default_rng(0).normal(size=500).repeat(8)
    survey.table.loc[:7, "noise"] = np.nan
    model = ib.DeteriorationModel({"load": [1, 2], "noise": [1]}, priors={"noise[1]": ib.Normal(0, 1)})
    table = model.select(read(survey), seed=1)
    assert table.covariates[table.chosen].item()["load"] == [1, 2] and table.dropped[1] == "noise@1"
    assert table.aic[table.chosen].item() == table.aic.min() and table.aic[1] - table.aic[0] < 3.3**2 - 2
    assert table.elpd_difference.iloc[-1] < -table.difference_se.iloc[-1]
    np.testing.assert_allclose(-2 * table.elpd, table.aic, atol=3)  # Stone's equivalence.
    wrong = model.select(read(survey), {"load": -1}, seed=1)
    assert "load" not in wrong.covariates[wrong.chosen].item() and not wrong.signs[0]
    with pytest.raises(ib.InputError, match="'lode' is none"):
        model.select(read(survey), {"lode": 1})


def test_the_backtest_favours_the_true_model():
    fit = fitted(read(simulation.surveyed(0, assets=2000, phi=0.7, errors=EXACT)), "load")
    found = fit.backtest(2009)
    assert found.model.tolist() == ["mixed", "pooled", "counted transitions"] and found.converged.all()
    assert found.difference[1] < -2 * found.difference_se[1]
    mixed = fit._backtest(None).calibration.query("model == 'mixed'")
    assert (abs(mixed.observed - mixed.forecast) < 4 * np.sqrt(mixed.forecast / mixed.cases)).all()


def test_what_is_withheld_and_how_it_is_scored():
    states = {"A": "1122", "B": "2331", "C": "3444", "D": "1213"}
    table = pd.DataFrame([(k, 2000 + 2 * t, s) for k, row in states.items() for t, s in enumerate(row)])
    inspections = ib.read_inspections(table, asset=1, time=2, state=3, grades="1,2,3,4")
    earlier, cases = backtest.withhold(inspections, 2003)
    assert earlier.records.time.max() == 2002 and len(earlier.pairs) == 4 and earlier.repairs.empty
    assert cases[["asset", "years", "state"]].values.tolist() == [["A", 2, 2], ["A", 4, 2], ["B", 2, 3]]
    np.testing.assert_allclose(backtest.counted_transitions(earlier, cases)[0], np.array([1.5, 1.5, 0.5, 0.5]) / 4)
    scores = backtest.score({"even": (np.full((3, 4), 0.25), True)}, np.array([1, 1, 3]), cases).scores
    assert scores.log_score[0] == pytest.approx(np.log([0.25, 0.25, 0.5]).mean())
    assert scores.ranked_score[0] == pytest.approx((2 * (1 / 16 + 1 / 4 + 1 / 16) + 1 / 4) / 9)
    with pytest.raises(ib.InputError, match="run from 2000 to 2006"):
        backtest.withhold(inspections, 2030)


def test_with_two_inspections_each_a_third_of_the_assets_are_withheld():
    earlier, cases = backtest.withhold(read(simulation.surveyed(0, assets=90, visits=2, errors=EXACT)), None)
    assert (len(earlier.pairs), len(cases)) == (60, 30)


def test_the_command_selects_and_backtests(tmp_path):
    simulation.surveyed(0, assets=150).table.to_csv(tmp_path / "in.csv", index=False)
    flags = "--grades 1,2,3,4 --select --speeds load --covariate load@1 --inspector-error --backtest"
    with pytest.raises(SystemExit, match="0"):
        main(["deterioration", str(tmp_path / "in.csv"), "--out", str(tmp_path), *flags.split()])
    assert [len(pd.read_csv(tmp_path / f"{name}.csv")) for name in ("selection", "backtest", "inspectors")] == [2, 4, 2]
    assert "Metropolis" in json.loads((tmp_path / "summary.json").read_text())["sampler"]
