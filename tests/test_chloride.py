import json
from pathlib import Path

import mpmath
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import infrabayes as ib
from infrabayes.cli import main
from infrabayes.diagnostics.validation import leave_one_out
from infrabayes.mechanics import corrosion, diffusion
from infrabayes.models.chloride import classical, comparison, observation
from infrabayes.models.chloride.draws import Draws
from infrabayes.models.chloride.exposure import ExposureTarget

SAVED = Path(__file__).parent / "saved"
PROFILES = {"A": [2.0, 1.4, 0.9], "B": [4.5, 3.3, 2.3]}
CASE_1 = {"correlation": comparison.EQUATION_28}
RATINGS = {"rating_table": {"no cracks": [1, 0.9, 0.1, 0], "cracked": [0, 0.1, 0.9, 1]}}


def core(readings, depths=(20, 40, 60), age=30, name="core"):
    return pd.DataFrame({"core": name, "age": age, "depth": depths, "Chloride (kg/m3)": readings})


def pier(table, sampler=None, particles=None, **settings):
    model = ib.ChlorideModel(ib.examples.chloride_pier(), **settings)
    return model.fit(ib.read_cores(table), sampler=sampler, particles=particles, seed=1, progress=False)


def agree(one, other):
    return (abs(one.posterior - other.posterior) < 4.5 * np.hypot(one.mcse, other.mcse)).all()


@pytest.fixture(scope="module")
def survey():
    cores = ib.read_cores(ib.examples.chloride_survey(), group="zone")
    return ib.ChlorideModel(cover={"splash": 70, "deck": 60}, **RATINGS).fit(cores, seed=1, progress=False)


@pytest.fixture(scope="module")
def case_1():
    return pier(core(PROFILES["B"]), **CASE_1, **RATINGS)


def test_log_erfc_far_into_the_concrete():
    depths = np.array([0, 0.3, 5, 30, 1000])
    assert diffusion.log_erfc(depths) == pytest.approx([float(mpmath.log(mpmath.erfc(x))) for x in depths], abs=1e-9)


def test_relations_give_their_published_values():
    assert diffusion.life365_diffusivity(0.42) / diffusion.M2_PER_SECOND == pytest.approx(8.87156e-12, rel=1e-5, abs=0)
    assert (diffusion.paper_diffusivity(0.45), diffusion.jsce_diffusivity(0.45)) == pytest.approx(
        [1.08, 0.89], abs=5e-3
    )
    assert corrosion.paper_cracking_loss(100, 31.8, 0.45) == pytest.approx(22.8, abs=0.05)
    assert corrosion.florida_cracking_loss(50, 25, 50) == pytest.approx(785 * 0.022 * 2**1.8)


def test_corrosion_starts_when_the_profile_reaches_the_threshold():
    age = diffusion.initiation_age(np.array(50.0), np.array(1.5), np.array([6.0, 1.4]), np.array(0.5), 0.4, 10)
    assert 6 * special.erfc(5 / (2 * np.sqrt(0.5 * (10 / age[0]) ** 0.4 * age[0]))) == pytest.approx(1.5)
    assert age[1] >= diffusion.NEVER


@pytest.mark.parametrize(
    ("profile", "settings", "column", "printed"),
    [
        ("A", CASE_1, "prior", "0.103 0.144 0.048 0.102 0.015 0.057"),
        ("A", CASE_1, "posterior", "0.0148 0.034 0.0058 0.017 0.0020 0.008"),
        ("B", CASE_1, "posterior", "0.130 0.305 0.034 0.153 0.0076 0.062"),
        ("B", {"correlation": "independent"}, "posterior", "0.198 0.377 0.065 0.215 0.016 0.099"),
        ("B", CASE_1 | {"errors": "normal"}, "posterior", "0.148 0.289 0.046 0.162 0.011 0.073"),
    ],
)
def test_the_pier_against_six_million_weighted_samples(profile, settings, column, printed):
    """The reference is from separate code, with about 1% of error of its own."""
    table = pier(core(PROFILES[profile]), **settings).reliability([30, 50])
    reference = np.array(printed.split(), float)
    rounding = 0.5 * 10.0 ** np.array([2 - len(text) for text in printed.split()])
    error = np.hypot(table["prior_mcse" if column == "prior" else "mcse"], 0.01 * reference)
    assert (abs(table[column] - reference) <= 3.5 * error + rounding).all()
    assert table.beta.to_numpy() == pytest.approx(stats.norm.isf(table.posterior))


