import itertools
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from peers import numpy_enumeration
from scipy import integrate, special, stats

import infrabayes as ib
from infrabayes.cli import main
from infrabayes.mechanics import averaging, slopes
from infrabayes.models.staging import physics
from infrabayes.models.staging.losses import Outlook, believe
from infrabayes.models.staging.physics import Plan
from infrabayes.models.staging.space import Space

SAVED = Path(__file__).parent / "saved"
PAPER = {
    "embankment": {"height": 10.0, "unit_weight": 17.0, "stability_number": 0.181},
    "ground": {"prior_mean": 20.0, "prior_sd": 5.0, "scatter": 5.0, "effective_stress": 100.0}
    | {"gain": "proportional", "strength_ratio": 0.2, "consolidated_share": 0.5},
    "plans": {"max_stages": 4, "lift_step": 0.5, "min_lift": 1.0, "waits": [0.2, 0.4, 1.0]}
    | {"sample_sizes": [30, 50, 80, 120, 170]},
    "costs": {"failure": 800, "delay": 1000, "sample": 2, "alternative": 10000},
    "analysis": {"method": "exact"},
}
GAINS = ["proportional", "additive"]


def model(**sections):
    return ib.StagingModel(PAPER, **sections)


def strengths(values, **columns):
    return ib.read_strengths(pd.DataFrame({"cu": values, **columns}))


def fitted(mean, count, **sections):
    return model(**sections).fit(strengths(np.full(count, mean)), seed=0)


def block(row):
    ground = {name: 10 * getattr(row, name) for name in ("prior_mean", "prior_sd", "scatter")}
    return {"ground": ground | {"gain": GAINS[row.case - 1]}, "analysis": {"method": "paper"}}


def test_table_2_sample_sizes_and_risks():
    """Matsuo and Asaoka's Table 2, which is in t/m²."""
    table = pd.read_csv(Path(__file__).parent / "reference/staging-designs.csv")
    found = pd.DataFrame([model(**block(row)).fit(seed=0).summary() for row in table.itertuples()])
    assert len(table) == 14 and found.best_sample_size.tolist() == table.best_sample_size.tolist()
    assert found.bayes_risk.tolist() == pytest.approx(table.bayes_risk.tolist(), rel=0.01)


def test_table_2_plans():
    table = pd.read_csv(Path(__file__).parent / "reference/staging-plans.csv", dtype={"lifts": str, "waits": str})
    sound = table[table.note.isna()].fillna("")
    assert len(sound) == 94
    for row in sound.itertuples():
        lifts, waits, per_cent = (np.array(text.split(), float) for text in (row.lifts, row.waits, row.failure_percent))
        fit = fitted(10 * row.sample_mean, row.sample_size, **block(row))
        printed, best = fit.plan(lifts, waits), fit.plan().attrs["expected_loss"]
        assert 100 * printed.failure_probability.to_numpy() == pytest.approx(per_cent, abs=0.15, rel=0.1)
        assert best - 1e-4 <= printed.attrs["expected_loss"] <= max(1.02 * best, best + 2)


