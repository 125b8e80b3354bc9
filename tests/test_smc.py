import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr
from pytensor.compile.builders import OpFromGraph
from scipy import special, stats

import infrabayes as ib
from infrabayes.inference.smc.particles import systematic

X = np.c_[np.ones(40), np.linspace(10, 12, 40)]
Y = X @ [1.0, 0.5] + np.random.default_rng(0).normal(0, 0.1, 40)


def regression(count=40):
    with pm.Model(coords={"term": ["intercept", "slope"]}) as model:
        beta = pm.Normal("beta", 0, 3, dims="term")
        pm.Deterministic("total", beta.sum())
        pm.Normal("y", pm.Data("x", X[:count]) @ beta, 0.1, observed=pm.Data("seen", Y[:count]))
    return model


def conjugate(count=40, y=Y):
    x, y = X[:count], y[:count]
    covariance = np.linalg.inv(x.T @ x / 0.01 + np.eye(2) / 9)
    evidence = stats.multivariate_normal(cov=9 * x @ x.T + 0.01 * np.eye(count)).logpdf(y)
    return covariance @ x.T @ y / 0.01, covariance, evidence


def assert_conjugate(tree, count=40, y=Y):
    mean, covariance, evidence = conjugate(count, y)
    draws = tree.posterior.beta.to_numpy()[0]
    assert (abs(draws.mean(axis=0) - mean) < 4 * np.sqrt(np.diag(covariance) / 1000)).all()
    np.testing.assert_allclose(np.cov(draws.T), covariance, rtol=4 * (2 / 1000) ** 0.5)
    # The two are correlated beyond -0.99, so this holds only if the correlation survives.
    narrow = np.linalg.eigh(covariance)[1][:, 0]
    assert (draws @ narrow).var() == pytest.approx(narrow @ covariance @ narrow, rel=4 * (2 / 1000) ** 0.5)
    assert tree.stages.attrs["log_evidence"] == pytest.approx(evidence, abs=4 * tree.stages.attrs["log_evidence_error"])


@pytest.fixture(scope="module")
def smc():
    return ib.SMC(regression())


@pytest.mark.parametrize("batch", [None, 1, 7])
def test_reading_by_reading_and_all_at_once_give_the_conjugate_answer(smc, batch):
    tree = smc.fit(batch=batch, seed=1)
    assert_conjugate(tree)
    np.testing.assert_allclose(tree.posterior.total, tree.posterior.beta.sum("term"))
    assert (ib.diagnostics.check(tree).verdict == "pass").all()


def test_updates_go_on_from_a_saved_file(tmp_path):
    model = regression(25)
    smc = ib.SMC(model)
    first = smc.fit(observations=10, seed=1)
    assert_conjugate(first, 10)
    smc.update(first, seed=1).to_netcdf(tmp_path / "run.nc")
    pm.set_data({"x": X, "seen": Y}, model)
    tree = smc.update(xr.load_datatree(tmp_path / "run.nc"), seed=1)
    assert_conjugate(tree)
    assert tree.stages.attrs["resumed"] and smc.update(tree).posterior.equals(tree.posterior)

    corrected = Y + 0.5 * (np.arange(40) == 3)
    pm.set_data({"seen": corrected}, model)
    with pytest.warns(ib.InfrabayesWarning, match="drawn afresh"):
        assert_conjugate(smc.update(tree, seed=1), y=corrected)


def test_a_seed_repeats_the_run(smc):
    first, again, other = (smc.fit(observations=3, seed=seed).posterior for seed in (4, 4, 5))
    assert first.equals(again) and not first.equals(other)


def test_a_constrained_conjugate_model_with_many_particles():
    counts = np.array([3, 0, 2, 5, 1])
    with pm.Model() as model:
        pm.Poisson("n", pm.Gamma("rate", 2, 0.1), observed=counts)
    tree = ib.SMC(model, particles=12_000).fit(seed=1)
    assert stats.kstest(tree.posterior.rate[0], stats.gamma(13, scale=1 / 5.1).cdf).statistic < 2 / 6000**0.5
    evidence = special.gammaln(13) - 13 * np.log(5.1) + 2 * np.log(0.1) - special.gammaln(counts + 1).sum()
    assert tree.stages.attrs["log_evidence"] == pytest.approx(evidence, abs=4 * tree.stages.attrs["log_evidence_error"])


def test_two_modes_keep_their_weights():
    with pm.Model() as model:
        x = pm.Normal("x", 0, 3, shape=3)
        modes = [np.log(w) + pm.logp(pm.Normal.dist(m, s), x).sum() for w, m, s in ((0.25, -2, 0.1), (0.75, 2, 0.2))]
        pm.Potential("target", pt.logaddexp(*modes))
    masses = [w * stats.norm(m, np.hypot(3, s)).pdf(0) ** 3 for w, m, s in ((0.25, -2, 0.1), (0.75, 2, 0.2))]
    tree = ib.SMC(model).fit(seed=1)
    assert (tree.posterior.x[0, :, 0] < 0).mean() == pytest.approx(
        masses[0] / sum(masses), abs=4 * (0.19 / 1000) ** 0.5
    )
    assert tree.stages.attrs["log_evidence"] == pytest.approx(
        np.log(sum(masses)), abs=4 * tree.stages.attrs["log_evidence_error"]
    )


