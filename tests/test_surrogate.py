import json
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import infrabayes as ib
from infrabayes.cli import main
from infrabayes.mechanics import modes
from infrabayes.models.surrogate import graph
from infrabayes.models.surrogate.regression import Regression

SAVED, FIELDS = Path(__file__).parent / "saved", ["ux", "uy", "ru_fill"]
SOIL = {"n": ib.Normal(10.4, 3.3), "fines": ib.Normal(10.1, 3.7)}
GRID, TIME = ib.Inputs(SOIL).design(), np.linspace(0, 10, 30)


def fitted(table, solver, **settings):
    snapshots = [solver(*row) for row in table.to_numpy()]
    fields = [name for name in snapshots[0] if name != "time"]
    return ib.SurrogateModel(**settings).fit(ib.read_runs(table, fields, snapshots=snapshots), seed=0)


def wave(n, fines):
    x = np.linspace(0, 1, 12)[:, None]
    u = (1 + 5 / (5 + n)) * x * TIME / 10 + 0.2 * np.sin(TIME * (1 + n / 100) + 3 * x) * (1 + fines / 40)
    return {"u": u, "p": 100 * np.tanh(TIME * fines / 40 * (1 + x[:5])), "time": TIME}


@pytest.fixture(scope="module")
def quay():
    table, snapshots = ib.examples.quay_wall()
    return ib.SurrogateModel().fit(ib.read_runs(table, FIELDS, snapshots=snapshots), seed=0)


@pytest.fixture(scope="module")
def table_4_5():
    residuals = iter([1.547, 1.462, 1.457, 1.420, 1.409, 1.379, 1.405, 1.349, 1.343])
    return fitted(GRID, lambda *_: {"u": np.array([next(residuals)])}, method="paper")


def test_table_4_5(table_4_5):
    row = table_4_5.exceedance(SOIL, 1.5).iloc[0]
    assert (row["mean"], row.input_sd, row.normal) == pytest.approx((1.419, 0.0694, 0.122), abs=5e-4)
    assert row.inputs_only == pytest.approx(row.normal, abs=4 * row.mcse) and row.probability > row.inputs_only
    uncertain = table_4_5.exceedance(SOIL, ib.Normal(1.5, 0.1)).iloc[0]
    expected = stats.norm.sf(1.5, 1.419, np.hypot(0.0694, 0.1))
    assert uncertain.normal == pytest.approx(expected, abs=1e-3)
    assert uncertain.inputs_only == pytest.approx(expected, abs=4 * uncertain.mcse)
    assert table_4_5.exceedance(SOIL, 50, samples=1000).iloc[0][["probability", "bound"]].tolist() == [0.003, "at most"]


def test_the_papers_method_equals_a_literal_equation_2_22():
    stacks = [np.vstack([run["u"], run["p"]]) for run in (wave(*row) for row in GRID.to_numpy())]
    basis = np.linalg.svd(stacks[4] - stacks[4].mean(axis=1, keepdims=True))[0][:, :3]

    def psi(inputs):
        return np.hstack([np.outer(mode, [*inputs, 1]) for mode in basis.T])

    whole = np.vstack([psi(row) for row in GRID.to_numpy()])
    expected = psi([8, 12]) @ np.linalg.inv(whole.T @ whole) @ whole.T @ np.vstack(stacks)
    found = fitted(GRID, wave, method="paper", modes=3).predict({"fines": 12, "n": 8})
    assert np.vstack([found.u, found.p]) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("method", ["paper", "auto"])
def test_the_variance_due_to_correlated_inputs_equals_monte_carlo(method):
    fit, inputs = (
        fitted(GRID, wave, method=method),
        ib.Inputs({"fines": ib.LogNormal(10.1, 0.2), "n": ib.Normal(10.4, 2)}, [[1, -0.6], [-0.6, 1]]),
    )
    scores = np.random.default_rng(0).multivariate_normal([0, 0], [[1, -0.6], [-0.6, 1]], 3000)
    soils = pd.DataFrame({"n": 10.4 + 2 * scores[:, 0], "fines": ib.LogNormal(10.1, 0.2).at_score(scores[:, 1])})
    values, found = fit.along_wall(soils, "u", 7, TIME[20])["mean"], fit.propagate(inputs)
    assert float(found.u[7, 20]) == pytest.approx(values.mean(), abs=4 * stats.sem(values))
    assert float(found.u_input_sd[7, 20]) == pytest.approx(values.std(), rel=4 / np.sqrt(3000))
    many = fit.sample(inputs, "u", 7, TIME[20], samples=200_000).inputs_only
    assert float(found.u_input_sd[7, 20]) == pytest.approx(many.std(), rel=0.01)


