import numpy as np
import pandas as pd
import pytest
import simulation
from scipy import integrate, stats

import infrabayes as ib
from infrabayes.models.deterioration.effects import wilcoxon_z


def draws(fit, name, **labels):
    values = fit.idata.posterior[name].sel(labels).to_numpy().astype(float)
    return values.reshape(-1, *values.shape[2:])


def hazard_draws(fit, traffic, steel):
    """From the coefficients in the user's units."""
    return np.exp(draws(fit, "beta").reshape(-1, 3, 3) @ [1, traffic, steel])


def own_hazards(fit, network, asset):
    row = network.table[network.table.asset == asset].iloc[-1]
    return hazard_draws(fit, row.traffic, row.material == "steel")


def interval(values):
    return np.quantile(values, [0.5, 0.05, 0.95], axis=0).T


def test_hazards_are_at_the_mean_covariates(network_fit):
    x = network_fit.inspections.attributes.loc[network_fit.inspections.pairs.index]
    expected = hazard_draws(network_fit, x.traffic.mean(), (x.material == "steel").mean())
    np.testing.assert_allclose(network_fit.hazards()["mean"], expected.mean(axis=0))
    np.testing.assert_allclose(network_fit.hazards()[["lower", "upper"]], interval(expected)[:, 1:])


def test_parameters_stand_beside_their_priors(network_fit):
    table = network_fit.parameters().set_index("parameter")
    assert table.loc["hazard[1]", ["prior_lower", "prior_upper"]].tolist() == pytest.approx([0.002, 2])
    for name, values in (("phi", draws(network_fit, "phi")), ("traffic[2]", draws(network_fit, "beta")[:, 4])):
        np.testing.assert_allclose(table.loc[name, ["median", "lower", "upper"]], interval(values))


def test_lives_and_ratios(network_fit):
    given, hazards = {"traffic": 120_000, "material": "steel"}, hazard_draws(network_fit, 120_000, 1)
    columns = ["median", "lower", "upper"]
    np.testing.assert_allclose(network_fit.time_in_state(given)[columns], interval(1 / hazards))
    np.testing.assert_allclose(network_fit.life(3, given)[columns].iloc[0], interval((1 / hazards[:, :2]).sum(axis=1)))
    ratios = network_fit.hazard_ratios({"traffic": 10_000}).query("covariate == 'traffic'")
    np.testing.assert_allclose(ratios.ratio, np.median(hazard_draws(network_fit, 130_000, 1) / hazards, axis=0), 1e-6)


def test_matrices_and_curves(network_fit):
    hazards = draws(network_fit, "hazard")
    expected = np.mean([simulation.matrix(row, 7.5) for row in hazards], axis=0)
    np.testing.assert_allclose(network_fit.transition_matrix(7.5)["mean"], expected, atol=1e-12)
    curve = network_fit.curves([0, 7.5])
    assert curve["mean"].tolist() == pytest.approx([1, expected[0] @ [1, 2, 3, 4]], abs=0.015)

    phi = draws(network_fit, "phi")[:, None]
    stay = ((1 + 7.5 * hazards / phi) ** -phi).mean(axis=0)
    np.testing.assert_allclose(np.diag(network_fit.transition_matrix(7.5, average=True)["mean"])[:3], stay, atol=0.005)


def test_forecast_of_one_asset(network, network_fit):
    last = network_fit.inspections.records.groupby("asset").last().query("term == 1 and state == 1").iloc[0]
    hazards = (
        own_hazards(network_fit, network, last.name) * draws(network_fit, "epsilon", term=f"{last.name}#1")[:, None]
    )
    rows = np.array([simulation.matrix(row, 2030 - last.time)[0] for row in hazards])
    forecast = network_fit.forecast([2030, "2035-01-01"])
    np.testing.assert_allclose(forecast.groupby(["asset", "time"]).probability.sum(), np.ones(2 * 160))
    mine = forecast[(forecast.asset == last.name) & (forecast.time == 2030)]
    assert (abs(mine.probability.to_numpy() - rows.mean(axis=0)) < 4 * rows.std(axis=0) / 1000**0.5).all()

    life = network_fit.remaining_life(3).set_index("asset").loc[last.name]
    for column, chance in (("lower", 0.05), ("median", 0.5), ("upper", 0.95)):
        reached = np.mean([simulation.matrix(row, life[column])[0, 2:].sum() for row in hazards[::4]])
        assert reached == pytest.approx(chance, abs=4 * (chance * (1 - chance) / 2000) ** 0.5)


