"""Withheld readings of the Florida survey. `make validate` runs this and prints the figures in docs/validation.md."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import infrabayes as ib

pytestmark = pytest.mark.validation


def fitted(table):
    cores = ib.read_cores(table, depth="depth_mm", chloride="chloride_kg_m3", age="age_years", group="bridge")
    return ib.ChlorideModel(cover=100).fit(cores, seed=0, progress=False)


@pytest.fixture(scope="module")
def florida(field_data):
    return pd.read_csv(field_data / "chloride-florida/cores.csv", dtype={"core": str})


def test_withheld_readings(florida):
    """Each fold withholds another slice, at random, of every core that has five or more."""
    order = pd.Series(np.random.default_rng(0).random(len(florida))).groupby(florida.core).rank()
    scored = []
    for fold in (1, 2, 3):
        withheld = (order == fold) & (florida.groupby("core").core.transform("size") >= 5)
        fit = fitted(florida.assign(chloride_kg_m3=florida.chloride_kg_m3.mask(withheld)))
        assert fit.converged
        table = fit.predicted().assign(truth=florida.chloride_kg_m3[withheld].to_numpy())
        table = table.merge(fit.classical(), on=["group", "core", "age"])
        shape = special.erfc(table.depth_mm / (20 * np.sqrt(table.diffusivity * table.age)))
        # A curve that runs to zero or to infinity would have any log error, so it is held to the range of the survey.
        curve = table.background + (table.surface - table.background) * shape
        curve = curve.clip(florida.chloride_kg_m3.min(), florida.chloride_kg_m3.max())
        scored.append(table.assign(curve=curve))
    table = pd.concat(scored)
    coverage = table.truth.between(table.lower, table.upper).mean()
    errors = np.log(table[["median", "curve"]].div(table.truth, axis=0)).abs().dropna()
    print(f"\n{len(table)} withheld, {coverage:.1%} held; |log error| on {len(errors)}", errors.describe(), sep="\n")
    assert 0.85 <= coverage <= 0.95
    assert errors["median"].mean() < errors.curve.mean() and errors["median"].median() < errors.curve.median()


def test_error_models_and_small_probabilities(florida):
    fit = fitted(florida)
    checks, table = fit.check().groupby("statistic").value.agg(["min", "max"]), fit.reliability()
    table = table[table.posterior >= 1e-6]
    cov = table.mcse / table.posterior
    print("", fit, checks, f"COV over 10% in {(cov > 0.1).sum()} of {len(cov)} rows; worst {cov.max():.3f}", sep="\n")
    ranked = fit.compare_errors(progress=False)
    print(ranked.to_string())
    assert fit.converged and (cov <= 0.1).mean() > 0.99
    assert ranked.errors[:2].tolist() == ["lognormal"] * 2