def test_a_plane_gives_the_textbook_prediction_interval(table_4_5):
    terms, values = np.c_[np.ones(9), GRID], table_4_5._response().values[:, 0]
    beta, squares, *_ = np.linalg.lstsq(terms, values)
    point = np.array([1, 8, 12])
    scale = np.sqrt(squares[0] / 6 * (1 + point @ np.linalg.inv(terms.T @ terms) @ point))
    row = table_4_5.history(at="n=8,fines=12").iloc[0]
    assert (row.lower, row.upper) == pytest.approx(stats.t.interval(0.9, 6, point @ beta, scale))
    draws = table_4_5.sample({"n": 8, "fines": 12}).value
    assert draws.between(row.lower, row.upper).mean() == pytest.approx(0.9, abs=0.004)


@pytest.mark.parametrize("kind", ["quadratic", "gaussian process"])
def test_the_closed_form_equals_the_pymc_model(kind):
    """A further run is given to the model, and its density integrated over β and log σ, up to a constant."""
    rng = np.random.default_rng(0)
    points, values = rng.normal(size=(9, 1)), rng.normal(size=8)
    hyper = () if kind == "quadratic" else ((1.5,), 0.01)
    known, whole = Regression(points[:8], kind, *hyper), Regression(points, kind, *hyper)
    (weights,), (variance,) = known.predict(points[8:])
    student = stats.t(known.freedom, weights @ values, np.sqrt(variance * np.mean((known.contrasts @ values) ** 2)))
    gaps, sigmas = [], np.linspace(-4, 8, 60)
    for further in student.ppf([0.1, 0.5, 0.98]):
        logp = graph.build(whole, np.r_[values, further]).compile_logp(mode="FAST_COMPILE")
        beta = whole.coefficients(np.r_[values, further])[0]
        # The integral over β is its peak times σ to the number of terms.
        density = [np.exp(logp({"beta": beta, "log_sigma": np.array(s)}) + len(beta) * s) for s in sigmas]
        gaps.append(np.log(np.sum(density)) - student.logpdf(further))
    assert np.ptp(gaps) < 1e-4


def test_leaving_out_a_run_equals_refitting():
    fit = fitted(GRID, wave, regression="quadratic", modes=17)
    for run in (0, 4):
        refitted = fitted(GRID.drop(run), wave, regression="quadratic", modes=17).predict(GRID.iloc[run]).u
        truth = wave(*GRID.iloc[run])["u"]
        assert fit.cross_validation().error[run] == pytest.approx(
            np.linalg.norm(refitted - truth) / np.linalg.norm(truth)
        )


@pytest.mark.parametrize(
    ("kind", "function"),
    [
        ("linear", lambda a, b: 1 + a - b),
        ("quadratic", lambda a, b: a * b),
        ("gaussian process", lambda a, b: np.sin(4 * a) + b),
    ],
)
def test_the_regression_that_fits_is_chosen(kind, function):
    design = ib.Inputs({"a": ib.Uniform(0, 1), "b": ib.Uniform(0, 1)}).design("sobol", 32, seed=0)
    fit = fitted(design, lambda a, b: {"u": function(a, b) * np.arange(4.0)})
    assert fit._regression.kind == kind and len(fit.modes()) == 1
    assert fit.predict("a=0.4,b=0.7").u.to_numpy() == pytest.approx(function(0.4, 0.7) * np.arange(4), abs=2e-3)


def test_units_do_not_matter():
    one, other = (
        fitted(GRID, lambda *x, k=k: wave(*x) | {"p": k * wave(*x)["p"]}).predict("n=8,fines=12") for k in (1, 1e6)
    )
    assert other.u.to_numpy() == pytest.approx(one.u.to_numpy(), abs=1e-8)
    assert other.p_sd.to_numpy() == pytest.approx(1e6 * one.p_sd.to_numpy(), rel=1e-4, abs=1)


def test_the_band_includes_what_the_modes_miss():
    shapes = np.random.default_rng(0).normal(size=(40, 30))
    found = fitted(GRID, lambda n, _: {"u": shapes * (1 + n / 1000)}, modes=2).predict()
    assert (abs(found.u - shapes * 1.0104) <= 1.645 * found.u_sd).mean() == pytest.approx(0.9, abs=0.04)


