import json
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import simulated_plates
from pymc.model.transform.conditioning import remove_value_transforms
from scipy import stats

import infrabayes as ib
from infrabayes.cli import main
from infrabayes.models.settlement import classical, discrepancy

QUICK = {"seed": 1, "particles": 500, "progress": False}
SITE = {
    "drainage": "both",
    "layer": [{"name": "clay", "thickness": 8, "unit_weight": 16, "cv": 6, "mv": {"mean": 1e-3, "sd": 1e-4}}],
    "fill": {"unit_weight": 20, "sinks": False},
}


@pytest.fixture(scope="module")
def table():
    return ib.examples.embankment().query("plate == 'centre'").drop(columns="plate")


@pytest.fixture(scope="module")
def fit(table):
    return ib.SettlementModel().fit(ib.read_plates(table), **QUICK | {"particles": 1000})


@pytest.fixture(scope="module")
def early(table):
    return ib.SettlementModel().fit(ib.read_plates(table[:30]), **QUICK | {"particles": 1000})


def test_the_filter_is_a_gaussian_process_when_no_reading_is_bad(monkeypatch):
    """Against the joint normal distribution, built from the same shocks by plain linear algebra."""
    days = np.array([0, 5, 9, 30, 12, 40, 100.0])
    model, memory, time = np.cumsum([0, 0.1, 0.2, 0.15, 0.02, 0.05, 0.04]), np.exp(-days / 90), len(days)
    reading = np.r_[model[:5] + np.array([0, 0.01, 0.03, 0.02, 0.025]), np.nan, np.nan]
    noise, walk, rate, load, constant = 0.01, 0.002, 0.2, 0.01, 50.0
    state, offsets = np.zeros((4, 3 * time)), []
    state[0, 0], state[1, 1] = noise, rate
    for k in range(time):
        if k:
            quick, slow = np.exp(-days[k] / constant), np.exp(-days[k] / constant / 8)
            state[0] += (model[k] - model[k - 1]) * state[1] + (1 - quick) * state[2] + (1 - slow) * state[3]
            state[1:] *= np.array([memory[k], quick, slow])[:, None]
            state[0, 3 * k], state[1, 3 * k + 1] = walk * days[k] ** 0.5, rate * (1 - memory[k] ** 2) ** 0.5
            state[2:, 3 * k + 2] = load * (model[k] + 0.02) * days[k] ** 0.5 * np.array([1, 0.25])
        offsets.append(state[0].copy())
    covariance, seen = np.array(offsets) @ np.array(offsets).T, slice(1, 5)
    joint = covariance[seen, seen] + noise**2 * np.eye(4)
    gain = np.linalg.solve(joint, covariance[seen]).T
    mean, posterior = model + gain @ (reading - model)[seen], covariance - gain @ covariance[seen]

    monkeypatch.setattr(discrepancy, "_BAD", 1e-300)
    errors = discrepancy.Errors(*np.array([[noise, walk, rate, load, 0, 0.1, constant, 0]]).T, days[None])
    track = discrepancy.Track(*np.zeros((7, 1, time)))
    record = discrepancy.Record(reading, days, days, memory, True)
    terms = discrepancy.run_filter.py_func(model[None], 0 * model[None], record, errors, track)
    assert terms.sum() == pytest.approx(stats.multivariate_normal(model[seen], joint).logpdf(reading[seen]))
    np.testing.assert_allclose([track.mean[0, 4:], track.variance[0, 4:]], [mean[4:], np.diag(posterior)[4:]])
    np.testing.assert_allclose([track.final_mean[0, 4], track.final_variance[0, 4]], [mean[6], posterior[6, 6]])
    assert track.rest_variance[0, 5] == pytest.approx(posterior[5, 5] + posterior[6, 6] - 2 * posterior[5, 6])


def test_each_readings_density_integrates_to_one(fit):
    target = fit._fitted["plate"].target
    timeline, values = target.timeline, target.values(fit._fitted["plate"].points[:1])
    # The reading after the slip, where every case of the filter has weight.
    at, was = timeline.read[25], timeline.reading[timeline.read[25]]
    grid, densities = was + 0.02 * np.sinh(np.linspace(-11, 11, 600)), []
    for timeline.reading[at] in grid:
        densities.append(np.exp(target.log_likelihood(values, 26)[0, -1]))
    timeline.reading[at] = was
    assert np.trapezoid(densities, grid) == pytest.approx(1, abs=2e-3)


