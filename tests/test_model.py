import copy
import dataclasses

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import simulation
from scipy import special, stats

import infrabayes as ib
from infrabayes.inference import laplace, nuts
from infrabayes.models.deterioration.density import Density
from infrabayes.models.deterioration.sample import prepare

PRIORS = {"hazard[2]": ib.LogNormal(0.1, 0.5), "traffic": ib.Normal(1e-5, 2e-5), "phi": ib.Gamma(4, 0.6)}
MIXED = ib.DeteriorationModel({"traffic": [1, 3], "material": None}, priors=PRIORS)


def read(network, **options):
    repairs = network.repairs if len(network.repairs) else None
    return ib.read_inspections(network.table, **{"grades": "1,2,3,4", "repairs": repairs} | options)


def quick(model, inspections, **options):
    return model.fit(inspections, **{"seed": 1, "progress": False} | options)


@pytest.fixture(scope="module")
def small():
    return read(simulation.network(seed=0, assets=25))


@pytest.fixture(scope="module")
def graph(small):
    return MIXED.build(small)


@pytest.fixture(scope="module")
def plain_logp(graph):
    """The model's log density in ε and φ themselves."""
    return pm.model.transform.conditioning.remove_value_transforms(graph).compile_logp(mode="FAST_COMPILE")


def test_pymc_model_is_the_papers_posterior(small, plain_logp):
    sample, rng = prepare(MIXED, small), np.random.default_rng(0)
    coefficients = sample.design.coefficients
    scaled, epsilon = rng.normal(coefficients["mean"], 0.3), rng.gamma(3, 1 / 3, len(sample.units))
    beta = dict(zip(coefficients.name, scaled @ sample.design.to_user_units(), strict=True))

    expected = stats.norm.logpdf(scaled, coefficients["mean"], coefficients.sd).sum()
    expected += stats.gamma.logpdf(2.5, 1 / 0.36, scale=4 * 0.36) + stats.gamma.logpdf(epsilon, 2.5, scale=0.4).sum()
    for pair in small.pairs.query("before < 4").itertuples():
        traffic, material = small.attributes.loc[pair.Index, ["traffic", "material"]]
        x = {"intercept": 1, "traffic": float(traffic), "material=steel": material == "steel"}
        hazards = np.exp([sum(beta.get(f"{name}[{state}]", 0) * x[name] for name in x) for state in (1, 2, 3)])
        own = epsilon[list(sample.units.label).index(f"{pair.asset}#{pair.term}")]
        expected += np.log(simulation.matrix(own * hazards, pair.interval)[pair.before - 1, pair.after - 1])
    assert plain_logp({"beta_scaled": scaled, "phi": 2.5, "epsilon": epsilon}) == pytest.approx(expected, rel=1e-11)


def test_fast_path_equals_the_pymc_model(small, plain_logp):
    sample, rng = prepare(MIXED, small), np.random.default_rng(1)
    density, units, differences = Density(sample), np.arange(len(sample.units)), []
    for _ in range(4):
        point = density.start + rng.normal(0, 0.5, len(density.start))
        phi, epsilon = np.exp(point[-1]), rng.gamma(3, 1 / 3, (len(units), 1))
        given = density.likelihood.values(density.parameters(point), units, epsilon).sum()
        fast = given + stats.gamma.logpdf(epsilon, phi, scale=1 / phi).sum() + density.log_prior(point) - np.log(phi)
        differences.append(plain_logp({"beta_scaled": point[:-1], "phi": phi, "epsilon": epsilon[:, 0]}) - fast)
    assert np.ptp(differences) < 1e-9


@pytest.mark.parametrize(("phi", "order", "error"), [(0.3, 64, 1e-5), (3, 64, 1e-8), (3, 8, 1e-4), (300, 3, 1e-6)])
@pytest.mark.parametrize("options", [{}, {"group": "material"}, {"inspector_error": True}])
def test_epsilon_is_integrated_out(small, options, phi, order, error):
    density = Density(prepare(ib.DeteriorationModel(["traffic"], **options), small))
    parameters, logs = density.parameters(density.start), np.arange(-70, 5, 0.01)
    density.adapt(parameters, phi)
    given = density.likelihood.values(parameters, density.units, np.tile(np.exp(logs), (len(density.units), 1)))
    expected = special.logsumexp(given + stats.gamma.logpdf(np.exp(logs), phi, scale=1 / phi) + logs, axis=1, b=0.01)
    np.testing.assert_allclose(density.integrate(parameters, phi, order)[0], expected, atol=error)