def test_a_large_matrix_is_decomposed_nearly_exactly():
    rng = np.random.default_rng(0)
    left, right = (np.linalg.qr(rng.normal(size=(size, 100)))[0] for size in (2000, 1100))
    found = modes.leading((left / np.arange(1, 101)) @ right.T, 3, rng, sweeps=4)
    assert abs(found) == pytest.approx(abs(left[:, :3] / [1, 2, 3]), abs=1e-7)


@pytest.mark.parametrize("method", ["paper", "auto"])
def test_large_runs_give_what_exact_decomposition_does(monkeypatch, method):
    table, snapshots = ib.examples.quay_wall()
    snapshots = [
        run | {name: run[name].repeat(2, axis=1) for name in FIELDS} | {"time": np.arange(352)} for run in snapshots
    ]
    runs = ib.read_runs(table, FIELDS, snapshots=snapshots)
    exact = ib.SurrogateModel(method, 6).fit(runs, seed=0).predict()
    monkeypatch.setattr(modes, "EXACT_CELLS", 1000)
    found = ib.SurrogateModel(method, 6).fit(runs, seed=0).predict()
    assert found.ux.dtype == np.float32 and abs(found.ux - exact.ux).max() < 1e-3
    assert abs(found.ux_sd - exact.ux_sd).max() < 1e-3


def test_sobol_indices_and_the_next_run():
    design = ib.Inputs({"a": ib.Uniform(-1, 1), "b": ib.Uniform(-1, 1)}).design("latin", 12, seed=0)
    fit = fitted(design, lambda a, b: {"u": np.array([a + 3 * a * b])})
    table = fit.sobol({"b": ib.Uniform(-1, 1), "a": ib.Uniform(-1, 1)})
    assert table.iloc[:, 1:].to_numpy().ravel() == pytest.approx([0, 0.75, 0.25, 1], abs=0.01)
    gap = fitted(pd.DataFrame({"a": [0, 0.1, 0.2, 0.3, 1]}), lambda a: {"u": np.array([np.sin(3 * a)])})
    assert 0.5 < gap.suggest().a < 0.85 and gap.sobol().total[0] == pytest.approx(1, abs=0.01)


def test_steps_along_a_wall(table_4_5):
    soils = pd.DataFrame({"n": [8, 8, 12], "fines": 10, "name": list("ABC")})
    table = table_4_5.along_wall(soils)
    assert table.step[1:].tolist() == pytest.approx([0, 4 * (4.097 - 4.466) / 3 / 6.6]) and table.step_sd[1] < 1e-9
    steps = table_4_5.unevenness(SOIL, caissons=2, caisson_length=15, correlation_length=30, samples=40_000)
    expected = 0.0694 * np.sqrt(2 * (1 - np.exp(-0.5)))
    assert np.sqrt((steps.inputs_only**2).mean()) == pytest.approx(expected, rel=0.015)
    assert ib.plots.wall_displacement(table).patches


def test_many_inputs_are_reduced_to_components():
    rng = np.random.default_rng(0)
    hidden, loadings = rng.normal(size=(8, 2)), rng.normal(size=(2, 10))
    table = pd.DataFrame(hidden @ loadings).add_prefix("x")
    with pytest.raises(ib.InputError, match="--components"):
        fitted(table, lambda *x: {"u": np.array([sum(x)])})
    fit, point = fitted(table, lambda *x: {"u": np.array([sum(x)])}, components=2), table[:3].mean()
    assert float(fit.predict(point).u[0]) == pytest.approx(point.sum())


def test_extrapolation_and_too_few_runs_are_warned_of(quay):
    with pytest.warns(ib.InfrabayesWarning, match="extrapolation: the runs have dr_foundation from 50 to 70"):
        far = quay.history(at="dr_backfill=50,dr_foundation=90")
    assert far.sd.iloc[-1] > 2 * quay.history().sd.iloc[-1] and not quay.audit.warnings
    with pytest.warns(ib.InfrabayesWarning, match="3 runs are too few"):
        assert fitted(GRID.iloc[[0, 2, 7]], wave).predict().u_sd[5, -1] > 0


def test_a_measured_displacement_updates_the_soil(quay):
    with pm.Model() as model:
        mean, sd = quay.forward({"dr_foundation": pm.Normal("dr", 60, 5), "dr_backfill": 50}, "ux", 67)
        pm.Normal("measured", mean, pm.math.sqrt(sd**2 + 0.02**2), observed=-0.55)
    logp, slope = model.compile_logp(mode="FAST_COMPILE"), model.compile_dlogp(mode="FAST_COMPILE")
    for value in (54.0, 60.0):
        row = quay.history("ux", 67, {"dr_backfill": 50, "dr_foundation": value}).iloc[-1]
        expected = stats.norm.logpdf(value, 60, 5) + stats.norm.logpdf(-0.55, row["mean"], np.hypot(row.sd, 0.02))
        assert logp({"dr": value}) == pytest.approx(expected)
        assert slope({"dr": value})[0] == pytest.approx((logp({"dr": value + 1e-4}) - expected) / 1e-4, rel=1e-2)


