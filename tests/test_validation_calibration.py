"""Simulation-based calibration: truths from the prior, data from the model, and each truth's rank in its posterior.

`make validate` prints the coverage that is in docs/validation.md. Each workflow also gets one model that is wrong.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import simulation
from scipy import special, stats

import infrabayes as ib
from infrabayes.inference import nuts
from infrabayes.models.chloride import criticism
from infrabayes.models.settlement.fitting import target_of

pytestmark = pytest.mark.validation
RUNS = 200


def calibrated(name, ranks, wrong=False, runs=RUNS):
    """`ranks` gives, for a seed, the posterior probability below each truth."""
    table = pd.DataFrame([ranks(seed, np.random.default_rng([seed, 9])) for seed in range(runs)])
    off = abs(table - 0.5)
    found = pd.DataFrame({"50%": (off < 0.25).mean(), "90%": (off < 0.45).mean()})
    found["uniform p"] = [stats.kstest(column, "uniform").pvalue for _, column in table.items()]
    print(f"\n{name}{', misspecified' * bool(wrong)}, {len(table)} runs\n{found.round(3).to_string()}", flush=True)
    if wrong == "wide":
        assert found["90%"].min() > 0.9
    elif wrong:
        assert found["90%"].min() < 0.9
    else:
        assert (abs(found["90%"] - 0.9) < 3.3 * (0.09 / runs) ** 0.5).all()
        assert (abs(found["50%"] - 0.5) < 3.3 * (0.25 / runs) ** 0.5).all()


def below(draws, truth):
    return float((np.asarray(draws) < truth).mean())


def draw(prior, rng, size=None):
    return prior.at_score(rng.standard_normal(size))


@pytest.mark.parametrize("case", ["plain", "inspector error", "5% misread and ignored"])
def test_deterioration(case):
    priors = {"hazard": ib.LogNormal(0.15, 0.5), "phi": ib.Gamma(4, 0.5)}
    model = ib.DeteriorationModel(priors=priors, inspector_error=case == "inspector error")

    def ranks(seed, rng):
        hazards, phi, (good, bad) = (
            draw(priors["hazard"], rng, 3),
            draw(priors["phi"], rng),
            draw(ib.Beta(0.1, 0.07), rng, 2),
        )
        errors = {"plain": (0, 0), "inspector error": (good, bad * (1 - good))}.get(case, (0.05, 0.05))
        table = simulation.surveyed(seed, 40, phi=phi, errors=[errors], hazards=hazards, slope=0).table
        inspections = ib.read_inspections(table.drop(columns="inspector"), grades="1,2,3,4")
        posterior = model.fit(inspections, seed=seed, draws=250, progress=False).idata.posterior
        found = {
            "life": below((1 / posterior.hazard).sum("state"), (1 / hazards).sum()),
            "phi": below(posterior.phi, phi),
        }
        return found | ({"too good": below(posterior.too_good, good)} if model.inspector_error else {})

    calibrated(
        f"deterioration, {case}", ranks, "ignored" in case, {"plain": 700, "inspector error": 500}.get(case, RUNS)
    )


def cores_of(table):
    return ib.read_cores(table.assign(age=30), unit="kg/m3")


def test_chloride_survey():
    """The model is compiled once, and its runs are shorter than the default's."""
    import nutpie

    model = ib.ChlorideModel()
    cores = cores_of(
        pd.DataFrame([(k, d, 100 / d) for k in "ABC" for d in (10, 20, 35, 50)], columns=["core", "depth", "chloride"])
    )
    sample, names = model._prepare(cores, None), ["surface", "diffusivity", "error_size", "diffusivity_spread"]
    compiled = nutpie.compile_pymc_model(model.build(cores), var_names=names)

    def ranks(seed, rng):
        truth = criticism.prior_draws(sample, 1, rng)
        given = compiled.with_data(readings=criticism.replicate(truth, rng)[0])
        posterior = nuts.run(given, nuts.Options(300, 300, 2, 0.95, False), rng, mindepth=5)[0]
        return {name: below(posterior[name], truth.group(sample.groups[0])[name]) for name in names}

    calibrated("chloride, a survey by NUTS", ranks)