def test_nuts_agrees_with_the_smc_step(case_1):
    by_nuts = pier(core(PROFILES["B"]), sampler="nuts", **CASE_1)
    assert by_nuts.converged and case_1.converged
    for name in ("surface", "diffusivity"):
        draws = [np.log(fit.idata["posterior"][name].values).ravel() for fit in (by_nuts, case_1)]
        # Each has over 1,000 effective draws.
        assert draws[0].mean() == pytest.approx(draws[1].mean(), abs=4 * draws[0].std() * np.sqrt(2 / 1000))
        assert draws[0].std() == pytest.approx(draws[1].std(), rel=4 / np.sqrt(1000))
    assert agree(by_nuts.reliability([30, 50]), case_1.reliability([30, 50]))


def test_campaign_after_campaign_equals_all_at_once(case_1):
    later = core([5.5, 4.0, 3.1], age=45, name="second")
    stepwise, at_once = case_1.update(later), pier(pd.concat([core(PROFILES["B"]), later]), **CASE_1)
    assert len(stepwise.cores.rows) == 6 and len(case_1.cores.rows) == 3
    means = [np.log(fit.idata["posterior"]["surface"].values) for fit in (stepwise, at_once)]
    assert means[0].mean() == pytest.approx(means[1].mean(), abs=4 * means[1].std() * np.sqrt(2 / 1000))
    assert agree(stepwise.reliability([50, 80]), at_once.reliability([50, 80]))


def by_bayes_rule(table, chances):
    """The probability of each limit state at the age of a rating, given it."""
    shares = -np.diff(np.r_[1, table.posterior, 0]) * chances
    return np.cumsum(shares[::-1])[::-1][1:] / shares.sum()


def test_a_rating_updates_by_bayes_rule(case_1):
    rated = case_1.update(ratings={45: "cracked"}).reliability(45)
    expected = by_bayes_rule(case_1.reliability(45), RATINGS["rating_table"]["cracked"])
    assert rated.posterior.to_numpy() == pytest.approx(expected, rel=0.12)
    with pytest.raises(ib.InputError, match="Did you mean 'cracked'"):
        case_1.update(ratings={45: "craked"})


def test_the_eight_cases_and_the_sweep(case_1):
    cases = case_1.error_cases().query("limit_state == 1").set_index("case")
    assert list(cases.index) == list(range(1, 9))
    assert cases.posterior[[1, 5, 6]].to_numpy() == pytest.approx([0.130, 0.198, 0.148], abs=4 * cases.mcse.max())
    assert case_1.error_cases(sizes=[50]).ratio.to_numpy() == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("errors", ["lognormal", "normal"])
def test_the_likelihood_is_a_density_of_the_readings_with_censoring(errors):
    table = core(["3.1", "1.2", "<0.5", "<0.3"], depths=["10-30", "30-50", "60", "85"])
    priors = {"correlation_length": 40, "error_size": 0.4}
    sample = ib.ChlorideModel(ib.examples.chloride_pier(), errors=errors, priors=priors)._prepare(
        ib.read_cores(table), None
    )
    values = {"surface": 5.0, "penetration": 42.0, "background": 0.0} | priors
    means = [integrate.quad(lambda z: 5 * special.erfc(z / 42) / 20, top, top + 20)[0] for top in (10, 30)]
    scale = np.log if errors == "lognormal" else np.asarray
    residuals = scale([3.1, 1.2, 0.5, 0.3]) - scale([*means, *5 * special.erfc(np.array([60, 85]) / 42)])
    depths = np.array([20, 40, 60, 85])
    covariance = 0.16 * np.exp(-abs(depths[:, None] - depths) / 40)
    gain = covariance[2:, :2] @ np.linalg.inv(covariance[:2, :2])
    below = stats.multivariate_normal(gain @ residuals[:2], covariance[2:, 2:] - gain @ covariance[:2, 2:])
    expected = stats.multivariate_normal(cov=covariance[:2, :2]).logpdf(residuals[:2]) + below.logcdf(residuals[2:])
    expected -= np.log(3.1 * 1.2) * (errors == "lognormal")
    assert observation.log_likelihood(sample, values, sample.readings) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("settings", [CASE_1, {"errors": "normal"}, {"correlation": "independent"}])
def test_the_smc_target_equals_the_pymc_model(settings):
    model = ib.ChlorideModel(ib.examples.chloride_pier(), **settings)
    cores = ib.read_cores(pd.concat([core(PROFILES["A"]), core([4.0, 2.5], [20, 60], 40, "second")]))
    graph, target = model.build(cores), ExposureTarget(model._prepare(cores, None))
    points = np.random.default_rng(0).standard_normal((3, len(target.priors)))
    for row, expected in enumerate(target.evaluate(points, 2)[1].sum(axis=1)):
        given = {graph[name]: target.values(points)[name][row] for name in target.priors}
        assert graph["chloride"].eval(given, on_unused_input="ignore", mode="FAST_COMPILE") == pytest.approx(expected)