def test_threads_do_not_mix_their_particles_in_an_inner_graph():
    @pytensor.wrap_py(itypes=[pt.dscalar], otypes=[pt.dscalar])
    def slowly(value):
        time.sleep(1e-4)
        return np.array(value)

    inner = pt.dscalar()
    doubled = OpFromGraph([inner], [slowly(inner) + inner])
    with pm.Model() as model:
        pm.Normal("y", pm.Deterministic("twice", doubled(pm.Normal("x"))), 2, observed=0.5)
    posterior = ib.SMC(model, particles=200).fit(seed=1).posterior
    np.testing.assert_allclose(posterior.twice, 2 * posterior.x)


@pytest.mark.parametrize("method", ["tempered", "plain"])
def test_the_monte_carlo_error_matches_the_spread_of_repeated_runs(method):
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("x", 0, 1), 1, observed=Y[:20] - 5)
    smc, runs = ib.SMC(model, particles=500, method=method), 40
    truth = stats.norm((Y[:20] - 5).sum() / 21, 21**-0.5)
    scores = []
    for seed in range(runs):
        tree = smc.fit(batch=1, seed=seed)
        event = tree.posterior.x > truth.ppf(0.7)
        scores.append((float(event.mean()) - 0.3) / ib.diagnostics.monte_carlo_error(tree, event))
    assert np.sqrt(np.mean(np.square(scores))) == pytest.approx(1, abs=3 / (2 * runs) ** 0.5)
    assert ib.diagnostics.monte_carlo_error(tree, tree.posterior.x > 99) > 0


def test_the_plain_filter_says_when_it_has_collapsed():
    with pytest.warns(ib.InfrabayesWarning, match="collapsed"):
        tree = ib.SMC(regression(), particles=200, method="plain").fit(batch=1, seed=1)
    assert "fail" in ib.diagnostics.check(tree).verdict.tolist()


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_a_likelihood_that_is_not_finite_gets_no_weight_and_is_counted(bad):
    with pm.Model() as model:
        x = pm.Normal("x")
        pm.Potential("cut", pt.switch(x < 1, bad, 0.0))
    tree = ib.SMC(model).fit(seed=1)
    assert tree.posterior.x.min() >= 1 and tree.stages["invalid"].sum() > 1500
    assert float(tree.posterior.x.mean()) == pytest.approx(stats.truncnorm(1, np.inf).mean(), abs=4 * 0.45 / 500**0.5)
    assert tree.stages.attrs["log_evidence"] == pytest.approx(
        stats.norm.logsf(1), abs=4 * tree.stages.attrs["log_evidence_error"]
    )


def test_a_parameter_out_of_range_costs_only_its_particle():
    with pm.Model() as model:
        pm.Normal("y", 0, pm.Normal("scale", 1, 1), observed=[0.5, -1.0])
    assert ib.SMC(model, particles=300).fit(seed=1).posterior.scale.min() > 0


@pytest.mark.parametrize(
    ("likelihood", "message"),
    [
        (lambda x: pm.Uniform("y", x - 9, x + 9, observed=[0.0, 100.0]), "No particle can explain observation 2"),
        (lambda x: pm.Normal("y", x, 1, observed=[0.0, 1e4]), "No particle can explain observation 2"),
        (lambda x: pm.Normal("y", x + pm.Normal("z"), 1e-14, observed=[0.0]), "covariance is singular"),
        (lambda x: pm.Normal("y", x * pm.Bernoulli("k", 0.5), observed=[0.0]), "continuous parameters only"),
        (lambda x: pm.Normal("y", x + pm.Flat("z"), observed=[0.0]), "flat"),
    ],
)
def test_what_cannot_be_fitted_says_why(likelihood, message):
    with pm.Model() as model:
        likelihood(pm.Normal("x"))
    with pytest.raises(ib.InputError, match=message):
        ib.SMC(model, particles=200).fit(batch=1, seed=1)


@pytest.mark.parametrize("pool", [None, ThreadPoolExecutor(2)])
def test_a_black_box_that_sometimes_fails(pool):
    def solver(beta, scale):
        if beta[1] < -3:
            raise RuntimeError("did not converge")
        return scale * X @ beta

    with pm.Model() as model:
        pm.Normal(
            "y", ib.black_box(solver, pm.Normal("beta", 0, 3, shape=2), 1.0, size=40, executor=pool), 0.1, observed=Y
        )
    tree = ib.SMC(model).fit(seed=1)
    assert_conjugate(tree)
    assert tree.stages["invalid"].sum() > 200


def test_the_plain_filter_runs_a_black_box_once_per_particle():
    calls = []
    with pm.Model() as model:
        pm.Normal("y", ib.black_box(lambda x: calls.append(x) or [x] * 5, pm.Normal("x"), size=5), observed=np.zeros(5))
    ib.SMC(model, particles=300, method="plain").fit(batch=1, seed=1)
    assert len(calls) == len(set(calls)) == 300


def test_systematic_resampling_is_within_one_of_each_share():
    weights = np.r_[0, np.random.default_rng(0).dirichlet(np.ones(30)), 0]
    with np.errstate(divide="ignore"):
        counts = np.bincount(systematic(np.log(weights), 500, np.random.default_rng(1)), minlength=32)
    assert (abs(counts - 500 * weights) < 1).all() and counts[0] == counts[-1] == 0