@pytest.mark.parametrize("correlation", ["exponential", "independent"])
def test_chloride_structure(correlation):
    site = {"exposure": {"wind_speed": 4, "sea_wind_share": 0.3, "distance": 0.1}, "water_cement": 0.45}
    site["priors"] = {"diffusivity_factor": ib.LogNormal(1.89, 0.5), "salt_factor": ib.LogNormal(1, 0.5)}
    site["priors"] |= dict.fromkeys(["surface_factor", "model_factor"], ib.LogNormal(1, 0.3))
    table = pd.DataFrame({"core": "A", "depth": [15, 25, 35, 45, 55], "chloride": [5.0, 4, 3, 2, 1]})
    sample, model = (
        ib.ChlorideModel(site)._prepare(cores_of(table), None),
        ib.ChlorideModel(site, correlation=correlation),
    )

    def ranks(seed, rng):
        truth = criticism.prior_draws(sample, 1, rng)
        cores = cores_of(table.assign(chloride=criticism.replicate(truth, rng)[0]))
        posterior = model.fit(cores, seed=seed, particles=1000, progress=False).idata.posterior
        return {
            name: below(posterior[name], truth.group(sample.groups[0])[name]) for name in ("surface", "diffusivity")
        }

    wrong = correlation == "independent"
    calibrated("chloride, one structure by SMC", ranks, wrong, RUNS if wrong else 700)


def with_errors(model, time, since, fill, values, read, rng):
    """The persistent errors of the manual, simulated one step at a time. No lift is hidden in the last."""
    offset, rate, quick, slow = 0.0, rng.normal(0, values["rate_error"]), 0.0, 0.0
    readings, aged, waited = [rng.normal(0, values["noise"])], 365 * np.log1p(time / 365), 0.0
    for k in range(1, len(time)):
        days, size = time[k] - time[k - 1], abs(model[k]) + 0.02
        left = np.exp(-days / values["time_constant"] / np.array([1, 8]))
        kept = np.exp(-days / (since[k] + 20) / 2 - abs(fill[k] - fill[k - 1]) / 3)
        offset += rate * (model[k] - model[k - 1]) + (1 - left) @ [quick, slow]
        walk, load = rng.normal(0, (aged[k] - aged[k - 1]) ** 0.5, 2) * [values["walk"], values["load_walk"] * size]
        offset, quick, slow = offset + walk, quick * left[0] + load, slow * left[1] + 0.25 * load
        rate, waited = kept * rate + rng.normal(0, values["rate_error"] * (1 - kept**2) ** 0.5), waited + days
        if k in read[:-1]:
            if rng.random() < min(values["lift_rate"] * waited, 0.3):
                lift, late = rng.normal(0.5, 1) * values["lift_size"] * size, np.exp(-10 / values["time_constant"])
                offset, quick, slow = offset + (1.1 - late) * lift, quick + late * lift, slow + 0.25 * lift
            waited = 0.0
        bad = k in read[:-1] and rng.random() < 0.02
        error = np.clip(0.05 * rng.standard_cauchy(), -1, 1) if bad else rng.normal(0, values["noise"])
        readings.append(model[k] - model[0] + offset + error)
    return np.array(readings)[read]