@pytest.mark.parametrize("deadline", [None, 0.7])
@pytest.mark.parametrize("gain", GAINS)
@pytest.mark.parametrize("method", ["paper", "exact"])
def test_the_search_equals_exhaustive_enumeration(method, gain, deadline):
    changes = {"ground": {"gain": gain}, "analysis": {"method": method}, "plans": {"deadline": deadline or 99}}
    design, settings = model(**changes)._design, {name: keys | changes.get(name, {}) for name, keys in PAPER.items()}
    space = Space(design)
    for mean, sd in itertools.product(np.arange(12, 34, 0.7), (0.05, 0.5, 4)):
        every = np.sort(np.concatenate([loss.ravel() for *_, loss in numpy_enumeration.losses(settings, mean, sd)]))
        belief = believe(design, np.array([[mean]]), np.array([sd]), np.ones(1))
        found = [Outlook(design, belief, plan).loss[0] for plan in space.best(design, belief, 5)]
        assert len(every) == space.count == 13_417 and found == pytest.approx(every[:5], rel=1e-7, abs=1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_the_search_on_odd_designs(seed):
    """Uneven waits and heights, drains, model error, a mixture of strengths, a deadline, and lifts already placed."""
    rng, design = np.random.default_rng(seed), ib.examples.staged_fill()
    waits, built = rng.integers(2, 120, 2).tolist(), {"lifts": [2.7], "waits": [5.0]} if seed % 3 else {}
    design = ib.StagingModel(
        design,
        embankment={"height": 7.3, "stability_number": 0.18},
        ground={"gain": GAINS[seed % 2], "effective_stress": 70, "model_error": 0.1 * (seed % 4 < 2)},
        plans={"waits": waits, "lift_step": 0.8, "min_lift": 0.8, "deadline": 170},
        analysis={"method": "paper" if seed > 8 else "exact"},
        construction=built,
    )._design
    space, every = Space(design), []
    belief = believe(design, rng.uniform(17, 22) + np.array([[0, 1.0]]), np.array([0.6, 1.2]), np.array([0.7, 0.3]))
    for count, first in itertools.product(range(3 if built else 4), [0, *waits] if built else [0]):
        for heights in itertools.combinations(space.heights[1:-1], count):
            lifts = np.diff([space.heights[0], *heights, 7.3])
            for some in itertools.product(waits, repeat=count):
                plan = Plan((*built.get("lifts", ()), *lifts), (*[5.0 + first] * bool(built), *some))
                if lifts.min() > 0.799 and sum(plan.waits) <= 170:
                    every.append(Outlook(design, belief, plan).loss[0])
    assert Outlook(design, belief, space.best(design, belief)[0]).loss[0] == pytest.approx(min(every), rel=1e-4)


def build(plan, strength, error, gain):
    """Place the lifts one by one, and return each site's loss and whether it slipped."""
    loss, going, ages, height = np.zeros(len(strength)), np.ones(len(strength), bool), np.zeros(0), 0.0
    for stage, (lift, wait) in enumerate(zip(plan.lifts, [*plan.waits, 0], strict=True)):
        stress, height = 0.5 * 17 * numpy_enumeration.degree(ages) @ plan.lifts[:stage], height + lift
        now = strength * (1 + stress / 100) if gain == "proportional" else strength + 0.2 * stress
        slips = going & (error * now / (0.181 * 17 * height) < 1)
        going, ages = going & ~slips, np.r_[ages, 0] + wait
        loss += slips * (800 * height + 2000 + 10000) + going * 1000 * wait
    return loss, ~going


@pytest.mark.parametrize(
    "ground",
    [
        {"gain": "proportional"},
        {"gain": "additive", "model_error": 0.08},
        {"gain": "proportional", "model_error": 0.08, "correlation": "full", "scatter": 1.5},
    ],
)
def test_the_bayes_risk_equals_simulated_testing_and_construction(ground):
    fit, rng, count = model(ground=ground, plans={"sample_sizes": [12]}).fit(seed=0), np.random.default_rng(0), 400_000
    truth, scatter, cov = rng.normal(20, 5, count), ground.get("scatter", 5), ground.get("model_error", 0)
    means = truth + rng.normal(0, scatter, (count, 12)).mean(axis=1)
    truth += rng.normal(0, scatter, count) * (ground.get("correlation") == "full")
    error, loss = rng.lognormal(-np.log1p(cov**2) / 2, np.sqrt(np.log1p(cov**2)), count), np.full(count, 10000.0)
    for row in fit.policy().query("lifts != 'alternative'").itertuples():
        plan = Plan(*(tuple(map(float, text.split())) for text in (row.lifts, row.waits)))
        chosen = (means > row.from_mean) & (means <= row.to_mean)
        loss[chosen] = build(plan, truth[chosen], error[chosen], ground["gain"])[0]
    summary = fit.summary()
    assert summary.bayes_risk == pytest.approx(24 + loss.mean(), abs=4 * loss.std() / np.sqrt(count))
    assert 0 < summary.value_of_sample_information < summary.value_of_perfect_information


def test_the_bayes_risk_equals_enumeration_at_every_sample_mean():
    error, scores = 25 / 30, np.linspace(-5, 5, 501)
    sd, means = np.sqrt(25 * error / (25 + error)), 20 + 25 / np.sqrt(25 + error) * scores
    least = [min(10000, *(loss.min() for *_, loss in numpy_enumeration.losses(PAPER, mean, sd))) for mean in means]
    expected = 60 + np.trapezoid(least * stats.norm.pdf(scores), scores)
    assert model().fit(seed=0).sampling().bayes_risk[0] == pytest.approx(expected, rel=5e-4)


def test_planning_again_given_that_the_lifts_stood():
    first = fitted(19.5, 8, ground={"model_error": 0.05, "gain": "additive"})
    later, rng = first.update(lifts=[6], waits=[0.2]), np.random.default_rng(0)
    table, shrinkage = later.plan(), 25 / (25 + 25 / 8)
    truth = rng.normal(20 - 0.5 * shrinkage, np.sqrt(shrinkage * 25 / 8), 400_000)
    error = ib.LogNormal(1, 0.05).at_score(rng.standard_normal(len(truth)))
    stood = error * truth > 0.181 * 17 * 6
    loss, slipped = build(Plan(tuple(table.lift), tuple(table.wait[:-1])), truth[stood], error[stood], "additive")
    assert table.placed.tolist()[:2] == [True, False] and table.failure_probability[0] == 0 and table.lift.sum() == 10
    assert table.attrs["expected_loss"] == pytest.approx(loss.mean() - 200, abs=4 * stats.sem(loss))
    assert table.cumulative_probability.iloc[-1] == pytest.approx(slipped.mean(), abs=4 * stats.sem(slipped))
    assert table.safety_factor[0] == pytest.approx(truth[stood].mean() / (0.181 * 17 * 6), rel=1e-3)


def test_tests_under_the_fill_have_its_gain_taken_off():
    gain = 1 + 17 * 6 * numpy_enumeration.degree(np.array(0.4)) / 100
    later = fitted(21, 10).update(strengths(np.full(10, 21 * gain)), lifts=[6], waits=[0.4])
    pd.testing.assert_frame_equal(later.parameters(), fitted(21, 20).parameters())
    pd.testing.assert_frame_equal(later.update(lifts=[6, 2], waits=[0.4, 0.1]).parameters(), later.parameters())


def test_weak_ground_gets_the_other_method_and_the_safest_plan():
    plan = fitted(14, 50).plan()
    assert not plan.attrs["recommended"] and plan.wait.tolist() == [1, 1, 1, 0]


def test_model_error_keeps_many_tests_from_false_certainty():
    chances = [fitted(20, 5000, ground={"model_error": cov}).plan([5, 5], [1]).iloc[0] for cov in (0, 0.1)]
    expected = special.ndtr(ib.LogNormal(1, 0.1).score(1 / chances[1].safety_factor))
    assert chances[0].failure_probability < 1e-100 and chances[1].failure_probability == pytest.approx(expected, 0.05)


def test_the_closed_form_equals_the_pymc_model_and_dense_algebra():
    rng, depths, borings = np.random.default_rng(0), np.arange(9.0), np.array(list("AAAABBBCD"))
    values = rng.normal(18 + depths, 4)
    ground = {"trend": {"mean": 0.5, "sd": 2}, "boring_correlation": 0.4, "depth_range": [0, 10]}
    declared = model(ground=ground, plans={"tests_per_boring": 3})
    tests = strengths(values, depth=depths, boring=borings)
    covariance = 25 * (0.6 * np.eye(9) + 0.4 * (borings[:, None] == borings))
    design = np.c_[np.ones(9), declared.fit(tests)._tests.offset]
    spread = np.linalg.inv(design.T @ np.linalg.solve(covariance, design) + np.diag([1 / 25, 1 / 4]))
    centre = spread @ (design.T @ np.linalg.solve(covariance, values) + [20 / 25, 0.5 / 4])
    logp = declared.build(tests).compile_logp(mode="FAST_COMPILE")
    points = rng.normal([20, 1], 1, (3, 2))
    gaps = [
        logp({"mean_strength": m, "trend": b}) - stats.multivariate_normal.logpdf([m, b], centre, spread)
        for m, b in points
    ]
    table = declared.fit(tests, seed=0).parameters().set_index("parameter")
    assert np.ptp(gaps) < 1e-9
    assert table.upper.mean_strength == pytest.approx(stats.norm.ppf(0.95, centre[0], spread[0, 0] ** 0.5), abs=1e-6)
    assert table["median"].trend == pytest.approx(centre[1], abs=5 * (spread[1, 1] / 4000) ** 0.5)


def test_censoring_and_an_unknown_scatter_against_quadrature(tmp_path):
    values = [17, 25, 21, 14, 23, 19, 27, 22]
    fit = model(ground={"scatter": {"lower": 2, "upper": 12}}).fit(
        strengths([*values, ">28", ">28", "<12"]), seed=0, progress=False
    )
    means, scores = np.meshgrid(np.linspace(8, 34, 1301), np.linspace(-5, 5, 201))
    each = stats.norm(means, ib.LogNormal.between(2, 12).at_score(scores))
    density = stats.norm.pdf(means, 20, 5) * stats.norm.pdf(scores) * each.sf(28) ** 2 * each.cdf(12)
    below = integrate.cumulative_trapezoid(
        (density * np.prod([each.pdf(x) for x in values], axis=0)).sum(axis=0), initial=0
    )
    expected = np.interp(0.181 * 17 * 6, means[0], below / below[-1])
    # A thousand conditional probabilities are averaged, each with a COV of about a half.
    assert fit.converged and fit.plan([6, 4], [1]).failure_probability[0] == pytest.approx(expected, rel=0.08)
    fit.save(tmp_path / "fit.nc")
    loaded = ib.load(tmp_path / "fit.nc")
    assert loaded.model == fit.model and loaded.idata.equals(fit.idata) and loaded.plan().equals(fit.plan())


@pytest.mark.parametrize(
    ("angle", "depth", "number"), [(90, 0, 0.261), (75, 0, 0.219), (60, 2, 0.191), (30, 1, 0.172), (30, 150, 0.181)]
)
def test_taylors_stability_numbers(angle, depth, number):
    assert slopes.critical_circle(angle, depth).stability_number == pytest.approx(number, abs=6e-4)


def least_safety_factor(height, run, strength):
    """By slices, over a grid of circles that pass beneath the toe."""
    least = np.inf
    for x, y, depth in itertools.product(
        np.linspace(0, run, 15), height * np.linspace(1, 3, 15), np.arange(0.1, 9, 0.2)
    ):
        angles = np.linspace(-np.pi / 2, np.pi / 2, 1001)
        along, level = x + (y + depth) * np.sin(angles), y - (y + depth) * np.cos(angles)
        cover = (np.clip(along / run, 0, 1) * height - level).clip(0)
        driving = 17 * (cover * np.sin(angles) * np.cos(angles)).sum()
        least = min(least, (strength(np.maximum(-level, 0)) * (cover > 0)).sum() / driving)
    return least


def test_strength_that_rises_with_depth_gives_a_shallow_slip():
    depths = np.tile(np.arange(0.5, 20), 10)
    ground = {"clay_depth": 20, "trend": {"mean": 0, "sd": 3}, "scatter": 0.5}
    declared = model(embankment={"height": 6, "stability_number": None, "slope_angle": 26.565}, ground=ground)
    plan = declared.fit(strengths(8 + 1.8 * depths, depth=depths)).plan([3, 3], [1e-9])
    truths = [least_safety_factor(height, 2 * height, lambda z: 8 + 1.8 * z) for height in (3, 6)]
    assert plan.safety_factor[0] == pytest.approx(truths[0], rel=0.03)
    assert 0.8 * truths[1] < plan.safety_factor[1] < truths[1]


@pytest.mark.parametrize("length", [0.5, 5, 500])
def test_averaging_along_a_flat_arc_is_vanmarckes(length):
    ratio = 20 / length
    expected = 2 * (ratio - 1 + np.exp(-ratio)) / ratio**2
    assert averaging.arc_variance_ratio(1e5, 1e-4, 0, length, 1) == pytest.approx(expected, rel=1e-3)


def test_waits_in_days_equal_their_time_factors():
    days = 365.25 * 25 / 2
    changes = {"ground": {"cv": 2, "drainage_length": 5}, "costs": {"delay": 1000 / days}}
    timed = fitted(20, 50, **changes, plans={"waits": [0.2 * days, 0.4 * days, days]}).plan()
    assert timed.attrs["expected_loss"] == pytest.approx(fitted(20, 50).plan().attrs["expected_loss"], rel=1e-6)
    drained, n = model(drains={"spacing": 2, "ch": 3, "diameter": 0.05})._design, 2.1 / 0.05
    barron = np.exp(-8 * 3 * 100 / 365.25 / 2.1**2 / (np.log(n) - 0.75))
    assert physics.pending(drained, 100) == pytest.approx(barron, rel=3e-3)


def test_tests_that_contradict_the_design_are_warned_of():
    depths = np.tile(np.arange(8.0), 5)
    values = np.random.default_rng(0).normal(60 + 5 * depths + np.repeat([-30, 20, 0, -15, 25], 8), 4)
    checks = model().fit(strengths(values, depth=depths, boring=np.repeat(list("ABCDE"), 8)), seed=0).check()
    assert checks.verdict.tolist() == ["warn"] * 4
    assert (
        not ib.StagingModel(ib.examples.staged_fill()).fit(ib.read_strengths(ib.examples.vane_tests())).audit.warnings
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ground": {"scater": 5}}, "ground: has no key 'scater'. Did you mean 'scatter'"),
        ({"ground": {"prior_sd": -1}}, "ground prior_sd: .*greater than 0"),
        ({"ground": {"effective_stress": None}}, "needs effective_stress"),
        ({"ground": {"trend": 1}}, "depth_range"),
        ({"plans": {"min_lift": 11}}, "min_lift is more than"),
        ({"plans": {"waits": []}}, "plans waits"),
        ({"plans": {"max_stages": 12, "lift_step": 0.1, "min_lift": 0.1}}, "plans, and the limit is 100,000,000,000"),
        ({"plans": {"lift_step": 1e-9}}, "limit is 200"),
        ({"construction": {"lifts": [6, 4], "waits": [1, 1]}}, "nothing is left"),
        ({"construction": {"lifts": [6]}}, "one of waits"),
    ],
)
def test_an_impossible_design_is_named(changes, message):
    with pytest.raises(ib.InputError, match=message):
        model(**changes)