def test_a_linear_site_has_the_conjugate_posterior_by_either_path():
    days = np.r_[0, 0, np.linspace(20, 400, 12)]
    modes = np.pi * (np.arange(500) + 0.5)
    shape = 8 * 60 * (1 - (2 / modes**2 * np.exp(-np.outer(6 * days / 365.25 / 16, modes**2))).sum(axis=1)) * (days > 0)
    reading = 1.1e-3 * shape + np.r_[0, 0, np.random.default_rng(0).normal(0, 0.02, 12)]
    plates = ib.read_plates(pd.DataFrame({"day": days, "settlement": reading, "fill": [0] + [3] * 13}), unit="m")
    model = ib.SettlementModel(SITE | {"cells": 60}, errors="independent", priors={"noise": 0.02})
    variance = 1 / (1e8 + shape @ shape / 4e-4)
    mean = variance * (1e5 + shape @ reading / 4e-4)
    evidence = stats.multivariate_normal(1e-3 * shape, 1e-8 * np.outer(shape, shape) + 4e-4 * np.eye(14)).logpdf(
        reading
    )

    fit = model.fit(plates, seed=1, particles=1000, progress=False)
    for tree in (fit.idata, ib.SMC(model.build(plates), particles=1000).fit(seed=1)):
        assert float(tree.posterior["clay.mv"].mean()) == pytest.approx(mean, abs=4 * (variance / 500) ** 0.5)
        assert tree.stages.attrs["log_evidence"] == pytest.approx(
            evidence, abs=4 * tree.stages.attrs["log_evidence_error"] + 0.05
        )

    final = stats.norm(480 * mean, 480 * variance**0.5)
    band = fit.forecast(10_000).iloc[0]
    expected = stats.norm(final.mean(), np.hypot(final.std(), 0.02)).ppf([0.5, 0.05, 0.95])
    np.testing.assert_allclose(
        band[["median", "lower", "upper"]].astype(float), expected, atol=6 * final.std() / 500**0.5
    )
    assert fit.exceedance(final.ppf(0.8)).probability[0] == pytest.approx(0.2, abs=4 * (0.16 / 500) ** 0.5)
    assert fit.residual().iloc[0]["median"] == pytest.approx(mean * (480 - shape[-1]), rel=0.01)
    assert fit.day_reached(degree=0.9).time[0] == pytest.approx(0.848 * 16 / 6 * 365.25, rel=0.01)
    factor = -4 / np.pi**2 * np.log(0.02 / final.ppf(0.9) * np.pi**2 / 8)
    assert fit.day_reached(residual=0.02).time[0] == pytest.approx(factor * 16 / 6 * 365.25, rel=0.01)

    history = fit.history(final.mean())
    variances = 1 / (1e8 + np.cumsum(shape**2) / 4e-4)
    chances = stats.norm(480 * variances * (1e5 + np.cumsum(shape * reading) / 4e-4), 480 * variances**0.5).sf(
        final.mean()
    )
    np.testing.assert_allclose(history.probability, chances, atol=4 * 0.5 / 250**0.5)


def test_the_pymc_model_has_the_same_density(table, fit):
    plate, model = fit._fitted["plate"], ib.SettlementModel().build(ib.read_plates(table))

    logp, gaps = remove_value_transforms(model).compile_logp(mode="FAST_COMPILE"), []
    for point in plate.points[::300, None]:
        values, nudged = (plate.target.values(point + step) for step in (0, 1e-6))
        jacobian = sum(np.log((nudged[name] - values[name]) / 1e-6)[0] for name in plate.target.priors)
        prior, terms = plate.target.evaluate(point, plate.target.observations)
        gaps.append(logp({name: values[name][0] for name in plate.target.priors}) + jacobian - prior[0] - terms.sum())
    assert np.ptp(gaps) < 1e-3


def test_the_example_converges_and_shrugs_off_its_slip(fit):
    assert fit.converged and "row 25 (day 168)" in " ".join(fit.audit.notes)
    noise = fit.parameters().set_index("parameter").loc["noise"]
    assert noise.lower < 0.005 < 1.2 * noise.upper < 0.01
    planned = fit.forecast()
    assert planned.time.tolist() == [420, 427, 730] and planned.fill.tolist() == [5.5, 4, 4]
    assert (fit.backtest().query("method == 'infrabayes'").coverage > 0.8).all()