def test_an_asset_seen_once_is_forecast_from_the_population(network):
    table = pd.concat([network.table, pd.DataFrame({"asset": ["new"], "time": 2020, "state": 2})])
    fit = ib.DeteriorationModel().fit(ib.read_inspections(table, grades="1,2,3,4"), seed=1, draws=500, progress=False)
    phi = draws(fit, "phi")
    stay = (1 + 15 * draws(fit, "hazard", state=2) / phi) ** -phi
    forecast = fit.forecast(2035).query("asset == 'new'").probability.to_numpy()
    assert forecast[:2] == pytest.approx([0, stay.mean()], abs=4 * 0.2 / 1000**0.5)


def test_shares_are_the_mean_of_the_forecasts(network_fit):
    shares = network_fit.state_shares([2015, 2030])
    expected = network_fit.forecast([2015, 2030]).groupby(["time", "state"]).probability.mean()
    np.testing.assert_allclose(shares["mean"], expected, atol=4 * 0.04 / 1000**0.5)
    assert ((shares.lower < shares["mean"]) & (shares["mean"] < shares.upper)).all()


def test_a_forecast_never_uses_a_later_inspection(network_fit):
    with pytest.warns(ib.InfrabayesWarning, match="had inspections after 2012"):
        assert network_fit.forecast(2012).from_time.max() <= 2012


def test_groups_and_watch_list(network, network_fit):
    groups = network_fit.groups(state=2)
    first = groups.query("term == 0")
    assert stats.spearmanr(first["mean"], network.epsilon).statistic > 0.4
    seen = groups.query("pairs > 0")
    assert seen.watch.sum() == pytest.approx(0.05 * len(seen), abs=1) == seen.p_watch.sum()
    assert seen.speed[seen.watch].min() > seen.speed[~seen.watch].max()

    beta = draws(network_fit, "beta").mean(axis=0)[3:6]
    x = network.table.groupby("asset").first()
    standard = np.exp(beta[1] * x.traffic + beta[2] * (x.material == "steel"))
    assert np.ptp(np.log(first.relative_hazard.to_numpy() / standard.to_numpy())) < 1e-9
    watched = network_fit.watch_list()
    assert watched.speed.is_monotonic_decreasing
    assert not set(watched.query("term == 0").group) & set(network.repairs.asset)


def test_repair_effects(network, network_fit):
    effects = network_fit.repair_effects(3)
    assert effects.asset.tolist() == network.repairs.asset.tolist()
    row = effects.query("state_before == 2").dropna().iloc[0]
    before, after = (draws(network_fit, "epsilon", term=f"{row.asset}#{term}") for term in (0, 1))
    assert [row.ratio, row.lower, row.upper] == pytest.approx(interval(after / before))
    assert row.p_slower == (after < before).mean()
    years = 1 / own_hazards(network_fit, network, row.asset)
    assert row.years_gained == pytest.approx(np.median(years[:, :2].sum(axis=1) / after - years[:, 1] / before))
    assert stats.spearmanr(effects.p_slower, effects.wilcoxon_z, nan_policy="omit").statistic < -0.9
    for by, column in (("state", "state_before"), ("method", "method")):
        assert (
            network_fit.repair_summary(by).set_index(column).repairs.to_dict()
            == effects[column].value_counts().to_dict()
        )


def test_a_repair_with_no_pairs_on_one_side_is_not_judged(network):
    repairs = pd.DataFrame({"asset": ["000", "001"], "time": [2000.5, 2050]})
    inspections = ib.read_inspections(network.table.head(120), grades="1,2,3,4", repairs=repairs, improvements="drop")
    effects = ib.DeteriorationModel().fit(inspections, seed=1, draws=50, progress=False).repair_effects()
    assert effects.verdict.tolist() == ["no pairs before", "no pairs after"]
    assert effects[["ratio", "p_slower", "wilcoxon_z"]].isna().all(axis=None)