def test_pooled_fast_path_equals_the_pymc_model(small):
    model = ib.DeteriorationModel(["traffic"], pooled=True)
    density, logp = Density(prepare(model, small)), model.build(small).compile_logp(mode="FAST_COMPILE")
    points = density.start + np.random.default_rng(0).normal(0, 0.5, (3, 6))
    assert np.ptp([logp({"beta_scaled": point}) - density(point)[0] for point in points]) < 1e-9


def differences(function, point, step=1e-6):
    return [(function(point + shift) - function(point - shift)) / (2 * step) for shift in step * np.eye(len(point))]


@pytest.mark.parametrize(
    "options",
    [{}, {"pooled": True}, {"group": "material"}, {"inspector": "material"}, {"inspector_error": True, "pooled": True}],
)
def test_fast_gradient(small, options):
    density = Density(prepare(ib.DeteriorationModel({"traffic": [1, 3], "material": None}, **options), small), 64)
    point = density.start + np.random.default_rng(2).normal(0, 0.5, len(density.start))
    np.testing.assert_allclose(density(point)[1], differences(lambda x: density(x)[0], point), rtol=1e-4, atol=1e-4)


def test_pymc_gradient_compiles_with_numba(graph):
    function = graph.logp_dlogp_function(ravel_inputs=True, mode="NUMBA")
    function.set_extra_values({})
    start = np.concatenate([np.ravel(value) for value in graph.initial_point().values()])
    point = start + np.random.default_rng(3).normal(0, 0.3, len(start))
    np.testing.assert_allclose(function(point)[1], differences(lambda x: function(x)[0], point), rtol=1e-5, atol=1e-6)


def test_pymc_model_simulates_from_its_own_likelihood(small, graph):
    sample, draws = prepare(MIXED, small), 400
    scaled = sample.design.coefficients["mean"].to_numpy()
    fixed = pm.do(graph, {"beta_scaled": scaled, "epsilon": np.ones(len(sample.units))})
    after = pm.draw(fixed["after"], draws, random_seed=1, mode="FAST_COMPILE")
    hazards = np.exp(sample.x[sample.pairs.index] @ sample.design.table(scaled))
    stay = np.exp(-hazards[np.arange(len(hazards)), sample.pairs.before] * sample.pairs.interval)
    error = np.sqrt((stay * (1 - stay)).sum() / draws)
    assert (after == sample.pairs.before.to_numpy() + 1).sum() / draws == pytest.approx(stay.sum(), abs=4 * error)


@pytest.mark.parametrize("sampler", ["metropolis", "laplace", "nuts"])
def test_posterior_against_quadrature(sampler):
    """Two states and one pair per asset: each ε integrates in closed form, which leaves a grid in two dimensions."""
    years, left = np.repeat([1.0, 4.0, 20.0], 60), np.concatenate([np.arange(60) < n for n in (12, 27, 47)])
    table = pd.DataFrame({"before": 1, "after": 1 + left, "interval": years})
    priors = {"hazard": ib.LogNormal(0.3, 1), "phi": ib.Gamma(2, 0.7)}
    fit = quick(ib.DeteriorationModel(priors=priors), ib.read_inspections(table, grades="1,2"), sampler=sampler)
    assert fit.converged and sampler in fit.sampler.lower()

    hazard, phi = np.meshgrid(np.geomspace(0.03, 3, 200), np.geomspace(0.05, 30, 200))
    stay = (1 + hazard[..., None] * years / phi[..., None]) ** -phi[..., None]
    weight = np.exp(np.log(np.where(left, 1 - stay, stay)).sum(axis=-1))
    weight *= stats.norm.pdf(np.log(hazard), np.log(0.3 / 2**0.5), np.log(2) ** 0.5)
    weight *= stats.gamma.pdf(phi, 1 / 0.49, scale=2 * 0.49) * phi
    stayed = phi / (phi + 20 * hazard)
    changed = (1 - stayed ** (phi + 1)) / (1 - stayed**phi)
    posterior = fit.idata.posterior
    for draws, truth in (
        (posterior.hazard, hazard),
        (posterior.phi, phi),
        (posterior.epsilon.sel(term="DataFrame:180#0"), stayed),
        (posterior.epsilon.sel(term="DataFrame:121#0"), changed),
    ):
        assert float(draws.mean()) == pytest.approx(
            np.average(truth, weights=weight), abs=4 * float(draws.std()) / (draws.size / 4) ** 0.5
        )