def test_an_update_agrees_with_a_whole_fit_and_leaves_the_old_one(table, early, fit):
    before = early.forecast(700)
    updated = early.update(table[25:], progress=False)
    assert updated.idata.stages.attrs["resumed"] and len(updated.plates.rows) == len(table)
    ours, whole = (one.forecast(700).iloc[0] for one in (updated, fit))
    assert ours["median"] == pytest.approx(
        whole["median"], abs=(whole.upper - whole.lower) / 3.3 * 4 * (2 * 1.57 / 300) ** 0.5
    )
    assert updated.idata.stages.attrs["log_evidence"] == pytest.approx(fit.idata.stages.attrs["log_evidence"], abs=0.8)
    assert len(updated.history()) == 41
    pd.testing.assert_frame_equal(early.forecast(700), before)


def test_a_repeat_or_a_new_plan_changes_no_particle(table, fit):
    plan = pd.DataFrame({"date": ["2026-02-01", "2026-03-01"], "Settlement (mm)": None, "Fill (m)": [5.5, 8]})
    for news in (table[35:], plan):
        updated = fit.update(news, progress=False)
        assert updated.idata.posterior.equals(fit.idata.posterior)
    assert updated.forecast(730).lower[0] > fit.forecast(730).upper[0]


def test_a_correction_is_fitted_from_the_prior(table):
    wrong = table[:12].copy()
    wrong.loc[9, "Settlement (mm)"] += 60
    right = ib.SettlementModel().fit(ib.read_plates(table[:12]), **QUICK)
    mended = ib.SettlementModel().fit(ib.read_plates(wrong), **QUICK).update(table[9:10], progress=False)
    assert mended.idata.posterior.equals(right.idata.posterior)


def test_a_surcharge_that_stays_longer_leaves_less(early):
    days = [early.day_reached(residual=residual, remove=1.5).time[0] for residual in (0.3, 0.1)]
    assert 203 <= days[0] < days[1] < early.day_reached(residual=0.1).time[0]


@pytest.mark.parametrize("change", ["no fill", "zeroed late", "datum shift", "unrecorded lift"])
def test_awkward_records_still_forecast(change):
    whole = simulated_plates.plate(19, count=50)
    table = whole.copy()
    if change == "no fill":
        table = table.drop(columns="fill")
    elif change == "zeroed late":
        table = table[table.time > 90]
        table["settlement"] -= table.settlement.iloc[0]
    elif change == "datum shift":
        table.loc[table.time > 200, "settlement"] += 0.3
    else:
        table["settlement"] += 0.3 * (1 - np.exp(-(table.time - 200).clip(0) / 40))
    known, last = table[table.time < 420], table.iloc[-1]
    fit = ib.SettlementModel().fit(ib.read_plates(known, unit="m"), **QUICK)
    band = fit.forecast(last.time).iloc[0]
    assert abs(band["median"] - last.settlement) < band.upper - band.lower < 0.35
    assert ("o fill history was given" in " ".join(fit.audit.warnings)) == (change == "no fill")


def test_independent_errors_own_up_when_they_do_not_hold(table):
    fit = ib.SettlementModel(errors="independent", priors={"noise": 0.005}).fit(ib.read_plates(table), **QUICK)
    assert fit.check().set_index("statistic").verdict["misfit over noise"] == "warn"


def test_a_site_that_cannot_explain_the_readings_is_flagged(table):
    model = ib.SettlementModel(SITE, priors={"clay.cv": 6e-8})
    assert model.fit(ib.read_plates(table[:15]), **QUICK).check().iloc[-1].verdict == "warn"


def test_classical_methods_are_exact_on_their_own_curves():
    time, ahead = np.linspace(100, 300, 21), np.array([400.0, 5000])
    for method, curve in (
        (classical.hyperbolic, lambda t: 0.5 + (t - 100) / (80 + 1.3 * (t - 100))),
        (classical.asaoka, lambda t: 1.2 - 0.9 * np.exp(-t / 150)),
    ):
        np.testing.assert_allclose(method(time, curve(time), ahead), curve(ahead))
        assert np.isnan(method(time, (time / 100) ** 2, ahead)).all()


def test_a_fit_comes_back_whole_and_goes_on(table, early, tmp_path):
    early.save(tmp_path / "fit.nc")
    loaded = ib.load(tmp_path / "fit.nc")
    assert loaded.model == early.model and repr(loaded.audit) == repr(early.audit)
    pd.testing.assert_frame_equal(loaded.summary(1.4), early.summary(1.4))
    assert loaded.update(table[30:31], progress=False).idata.equals(early.update(table[30:31], progress=False).idata)