@pytest.fixture(scope="module")
def runs(field_data):
    table = pd.read_csv(field_data / "quay-wall/runs.csv")
    return table.assign(file=[field_data / "quay-wall" / name for name in table.file])


def test_the_quays_contributions_and_the_trap_of_raw_ru(runs):
    fit = ib.SurrogateModel("paper", modes=3).fit(ib.read_runs(runs, FIELDS))
    assert fit.modes().contribution.tolist() == pytest.approx([0.911, 0.049, 0.018], abs=5e-4)
    for method in ("paper", "auto"):
        with pytest.warns(ib.InfrabayesWarning, match="A few locations dominate.*location 29 of 'ru'"):
            fit = ib.SurrogateModel(method).fit(ib.read_runs(runs, ["ux", "uy", "ru"]))
    assert float(fit.predict().ux[67, -1]) == pytest.approx(-0.449, rel=0.03)


@pytest.mark.parametrize("left_out", [1, 3, 4, 5, 7])
def test_the_quays_centre_and_edges_from_the_other_runs(runs, left_out):
    read, truth = ib.read_runs(runs.drop(left_out), FIELDS), np.load(runs.file[left_out])["ux"]
    auto, paper = (ib.SurrogateModel(name).fit(read).predict(runs.iloc[left_out, 1:]) for name in ("auto", "paper"))
    assert np.linalg.norm(auto.ux - truth) <= 0.5 * np.linalg.norm(paper.ux - truth)
    assert float(auto.ux[67, -1]) == pytest.approx(truth[67, -1], rel=0.06)
    assert (abs(auto.ux - truth) <= 1.645 * auto.ux_sd).mean() >= 0.8


@pytest.mark.parametrize("name", ["quay", "table_4_5"])
def test_a_fit_comes_back_whole_and_reports(request, tmp_path, name):
    fit = request.getfixturevalue(name)
    fit.save(tmp_path / "fit.nc")
    loaded = ib.load(tmp_path / "fit.nc")
    assert loaded.model == fit.model and loaded.predict().equals(fit.predict()) and loaded.idata.equals(fit.idata)
    assert loaded.cross_validation().equals(fit.cross_validation()) and loaded.mode_shapes().equals(fit.mode_shapes())
    assert "next run" in ib.report(loaded, tmp_path / "r.html").read_text(encoding="utf-8")


def test_format_1_still_opens():
    """A fit to simulated runs, with the answers that it gave when it was saved."""
    fit, recorded = ib.load(SAVED / "surrogate-1.nc"), json.loads((SAVED / "surrogate-1.json").read_text())
    history = fit.history("ux", 67, recorded["at"])
    assert history["mean"].tolist() == pytest.approx(recorded["mean"]) and history.sd.tolist() == pytest.approx(
        recorded["sd"]
    )
    assert ib.plots.surrogate_field(fit, "ru_fill").collections


def test_the_command(tmp_path, capsys):
    def run(text):
        with pytest.raises(SystemExit) as stopped:
            main([*text.split(), "--out", str(tmp_path / "out")])
        return stopped.value.code, "".join(capsys.readouterr())

    for number, row in enumerate(GRID.to_numpy()):
        np.savez(tmp_path / f"{number}.npz", **wave(*row))
    GRID.assign(file=[f"{number}.npz" for number in range(9)]).to_csv(tmp_path / "runs.csv", index=False)
    start = f"surrogate {tmp_path / 'runs.csv'} --field u p"
    status, said = run(f"{start} --at n=8,fines=12 --uncertain n=10+-2,fines=10 --limit 1.2 --limit-cov 0.1")
    assert status == 0 and "the probability that its size is above" in said
    with xr.open_dataset(tmp_path / "out/prediction.nc") as found:
        assert found.u.to_numpy() == pytest.approx(wave(8, 12)["u"], abs=0.02) and found.p_sd.shape == (5, 30)
    status, said = run(f"report {tmp_path / 'out/fit.nc'} --at n=30,fines=12 --field p")
    assert status == 0 and "extrapolation" in json.loads((tmp_path / "out/summary.json").read_text())["warnings"][0]
    assert run(f"{start} --at n=8")[0] == run(f"{start} --limit 1")[0] == run(f"{start} --method best")[0] == 2
