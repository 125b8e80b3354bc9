"""Backtests and the error of the filters. `make validate` runs them and prints the figures in docs/validation.md."""

import numpy as np
import pandas as pd
import pytest
import simulated_plates

import infrabayes as ib
from infrabayes.models.settlement.fitting import target_of

pytestmark = pytest.mark.validation


def by_cut(scores):
    errors = scores.pivot(index="cut", columns="method", values="error")
    return errors.join(scores.query("method == 'infrabayes'").set_index("cut")[["coverage", "width"]])


def test_backtests_on_three_real_plates(field_data):
    tables = {}
    for name in ("E790M", "E990M"):
        plates = ib.read_plates(field_data / f"plates-dutch/{name}.csv", time=2, settlement=7, fill=8, unit="m")
        tables[name] = by_cut(ib.SettlementModel().fit(plates, seed=1).backtest())
    # The classical methods are told when the main filling ended. The model is given no fill at all.
    plates = ib.read_plates(field_data / "plate-deltares/Tutorial-3.txt", time=1, settlement=2, unit="m")
    tables["Deltares"] = by_cut(ib.SettlementModel().fit(plates, seed=1).backtest(since=288))
    table = pd.concat(tables)
    print("", table.round(3), table.groupby(level=0).mean().round(3), table.mean().round(4), sep="\n")
    mean = table.mean()
    assert mean.infrabayes < min(mean.hyperbolic, mean.asaoka)
    assert mean.coverage >= 0.8 and mean.width < 8 * mean.infrabayes


@pytest.mark.parametrize("with_fill", [True, False])
def test_backtests_on_plates_with_other_physics(with_fill):
    tables, converged = [], []
    for seed in range(100, 124 if with_fill else 112):
        table = simulated_plates.plate(seed)
        filled, size = table.attrs["filled"], table.settlement.tail(9).median()
        plates = ib.read_plates(table if with_fill else table.drop(columns="fill"), unit="m")
        fit = ib.SettlementModel().fit(plates, seed=1)
        scores = by_cut(fit.backtest(filled + (table.time.max() - filled) * np.array([0.1, 0.25, 0.5]), since=filled))
        scores[["infrabayes", "hyperbolic", "asaoka", "width"]] /= size
        tables.append(scores.assign(law=table.attrs["law"], share=[0.1, 0.25, 0.5]))
        converged.append(fit.converged)
    table = pd.concat(tables)
    answered = table.dropna()
    print(
        f"\nfill given: {with_fill}; {sum(converged)} of {len(converged)} converged; errors as shares of the settlement"
    )
    print(
        f"both classical methods answer {len(answered)} of {len(table)}:",
        answered.mean(numeric_only=True).round(3).to_dict(),
    )
    print("all cuts:", table[["infrabayes", "coverage", "width"]].mean().round(3).to_dict())
    print(
        answered.groupby("share").mean(numeric_only=True).round(3),
        table.groupby("law").coverage.mean().round(3),
        sep="\n",
    )
    assert all(converged) and table.coverage.mean() >= 0.8
    assert not with_fill or answered.infrabayes.mean() < min(answered.hyperbolic.mean(), answered.asaoka.mean())


def test_error_of_an_exceedance_probability_against_particles():
    """The paper's three layers and coefficients of variation, in one dimension: 100 readings with 10 mm of noise."""

    def clay(name, thickness, void_ratio, compression, swelling, cv):
        indices = {"compression_index": ib.LogNormal(compression, 0.15), "swelling_index": ib.LogNormal(swelling, 0.15)}
        return (
            {"name": name, "thickness": thickness, "unit_weight": 17, "void_ratio": void_ratio, "ocr": 1.2}
            | indices
            | {"cv": ib.LogNormal(cv, 0.3)}
        )

    sand = {"name": "sand", "thickness": 2, "unit_weight": 19, "cv": 500, "mv": ib.LogNormal(1e-4, 0.2)}
    site = {
        "drainage": "both",
        "water_depth": 1,
        "layer": [sand, clay("soft", 6, 1.28, 0.69, 0.21, 2), clay("sandy", 7, 0.9, 0.46, 0.14, 10)],
    }
    model, days = ib.SettlementModel(site, errors="independent", priors={"noise": 0.01}), np.arange(0, 400, 4.0)
    table = pd.DataFrame({"day": days, "settlement": 0.0, "fill": 3 * (days / 60).clip(max=1)})
    target, rng = target_of(model, ib.read_plates(table, unit="m"), "plate"), np.random.default_rng(0)
    truth = target.track(rng.standard_normal((2, len(target.priors))), target.timeline).mean[0, target.timeline.read]
    plates = ib.read_plates(table.assign(settlement=truth + rng.normal(0, 0.01, 100) * (days > 0)), unit="m")

    reference = model.fit(plates, seed=1000, particles=20_000)
    limit = reference.forecast(2500).iloc[0].pipe(lambda band: 0.5 * (band["median"] + band.upper))
    exact, errors = reference.exceedance(limit, 2500).iloc[0], {}
    print(f"\nP(over {limit:.3f} m) = {exact.probability:.4f} ± {exact.mcse:.4f}")
    for method, particles in [
        ("plain", 100),
        ("plain", 1000),
        ("plain", 10_000),
        ("tempered", 100),
        ("tempered", 1000),
    ]:
        runs = pd.concat(
            model.fit(plates, seed=seed, particles=particles, method=method).exceedance(limit, 2500)
            for seed in range(30)
        )
        errors[method, particles] = np.sqrt(((runs.probability - exact.probability) ** 2).mean())
        print(f"{method} {particles}: rms error {errors[method, particles]:.4f}, reported {runs.mcse.median():.4f}")
    assert errors["tempered", 1000] <= errors["plain", 10_000]