def test_the_survey_likelihood_equals_the_pymc_model_with_censored_scores_integrated_out():
    cores = ib.read_cores(core(["5", "6.5", "2", "<0.2"], ["0-6", "6-20", "20-40", "60-80"]))
    model = ib.ChlorideModel(priors={"surface_spread": 1, "surface": 8})
    graph, sample = model.build(cores), model._prepare(cores, None)
    shared = {"skin_loss": 0.5, "skin_depth": 5, "error_size": 0.3, "front_error": 0.7, "correlation_length": 25}
    own = {"background": 0.1, "core_diffusivity": 0.3, "core_surface_offset": 0, "core_skin_score": 0}
    given = {graph[name]: float(value) for name, value in shared.items()}
    given |= {graph[name]: np.array([value], float) for name, value in own.items()}
    scores = np.linspace(-25, 25, 201)
    terms = [graph["chloride"].eval(given | {graph["censored_score"]: [x]}, mode="FAST_COMPILE") for x in scores]
    expected = np.log(np.trapezoid(np.exp(terms) * stats.norm.pdf(scores, 0, 3), scores))
    values = shared | {"surface": 8, "background": 0.1, "penetration": 60}
    assert observation.log_likelihood(sample, values, sample.readings) == pytest.approx(expected, abs=1e-5)


def test_a_survey_recovers_its_truth(survey):
    table = survey.parameters().set_index(["group", "parameter"])
    assert survey.converged and not survey.audit.warnings
    for key, truth in {("splash", "surface"): 9, ("deck", "surface"): 3.5, ("", "error_size"): 0.2}.items():
        # 90% intervals, widened to about 99.9%.
        assert abs(np.log(table["median"][key] / truth)) < np.log(table.upper[key] / table.lower[key])
    paces = survey.core_parameters().groupby("group").diffusivity.median()
    assert np.log(paces[["splash", "deck"]].to_numpy()) == pytest.approx(np.log([0.2, 0.12]), abs=3 * 0.35 / 6**0.5)
    assert survey.predicted()[["core", "depth"]].values.tolist() == [["S2", 30]]


def test_a_surveys_probabilities_equal_plain_simulation(survey):
    rng, draws = np.random.default_rng(0), survey.idata["posterior"].to_dataset().sel(group="splash")
    value = {name: np.tile(draws[name].values.ravel(), 50) for name in draws if draws[name].ndim == 2}
    count = len(value["surface"])
    surface = value["surface"] * rng.lognormal(0, value["surface_spread"])
    pace = value["diffusivity"] * rng.lognormal(0, value["diffusivity_spread"]) * (10 / 60) ** value["ageing"]
    at_bar = value["background"] + surface * special.erfc(rng.normal(70, 8, count) / (20 * np.sqrt(pace * 60)))
    plain = (at_bar > 2.03 * ib.LogNormal(1, 0.375).at_score(rng.standard_normal(count))).mean()
    row = survey.reliability(60).query("group == 'splash' and limit_state == 1").iloc[0]
    assert row.posterior == pytest.approx(plain, abs=4 * np.hypot(row.mcse, np.sqrt(plain / count)))


def test_lives_small_probabilities_and_what_matters(survey):
    table = survey.reliability()
    resolved = table[table.posterior >= 1e-6]
    assert table.posterior.min() > 0 and resolved.posterior.min() < 1e-5
    # In the first years the risk is that of a high background, which only a few of the posterior's draws have.
    rough = resolved.mcse > 0.1 * resolved.posterior
    assert rough.mean() < 0.1 and not rough[resolved.age >= 25].any()
    life = survey.service_life(2.0).query("group == 'splash' and limit_state == 2").iloc[0]
    row = survey.reliability(life.life).query("group == 'splash' and limit_state == 2").iloc[0]
    assert row.beta == pytest.approx(2, abs=0.01) and life.remaining == life.life - 25
    shares = survey.importance().query("group == 'splash'").set_index("variable")
    assert shares.share.sum() == pytest.approx(1) and shares["shift"].diffusivity > 0 > shares["shift"].cover_error


def test_leaving_out_a_core_equals_refitting_without_it():
    table = pd.concat(
        [core(np.array(PROFILES["B"]) * k, name=f"c{k}") for k in (0.8, 0.9, 0.95, 1, 1.05, 1.15)], ignore_index=True
    )
    whole, rest = pier(table), pier(table[3:])
    pointwise = comparison.core_log_likelihood(Draws(whole._sample, whole.idata))
    refitted = comparison.core_log_likelihood(Draws(whole._sample, rest.idata))[:, 0]
    elpd, pareto_k = leave_one_out(pointwise)
    assert elpd[0] == pytest.approx(np.log(np.exp(refitted).mean()), abs=0.06) and pareto_k.max() < 0.7