def test_the_papers_table_is_recovered(decks, decks_fit):
    assert (decks.inspections.asset.nunique(), len(decks.repairs)) == (748, 75)
    assert len(decks_fit.inspections.pairs) == pytest.approx(5200, abs=100)
    assert decks_fit.converged and decks_fit.idata.posterior.sizes["draw"] == 1000
    beta, phi = decks_fit.idata.posterior.beta, decks_fit.idata.posterior.phi
    z = (beta.mean(["chain", "draw"]).to_series() - decks.beta).dropna() / beta.std(["chain", "draw"]).to_series()
    assert len(z) == 8 and (abs(z) < 3).all()
    assert abs(phi.mean() - decks.phi) < 3 * phi.std()
    life = decks_fit.life(4).iloc[0]
    assert life.lower < 26.9 < life.upper


def test_repairs_that_slow_are_told_from_those_that_do_not(decks, decks_fit):
    effects = decks_fit.repair_effects()
    truth = decks.epsilon.pivot(index="asset", columns="term", values="epsilon").loc[effects.asset]
    slowed = (truth[1] < truth[0]).to_numpy()
    real, null = effects.p_slower[slowed], effects.p_slower[~slowed]
    assert stats.mannwhitneyu(real, null).statistic / len(real) / len(null) > 0.7  # Chance gives 0.5 ± 0.07.
    summary = decks_fit.repair_summary("method").set_index("method")
    assert summary.upper["waterproofing"] < summary.lower["patching"]


def test_raw_covariates_are_reported_in_their_units(network_fit):
    assert network_fit.converged
    beta = network_fit.idata.posterior.beta
    for state, hazard in enumerate(simulation.HAZARDS, 1):
        intercept = np.log(hazard) - 80_000 * simulation.PER_VEHICLE
        truth = {"intercept": intercept, "traffic": simulation.PER_VEHICLE, "material=steel": simulation.FOR_STEEL}
        for name, value in truth.items():
            draws = beta.sel(coefficient=f"{name}[{state}]")
            assert abs(draws.mean() - value) < 3.5 * draws.std()


def test_the_answer_does_not_depend_on_a_covariates_unit():
    network, model = simulation.network(seed=1, assets=60), ib.DeteriorationModel(["traffic"], pooled=True)
    first = quick(model, read(network)).idata.posterior.beta.sel(coefficient="traffic[1]")
    network.table["traffic"] = 1965 + network.table.traffic / 1e4
    second = quick(model, read(network)).idata.posterior.beta.sel(coefficient="traffic[1]")
    assert float(second.mean()) / 1e4 == pytest.approx(float(first.mean()), abs=4 * float(first.std()) / 1000**0.5)


@pytest.mark.parametrize(
    ("options", "group"),
    [({"phi": 0.5}, None), ({"phi": 1000}, None), ({"routes": 6, "assets": 400}, "route"), ({"assets": 4}, None),
     ({"hazards": np.full(8, 0.6), "assets": 60}, None)],
)  # fmt: skip
def test_defaults_converge_on_awkward_networks(options, group):
    network = simulation.network(seed=2, repaired=0, **options)
    grades = list(range(1, len(options.get("hazards", simulation.HAZARDS)) + 2))
    assert quick(ib.DeteriorationModel(["traffic"], group=group), read(network, grades=grades)).converged


def test_a_seed_repeats_the_draws(small):
    first, again, other = (quick(MIXED, small, draws=20, seed=seed).idata.posterior.to_dataset() for seed in (5, 5, 6))
    assert first.equals(again) and not first.equals(other)


def test_a_fit_that_has_not_converged_says_so(small):
    with pytest.warns(ib.InfrabayesWarning, match="not converged"):
        fit = quick(MIXED, small, draws=20)
    assert not fit.converged and "NOT CONVERGED" in repr(fit)


def test_an_interrupted_run_is_no_fit(small, monkeypatch):
    import nutpie

    whole = nutpie.sample
    monkeypatch.setattr(nutpie, "sample", lambda *args, **options: whole(*args, **options).isel(draw=slice(5)))
    with pytest.raises(KeyboardInterrupt):
        quick(MIXED, small, draws=20, sampler="nuts")