def test_wilcoxon_z_is_scipys_with_a_sign():
    differences = np.random.default_rng(0).normal([-0.2, 0.1], 1, (1000, 2))
    differences[:30] = 0
    expected = [
        stats.wilcoxon(column, alternative="greater", method="asymptotic").zstatistic for column in differences.T
    ]
    np.testing.assert_allclose(wilcoxon_z(differences), expected)
    assert expected[0] < 0


def test_log_likelihoods_and_aic(network):
    inspections = ib.read_inspections(network.table.head(90), grades="1,2,3,4")
    fit = ib.DeteriorationModel(priors={"phi": ib.Gamma(0.7, 0.2)}).fit(inspections, seed=1, draws=100, progress=False)
    hazards, phi = np.exp(draws(fit, "beta").mean(axis=0)), draws(fit, "phi").mean()

    def likelihood(epsilon, pairs):
        return np.prod([simulation.matrix(epsilon * hazards, p.interval)[p.before - 1, p.after - 1] for p in pairs])

    conditional = marginal = 0
    for (asset, term), rows in inspections.pairs.query("before < 4").groupby(["asset", "term"]):
        pairs = list(rows.itertuples())
        conditional += np.log(likelihood(draws(fit, "epsilon", term=f"{asset}#{term}").mean(), pairs))
        quantile = stats.gamma(phi, scale=1 / phi).ppf
        marginal += np.log(
            integrate.quad(lambda u, q=quantile, p=pairs: likelihood(q(u), p), 0, 1, epsrel=1e-6, epsabs=0)[0]
        )
    criteria = fit.information_criteria()
    np.testing.assert_allclose(criteria.log_likelihood, [conditional, marginal], atol=1e-4)
    np.testing.assert_allclose(criteria.aic, 2 * 4 - 2 * criteria.log_likelihood)


def test_predictive_check_passes_the_true_model(network_fit):
    counts = network_fit.transition_counts()
    assert dict(zip(zip(counts.before, counts.after, strict=True), counts.observed, strict=True)).items() >= (
        network_fit.inspections.pairs.query("before < 4").value_counts(["before", "after"]).to_dict().items()
    )
    assert network_fit.check().iloc[-1][["statistic", "verdict"]].tolist() == ["predictive p", "pass"]


def test_predictive_check_catches_a_wrong_model():
    # Nothing ever moves two states at once, though half move one.
    table = pd.DataFrame({"before": [1, 1, 2, 2] * 100, "after": [1, 2, 2, 3] * 100, "interval": 5})
    fit = ib.DeteriorationModel(pooled=True).fit(ib.read_inspections(table, grades="1,2,3"), seed=1, progress=False)
    assert fit.converged and fit.check().verdict.iloc[-1] == "warn"


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.hazards({"salt": 1}), "no covariate 'salt'"),
        (lambda fit: fit.hazard_ratios({"salt": 1}), "no numeric covariate 'salt'"),
        (lambda fit: fit.life(covariates={"material": "wood"}), "no level 'wood'"),
        (lambda fit: fit.life(covariates={"traffic": np.nan}), "must be a number"),
        (lambda fit: fit.life(9), "from 2 to 4"),
        (lambda fit: fit.transition_matrix(-1), "not negative"),
        (lambda fit: fit.forecast(10), "calendar year after the last inspections"),
        (lambda fit: fit.forecast("soon"), "Cannot forecast"),
        (lambda fit: fit.groups(level=95), "fraction"),
        (lambda fit: fit.repair_summary("colour"), "'state' or 'method'"),
    ],
)
def test_bad_questions(network_fit, ask, message):
    with pytest.raises(ib.InputError, match=message):
        ask(network_fit)


def test_a_pooled_fit_has_no_groups(pooled_fit):
    for ask in (pooled_fit.groups, pooled_fit.repair_effects):
        with pytest.raises(ib.InputError, match="pooled"):
            ask()
