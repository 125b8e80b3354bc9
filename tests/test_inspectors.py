import itertools

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import simulation
from scipy import special, stats

import infrabayes as ib
from infrabayes.data.improvements import recut
from infrabayes.models.deterioration.density import Density
from infrabayes.models.deterioration.likelihood import Parameters
from infrabayes.models.deterioration.misreading import confusion
from infrabayes.models.deterioration.sample import prepare

ERRORS = (0.03, 0.15), (0.15, 0.03)


def read(table, **options):
    return ib.read_inspections(table, **{"grades": "1,2,3,4"} | options)


@pytest.fixture(scope="module")
def survey():
    return simulation.surveyed(1, assets=600, errors=ERRORS)


@pytest.fixture(scope="module")
def fit(survey):
    return ib.DeteriorationModel(["load"], inspector_error=True).fit(read(survey.table), seed=1, progress=False)


def test_likelihood_equals_msm():
    """-2 log L of msm 1.7 in R, with `fixedpars`, these rates, this `ematrix` and these `initprobs`."""
    table = simulation.surveyed(0, assets=120, errors=((0.03, 0.05),)).table.drop(columns="inspector")
    sample = prepare(ib.DeteriorationModel(["load"], pooled=True, inspector_error=True), read(table))
    slopes, (centre, scale) = np.array([0.3, 0.2, -0.1]), sample.design.columns.loc[1, ["centre", "scale"]]
    table = np.array([np.log(simulation.HAZARDS) + slopes * centre, slopes * scale])
    parameters = Parameters(table, confusion(np.array([0.07]), np.array([0.12]), 3), np.array([[0.4, 0.3, 0.2, 0.1]]))
    density = Density(sample)
    assert -2 * density.integrate(parameters, np.inf)[0] @ density.repeats == pytest.approx(1443.488663411, abs=1e-6)


def test_fast_path_equals_the_pymc_model():
    survey, rng = simulation.surveyed(2, assets=12, errors=ERRORS, picked=0.3), np.random.default_rng(0)
    model, inspections = (
        ib.DeteriorationModel(["load"], inspector_error=True),
        read(survey.table, repairs=survey.repairs),
    )
    sample, graph = prepare(model, inspections), model.build(inspections)
    logp = pm.model.transform.conditioning.remove_value_transforms(graph).compile_logp(mode="FAST_COMPILE")
    density, units, differences = Density(sample), np.arange(len(sample.units)), []
    for _ in range(3):
        point = density.start + rng.normal(0, 0.5, len(density.start))
        phi, logits, epsilon = np.exp(point[6]), point[7:], rng.gamma(3, 1 / 3, (len(units), 1))
        good, bad, initial = sample.misreading.chances(logits)
        shares = special.expit(logits)
        # From logits to shares, and from each share of what is left to the chances of first states.
        jacobian = np.log(phi) + np.log(shares * (1 - shares)).sum() + np.log(1 - initial.cumsum(1)[:, :-2]).sum()
        fast = density.likelihood.values(density.parameters(point), units, epsilon).sum() + density.log_prior(point)
        values = {"too_good": good, "too_bad_otherwise": bad / (1 - good), "first_state": initial}
        plain = logp({"beta_scaled": point[:6], "phi": phi, "epsilon": epsilon[:, 0], **values})
        differences.append(plain - fast + jacobian - stats.gamma.logpdf(epsilon, phi, scale=1 / phi).sum())
    assert np.ptp(differences) < 1e-8