def test_the_comparison_finds_the_errors_that_were_simulated():
    rng, depths = np.random.default_rng(0), np.array([15, 35, 55, 75, 95])
    errors = rng.multivariate_normal(np.zeros(5), 0.23**2 * np.exp(-abs(depths[:, None] - depths) / 130), 6)
    table = pd.concat(
        core(9 * special.erfc(depths / 55) * np.exp(error), depths, name=f"c{k}") for k, error in enumerate(errors)
    )
    ranked = pier(table, particles=1000).compare_errors(progress=False)
    assert tuple(ranked.iloc[0, :2]) == ("lognormal", "correlated") and (ranked.difference[1:] < -5).all()


def test_replicate_cores_give_the_size_and_length():
    rng, depths = np.random.default_rng(0), np.arange(10, 70, 10)
    errors = rng.multivariate_normal(np.zeros(6), 0.23**2 * np.exp(-abs(depths[:, None] - depths) / 40), 400)
    table = pd.concat(core(np.exp(2 - depths / 30 + error), depths, name=f"c{k}") for k, error in enumerate(errors))
    found = classical.replicates(ib.read_cores(table), 0)
    assert found.error_size == pytest.approx(0.23, rel=4 / np.sqrt(2 * 800))
    assert found.correlation_length == pytest.approx(40, rel=0.25)
    assert ib.plots.replicate_correlation(found).lines and ib.plots.replicate_scatter(found).lines


def test_astm_least_squares(field_data):
    fit = classical.least_squares(ib.read_cores(field_data / "chloride-astm/profile.csv"), 0.085).iloc[0]
    assert fit.surface == pytest.approx(0.60484, abs=1e-5)
    assert fit.diffusivity / diffusion.M2_PER_SECOND == pytest.approx(4.8593e-13, rel=1e-4, abs=0)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"cuver": 50}, "Did you mean 'cover'"),
        ({"cover": 0.05}, "from 5 to 500 mm"),
        ({"relation": "jsce"}, "needs water_cement"),
        ({"priors": {"x3": 1.0}}, "without an .exposure. has no parameter"),
        ({"priors": {"diffusivity": 1e-12}}, "cm² a year"),
        ({"correlation": [[1, 2], [2, 1]]}, "positive definite"),
        ({"correlation": [[1, 0.5], [0.5, 1]]}, "for 2 depths"),
        ({"cover": 50, "threshold": 0.4, "threshold_unit": "% cement"}, "--cement-content"),
        ({"cover": 50, "threshold": 900}, "--threshold-unit"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(ib.InputError, match=message):
        ib.ChlorideModel(**settings).fit(ib.read_cores(core(PROFILES["A"])))


@pytest.mark.parametrize("name", ["survey", "case_1"])
def test_a_fit_comes_back_whole_and_reports(request, tmp_path, name):
    fit = request.getfixturevalue(name)
    fit.save(tmp_path / "fit.nc")
    loaded = ib.load(tmp_path / "fit.nc")
    assert loaded.model == fit.model and loaded.idata.equals(fit.idata)
    for answer in ("reliability", "predicted", "fitted", "parameters"):
        pd.testing.assert_frame_equal(getattr(loaded, answer)(), getattr(fit, answer)())
    assert "threshold of 2.03 kg/m3" in ib.report(loaded, tmp_path / "r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("kind", ["survey", "pier"])
def test_format_1_still_opens(kind):
    """Each file is a small fit to simulated data, with the answers that it gave when it was saved."""
    fit, recorded = ib.load(SAVED / f"chloride-{kind}-1.nc"), json.loads((SAVED / "chloride-1.json").read_text())[kind]
    assert fit.core_parameters().diffusivity.tolist() == pytest.approx(recorded["diffusivity"])
    table = fit.reliability(60)
    assert (abs(table.posterior - recorded["posterior"]) <= 6 * table.mcse).all()


def test_the_command_on_a_single_core_in_inches(write, tmp_path, capsys):
    rows = "0-0.25,6\n0.25-0.75,9.5\n0.75-1.25,\n1.25-1.75,1.9\n1.75-2.25,2.1\n2.25-3,0\n"
    arguments = f"chloride {write('Depth (in),Cl (lb/yd3)\n' + rows)} --years 20 --out {tmp_path} --detection-limit 0.3"
    with pytest.raises(SystemExit) as stopped:
        main(f"{arguments} --cover 60 --threshold 1.2 --background 0.1".split())
    assert stopped.value.code == 0 and "threshold of 1.2 lb/yd3" in capsys.readouterr().out
    predicted, table = pd.read_csv(tmp_path / "predicted.csv").iloc[0], pd.read_csv(tmp_path / "reliability.csv")
    assert predicted.depth == 1 and predicted.lower < predicted["median"] < predicted.upper
    assert 1.9 < predicted["median"] < 9.5
    assert list(table)[:7] == ["group", "age", "limit_state", "prior", "posterior", "mcse", "beta"]
    assert json.loads((tmp_path / "summary.json").read_text())["checks_passed"]