def test_nuts_on_a_badly_scaled_normal():
    covariance = np.array([[1e-6, 0.99e-3], [0.99e-3, 1.0]])
    precision, options = np.linalg.inv(covariance), nuts.Options(1000, 300, 4, 0.8, progress=False)

    def density(x):
        return -0.5 * (x - 1) @ precision @ (x - 1), -precision @ (x - 1)

    points, _ = nuts.sample(
        density, *laplace.polish(density, nuts.find_mode(density, np.zeros(2))), options, np.random.default_rng(0)
    )
    np.testing.assert_allclose(np.cov(points.reshape(-1, 2).T), covariance, rtol=4 * (2 / 1000) ** 0.5)


def test_a_state_that_nobody_leaves_is_flagged(network):
    with pytest.warns(ib.InfrabayesWarning, match="No asset was seen to leave state 4.*rests on the prior"):
        fit = quick(ib.DeteriorationModel(pooled=True), read(network, grades="1,2,3,4,5"))
    assert fit.converged


def test_missing_covariates_are_set_aside_and_still_forecast():
    network = simulation.network(seed=0, assets=25, repaired=0)
    table = network.table.astype({"traffic": object})
    table.loc[table.asset == "000", "traffic"], table.loc[6, "traffic"] = None, "about 900"
    network.table = table
    with pytest.warns(ib.InfrabayesWarning, match="row 7.*'about 900'"):
        fit = quick(ib.DeteriorationModel(["traffic"]), read(network), draws=50)
    assert fit.audit.entries.query("reason == 'missing covariate'").row.tolist() == [1, 2, 3, 4, 5, 7]
    forecast = fit.forecast(2040).query("asset == '000'")
    assert forecast.probability.sum() == pytest.approx(1) and "unknown covariate" in forecast.note.iloc[0]


def test_covariates_that_say_the_same_are_flagged():
    network = simulation.network(seed=0, assets=25)
    network.table["lorries"] = network.table.traffic / 10
    with pytest.warns(ib.InfrabayesWarning, match="cannot tell the effects of traffic, lorries apart"):
        ib.DeteriorationModel(["traffic", "material", "lorries"]).build(read(network))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariates": ["trafic"]}, "no column 'trafic'. Did you mean 'traffic'"),
        ({"group": "road"}, "no column 'road'"),
        ({"covariates": {"traffic": [4]}}, "cannot act on state 4"),
        ({"covariates": {"traffic": [0]}}, "whole numbers from 1"),
        ({"pooled": True, "group": "route"}, "no groups"),
        ({"priors": {"salt": ib.Normal(0, 1)}}, "no prior called 'salt'"),
        ({"priors": {"hazard[9]": ib.LogNormal(1, 1)}}, r"no prior 'hazard\[9\]'"),
        ({"priors": {"phi": ib.Normal(3, 1)}}, "must be infrabayes.Gamma"),
    ],
)
def test_bad_declarations(small, options, message):
    with pytest.raises(ib.InputError, match=message):
        quick(ib.DeteriorationModel(**options), small)


def test_nothing_to_fit():
    table = pd.DataFrame({"asset": ["A", "B"], "time": 2000, "state": 1})
    with pytest.raises(ib.InputError, match=r"(?s)No pair.*seen once"):
        quick(ib.DeteriorationModel(), ib.read_inspections(table, grades="1,2"))


def test_the_model_is_immutable_and_prints_its_priors():
    with pytest.raises(dataclasses.FrozenInstanceError):
        MIXED.pooled = True
    with pytest.raises(TypeError):
        MIXED.priors["phi"] = ib.Gamma(1, 1)
    assert copy.deepcopy(MIXED) == MIXED
    assert all(text in repr(MIXED) for text in ("hazard[2]", "Gamma(mean 4, cov 0.6)", "material", "on state 1, 3"))


@pytest.mark.parametrize("family", [ib.Normal, ib.LogNormal, ib.Gamma])
def test_priors_by_range(family):
    prior = family.between(0.5, 8)
    frozen = {
        ib.Normal: lambda: stats.norm(prior.mean, prior.sd),
        ib.LogNormal: lambda: stats.lognorm(prior.log.sd, scale=np.exp(prior.log.mean)),
        ib.Gamma: lambda: stats.gamma(prior.shape, scale=1 / prior.rate),
    }[family]()
    np.testing.assert_allclose([*frozen.interval(0.9), frozen.mean()], [0.5, 8, prior.mean])
    with pytest.raises(ib.InputError):
        family(1, -1)