def test_errors_and_lives_are_recovered_where_the_plain_model_is_biased(survey, fit):
    assert fit.converged and fit.check().verdict.iloc[-1] == "pass"
    errors = fit.inspector_errors()
    assert errors.inspector.tolist() == list("AABB")
    assert (abs(errors["mean"] - np.ravel(ERRORS)) < errors.upper - errors.lower).all()  # 3.3 standard deviations
    with pytest.warns(ib.InfrabayesWarning, match="try --inspector-error"):
        plain = ib.DeteriorationModel(["load"]).fit(read(survey.table), seed=1, progress=False)
    truth, ours, theirs = (1 / simulation.HAZARDS).sum(), fit.life().iloc[-1], plain.life().iloc[-1]
    assert abs(ours["median"] - truth) < ours.upper - ours.lower
    assert truth - theirs["median"] > theirs.upper - theirs.lower
    assert "--inspector-error" in repr(read(survey.table)) and "--inspector-error" not in repr(fit.audit)


def test_a_forecast_starts_from_the_true_state(survey, fit):
    rows = survey.table.groupby("asset").filter(lambda rows: rows.state.tolist()[-3:] == [2, 2, 3]).head(8)
    name, posterior = str(rows.asset.iloc[0]), fit.idata.posterior.to_dataset().stack(k=["chain", "draw"])
    expected = []
    for k in range(0, 4000, 20):
        draw, chances = posterior.isel(k=k), None
        hazards = np.exp(draw.beta.values.reshape(3, 2) @ [1, rows.load.iloc[0]]) * float(
            draw.epsilon.sel(term=f"{name}#0")
        )
        for row, years in zip(rows.itertuples(), rows.time.diff(), strict=True):
            chances = draw.first_state.values[0] if chances is None else chances @ simulation.matrix(hazards, years)
            good, bad = (draw[error].sel(inspector=row.inspector).values for error in ("too_good", "too_bad"))
            chances = chances * confusion(good, bad, 3)[:, row.state - 1]
        expected.append(chances / chances.sum() @ simulation.matrix(hazards, 2018 - rows.time.iloc[-1]))
    found = fit.forecast(2018).query("asset == @name")
    np.testing.assert_allclose(found.probability, np.mean(expected, axis=0), atol=4 * 0.5 / 1000**0.5)
    assert found.probability.iloc[1] > 0.01 and found.probability_read.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("states", "terms"),
    [("2122", "0000"), ("33112", "00111"), ("23122", "00000"), ("2412", "0011"), ("4321", "0001"), ("31", "01")],
)
def test_small_improvements_are_noise_and_large_ones_are_repairs(states, terms):
    table = pd.DataFrame({"asset": "A", "time": range(2000, 2000 + len(states)), "state": list(states)})
    plain = read(table)
    cut = recut(plain, misread=True)
    assert "".join(map(str, cut.records.term)) == terms and len(cut.pairs) == len(states) - 1 - int(terms[-1])
    assert len(cut.repairs) == len(cut.audit.entries) == int(terms[-1])
    again = recut(cut, misread=False)
    pd.testing.assert_frame_equal(again.records, plain.records)
    pd.testing.assert_frame_equal(again.repairs, plain.repairs)


def test_the_rule_for_improvements_outlasts_inspector_error():
    dropped = read(pd.DataFrame({"asset": "A", "time": range(2000, 2004), "state": list("2122")}), improvements="drop")
    assert recut(recut(dropped, misread=True), misread=False).repairs.empty


def test_every_history_has_a_likelihood():
    histories = enumerate(itertools.product(range(1, 6), repeat=4))
    table = pd.DataFrame([(k, 2000 + t, s) for k, states in histories for t, s in enumerate(states)])
    inspections = read(table.set_axis(["asset", "time", "state"], axis=1), grades="1,2,3,4,5")
    density = Density(prepare(ib.DeteriorationModel(inspector_error=True), inspections))
    assert np.isfinite(density(density.start)[0])


def test_it_is_saved_and_reported(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = ib.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.remaining_life(), fit.remaining_life())
    assert "one state too good" in ib.report(loaded, tmp_path / "r.html").read_text(encoding="utf-8")


def test_without_it_there_are_no_errors_to_show(pooled_fit):
    with pytest.raises(ib.InputError, match="--inspector-error"):
        pooled_fit.inspector_errors()