def test_format_1_still_opens():
    """A fit to simulated data, with the answers that it gave when it was saved."""
    fit, recorded = ib.load(SAVED / "staging-1.nc"), json.loads((SAVED / "staging-1.json").read_text())
    assert fit.plan().lift.tolist() == recorded["lifts"] and len(fit.audit.entries) == recorded["set_aside"]
    assert fit.plan().attrs["expected_loss"] == pytest.approx(recorded["expected_loss"], rel=1e-4)


def test_the_command_during_construction(tmp_path, capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([*map(str, arguments), "--out", str(tmp_path)])
        return stopped.value.code

    assert run("demo", "staging") == 0
    design, tests = tmp_path / "staging/design.toml", tmp_path / "staging/simulated-vanes.csv"
    progress = "[construction]\nlifts = [4]\nwaits = [20]\nsettlement = [0.3, 1.1]\nlateral = [0.05, 0.7]\n"
    design.write_text(design.read_text() + progress)
    assert run("staging", design, "--strengths", tests, "--depth-range", "2-7", "--deadline", 60) == 0
    said = "".join(capsys.readouterr())
    assert "Given that 4 m" in said and "8  test: not within 2 to 7 m" in said and "failure curve" in said
    plan, summary = pd.read_csv(tmp_path / "plan.csv"), json.loads((tmp_path / "summary.json").read_text())
    assert list(plan)[:5] == ["stage", "lift", "wait", "failure_probability", "safety_factor"]
    assert plan.lift.sum() == 7 and plan.wait.sum() <= 60 and summary["checks_passed"]
    assert summary["bayes_risk"] == pytest.approx(pd.read_csv(tmp_path / "sampling.csv").bayes_risk.min())
    assert run("report", tmp_path / "fit.nc") == 0