@pytest.mark.parametrize("errors", ["persistent", "independent"])
def test_settlement(errors):
    days = np.r_[0:60:10, 60:181:30, 400.0]
    table = pd.DataFrame({"day": days, "settlement": days / 400, "fill": np.minimum(days / 10, 3)})
    target = target_of(ib.SettlementModel(), plates := ib.read_plates(table, unit="m"), name := plates.rows.plate[0])
    line = target.timeline
    blind = replace(line, reading=np.where(line.time > 0, np.nan, line.reading))
    model = ib.SettlementModel(errors=errors, priors={"noise": 0.01} if errors == "independent" else {})

    def ranks(seed, rng):
        point = target.draw_prior(1, rng)
        values, curve = (
            {key: value[0] for key, value in target.values(point).items()},
            target.track(point, blind).mean[0],
        )
        read = with_errors(curve, line.time, line.since, line.fill, values, line.read, rng)
        rows = plates.rows.assign(settlement=np.r_[read[:-1], np.nan])
        plate = model.fit(replace(plates, rows=rows), seed=seed, particles=500, progress=False)._fitted[name]
        (track, at), found = plate.run([400.0]), plate.target.values(plate.points)
        sd = np.sqrt(track.variance[:, at[0]] + found["noise"] ** 2)
        forecast = special.ndtr((read[-1] - track.mean[:, at[0]]) / sd).mean()
        return {"reading on day 400": forecast} | {
            key: below(found[key], values[key]) for key in ("compression", "time_constant")
        }

    calibrated(f"settlement, {errors} errors", ranks, wrong=errors == "independent")


@pytest.mark.parametrize("rho", [0.5, 0])
def test_staging(rho):
    model, boring = (
        ib.StagingModel(ib.examples.staged_fill(), ground={"boring_correlation": rho}, plans={"tests_per_boring": 4}),
        np.arange(12) // 4,
    )

    def ranks(seed, rng):
        mean = rng.normal(22, 5)
        strengths = mean + 5 * 0.5**0.5 * (rng.normal(size=3)[boring] + rng.normal(size=12))
        tests = ib.read_strengths(pd.DataFrame({"su (kPa)": strengths.clip(0.5), "boring": boring}))
        return {"mean strength": below(model.fit(tests, seed=seed).idata.posterior.mean_strength, mean)}

    calibrated("staging", ranks, wrong=rho == 0)


@pytest.mark.parametrize("truth", ["the model's", "smoother", "with a jump"])
def test_surrogate(truth):
    """The priors of the trend and the scale are flat, so any will do. The length and the noise come from its grid."""

    def amplitudes(points, rng):
        trend = 3 + points @ rng.normal(size=(2, 3))
        if truth == "the model's":
            scaled = points / points[:-1].std(axis=0) / (rng.choice([1, 2, 4, 8]) * 2**0.5)
            far = 5**0.5 * np.linalg.norm(scaled[:, None] - scaled, axis=-1)
            matern = (1 + far + far**2 / 3) * np.exp(-far) + rng.choice([1e-2, 1e-4, 1e-8]) * np.eye(16)
            return trend + np.linalg.cholesky(matern) @ rng.normal(size=(16, 3))
        waves = np.cos(points @ rng.normal(0, 1.5, (2, 60)) + rng.uniform(0, 7, 60)).reshape(16, 3, 20).sum(axis=-1)
        return trend + 0.2 * waves + (truth == "with a jump") * 2 * (points.sum(axis=1) > 1.4)[:, None]

    def ranks(seed, rng):
        points = np.r_[stats.qmc.LatinHypercube(2, rng=seed).random(15), rng.uniform(0.05, 0.95, (1, 2))]
        fields = amplitudes(points, rng) @ (rng.normal(size=(3, 30)) * [[1], [0.3], [0.1]])
        runs = ib.read_runs(
            pd.DataFrame(points[:-1], columns=["a", "b"]), "u", snapshots=[{"u": u} for u in fields[:-1]]
        )
        found = ib.SurrogateModel().fit(runs, seed=seed).predict(dict(zip("ab", points[-1], strict=True)))
        return {"a new run": special.ndtr((fields[-1, 0] - found.u.values.flat[0]) / found.u_sd.values.flat[0])}

    calibrated(f"surrogate, {truth}", ranks, {"smoother": "wide", "with a jump": True}.get(truth, False))