def test_format_1_still_opens_and_resumes(tmp_path):
    """Two simulated plates on a site, with the answers that they gave when they were saved."""
    folder = Path(__file__).parent / "saved"
    fit, recorded = ib.load(folder / "settlement-1.nc"), json.loads((folder / "settlement-1.json").read_text())
    assert fit.model.site.parameters()["clay.cv"] == ib.LogNormal(3, 0.5)
    assert fit.forecast(400)["median"].tolist() == pytest.approx(recorded["median"], abs=1e-6)
    assert fit.history(1.0).probability.tolist() == pytest.approx(recorded["history"], abs=1e-6)
    updated = fit.update(ib.examples.embankment().groupby("plate").nth(8), progress=False)
    assert updated.plate("shoulder").idata.stages.attrs["resumed"]


@pytest.mark.parametrize("name", [name for name in ib.plots.__all__ if name.startswith("settlement")])
def test_plots(fit, name):
    figure, ax = plt.subplots()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert getattr(ib.plots, name)(fit, ax=ax) is ax
        figure.canvas.draw()
    plt.close(figure)
    assert ax.has_data()


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.exceedance(500), "in metres"),
        (lambda fit: fit.forecast(-5), "not a day or date"),
        (lambda fit: fit.residual(until=10), "before the last reading"),
        (lambda fit: fit.day_reached(degree=90), "fraction"),
        (lambda fit: fit.day_reached(), "either a degree"),
        (lambda fit: fit.day_reached(residual=0.1, remove=9), "Cannot take off 9 m"),
        (lambda fit: fit.plate("west"), "no plate 'west'"),
        (lambda fit: ib.report(fit, "unused.html", to_state=3), "takes no 'to_state'"),
        (lambda fit: ib.SettlementModel(priors={"nois": 0.01}), "Did you mean 'noise'"),
        (lambda fit: ib.SettlementModel(priors={"buoyancy": 2}), "from 0 to 1"),
    ],
)
def test_bad_questions(fit, ask, message):
    with pytest.raises(ib.InputError, match=message):
        ask(fit)


def run(*arguments):
    with pytest.raises(SystemExit) as stopped:
        main(["settlement", *map(str, arguments)])
    return stopped.value.code


def test_the_command_with_a_bad_plate_then_resumed(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table = ib.examples.embankment().replace({"plate": {"centre": "<中央$>", "shoulder": "007"}})
    unread = table.tail(1).assign(plate="unread")
    pd.concat([table.groupby("plate").head(10), table.groupby("plate").tail(3), unread]).to_csv(
        "first.csv", index=False
    )
    table.groupby("plate").nth([9, 10]).to_csv("next.csv", index=False)

    assert run("first.csv", "--limit", 1.2, "--at", 200, "--residual", 0.2) == 0
    assert "unread could not be fitted" in capsys.readouterr().err
    plates = pd.read_csv("out/plates.csv", dtype={"plate": str}).set_index("plate")
    assert plates.status.to_dict() == {"007": "ok", "<中央$>": "ok", "unread": "not fitted"}
    forecast = pd.read_csv("out/forecast.csv")
    assert list(forecast.columns[:5]) == ["plate", "time", "median", "lower", "upper"]
    assert forecast.time.tolist() == [200, 420, 427, 730] * 2
    assert "&lt;中央$&gt;" in Path("out/report.html").read_text(encoding="utf-8")

    saved = Path("out/fit.nc").read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr("infrabayes.inference.smc.step.Run.through", lambda *_: (_ for _ in ()).throw(KeyboardInterrupt))
        assert run("next.csv", "--resume", "out/fit.nc") != 0
    assert Path("out/fit.nc").read_bytes() == saved
    assert run("next.csv", "--resume", "out/fit.nc") == 0
    assert pd.read_csv("out/plates.csv").readings.dropna().tolist() == [11, 11]
    assert json.loads(Path("out/summary.json").read_text(encoding="utf-8"))["checks_passed"]

    assert run("first.csv", "--method", "plain", "--particles", 100, "--out", "plain") == 3
    assert run("first.csv", "--at", "soon") == run("first.csv", "--resume", "first.csv") == 2


@pytest.mark.parametrize(
    "arguments",
    [
        ["plates-dutch/E990M.csv", "--plate", 1, "--time", 2, "--settlement", 7, "--fill", 8],
        ["plate-deltares/Tutorial-3.txt", "--time", 1, "--settlement", 2, "--unit", "m"],
    ],
)
def test_the_command_on_real_plates(field_data, tmp_path, arguments):
    assert run(field_data / arguments[0], *arguments[1:], "--out", tmp_path) == 0
    assert pd.read_csv(tmp_path / "backtest.csv").coverage.mean() >= 0.8
