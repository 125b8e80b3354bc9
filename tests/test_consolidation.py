import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import infrabayes as ib
from infrabayes.mechanics import consolidation
from infrabayes.models.settlement.target import PlateTarget

YEAR, FOOT = 365.25, 0.3048


def settlement(days, site=None, fill=((0, 0), (0, 1)), **fixed):
    """The model's own settlement at the prior's median, through the same path as a fit."""
    rows = pd.DataFrame(fill, columns=["time", "fill"], dtype=float).assign(settlement=np.nan)
    rows.loc[0, "settlement"] = 0
    target = PlateTarget(ib.SettlementModel(site, errors="independent", priors=fixed), rows)
    timeline = target.through(days)
    return target.track(np.zeros((2, len(target.priors))), timeline).mean[0, timeline.positions(days)]


def linear(layers, **more):
    layer = [{"thickness": h, "unit_weight": 16, "cv": cv, "mv": mv} for h, cv, mv in layers]
    return {"layer": layer, "drainage": "both", "fill": {"unit_weight": 100, "sinks": False}} | more


def terzaghi(factor):
    modes = np.pi * (np.arange(3000) + 0.5)
    return 1 - (2 / modes**2 * np.exp(-np.outer(factor, modes**2))).sum(axis=1)


def test_terzaghis_degree():
    factors = np.geomspace(1e-4, 3, 30)
    np.testing.assert_allclose(consolidation.terzaghi(factors), terzaghi(factors), atol=1e-12)


@pytest.mark.parametrize(("drainage", "path"), [("both", 4), ("top", 8)])
@pytest.mark.parametrize(("cells", "tolerance"), [(None, 0.01), (60, 0.001)])
def test_one_layer_follows_terzaghi(drainage, path, cells, tolerance):
    factors = np.array([0.01, 0.05, 0.197, 0.5, 0.848, 3])
    result = settlement(factors * path**2 / 2 * YEAR, linear([(8, 2, 1e-3)], drainage=drainage, cells=cells))
    np.testing.assert_allclose(result / 0.8, terzaghi(factors), atol=tolerance)


SCHIFFMAN_STEIN = [
    (h * FOOT, cv * FOOT**2 * YEAR, mv)
    for h, cv, mv in zip(
        (10, 20, 30, 20), (0.0411, 0.1918, 0.0548, 0.0686), (3.07e-3, 1.95e-3, 9.74e-4, 1.95e-3), strict=True
    )
]


@pytest.mark.parametrize(("cells", "tolerance"), [(None, 0.01), (40, 0.001)])
def test_four_layers_follow_schiffman_and_stein(cells, tolerance):
    days, feet = [121.957046, 740, 2930], np.array([1.41200092, 3.48058021, 6.98645472])
    result = settlement(days, linear(SCHIFFMAN_STEIN, cells=cells)) / FOOT
    print(abs(result - feet).max() / 13.792)
    np.testing.assert_allclose(result, feet, atol=tolerance * 13.792)


def test_the_whole_of_schiffman_and_steins_curve(field_data):
    table = pd.read_csv(field_data / "consolidation/schiffman_stein_time.csv")
    for cells, tolerance in ((None, 0.01), (40, 0.001)):
        error = (
            abs(settlement(table.t_day, linear(SCHIFFMAN_STEIN, cells=cells)) / FOOT - table.settlement).max() / 13.792
        )
        print(f"cells={cells}: {error:.2%} of the final settlement")
        assert error < tolerance


@pytest.mark.parametrize(
    ("n", "ideal", "s", "ratio", "smeared"),
    [
        (5, 0.936497825, 1.5, 1.6, 1.159679143),
        (10, 1.578343528, 2, 1, 1.578343528),
        (20, 2.253865374, 1, 5, 2.253865374),
        (50, 3.163688441, 4, 0.4, 2.335174298),
        (100, 3.855655749, 8, 4, 10.07573309),
    ],
)
def test_hansbos_mu(n, ideal, s, ratio, smeared):
    assert [consolidation.hansbo(n), consolidation.hansbo(n, s, ratio)] == pytest.approx([ideal, smeared], rel=1e-8)


DRAINS = {"spacing": 1.5 / (2 / np.pi**0.5), "pattern": "square", "diameter": 0.015, "depth": 8}
DRAINS |= {"smear_ratio": 8, "permeability_ratio": 4}
RATE = 8 * 6 / YEAR / (10.07573309 * 1.5**2)


def drained(**drains):
    site = linear([(8, 1e-6, 1e-3)], cells=40, drains=DRAINS | drains)
    site["layer"][0]["ch"] = 6
    return site


def test_drains_with_smear_installed_late():
    days = np.array([40, 100, 300, 900])
    expected = 0.8 * (1 - np.exp(-RATE * (days - 50).clip(0)))
    np.testing.assert_allclose(settlement(days, drained(installed=50)), expected, atol=0.002)


def test_drains_and_vertical_flow_combine_as_carrillo_says():
    site, days = drained(), np.array([30, 200, 600])
    site["layer"][0]["cv"] = 2
    left = (1 - terzaghi(2 * days / YEAR / 16)) * np.exp(-RATE * days)
    np.testing.assert_allclose(settlement(days, site), 0.8 * (1 - left), atol=0.002)


def test_well_resistance_and_short_drains():
    def degree(depth):
        mu = 10.07573309 + np.pi * depth * (2 * 6 - depth) * (6 * 1e-3 * 9.81) / 0.5 * (1 - 1e-4)
        return 1 - np.exp(-8 * 6 / YEAR / (mu * 1.5**2) * 300)

    expected = 0.1 * integrate.quad(degree, 0, 6)[0]
    assert settlement([300], drained(discharge=0.5, depth=6))[0] == pytest.approx(expected, abs=0.005)


def test_vacuum_acts_as_load_until_it_is_released():
    site = drained() | {"vacuum": {"pressure": 50, "start": 100, "end": 600}}
    on = 0.4 * (1 - np.exp(-RATE * 500))
    result = settlement([100, 600, 900], site, fill=[(0, 0)])
    np.testing.assert_allclose(result, [0, on, on * np.exp(-RATE * 300)], atol=0.002)


def test_stress_under_an_embankment_is_boussinesqs():
    def stress(depth):
        load = lambda x: np.interp(abs(x), [5, 13], [1, 0]) * 2 * depth**3 / np.pi / (x**2 + depth**2) ** 2  # noqa: E731
        return integrate.quad(load, -13, 13, points=[-5, 0, 5])[0]

    depths = np.array([0.5, 4, 20])
    np.testing.assert_allclose(consolidation.embankment_influence(depths, 10, 8), list(map(stress, depths)), rtol=1e-8)
    site = linear([(20, 1e4, 1e-4)], cells=40)
    site["fill"] |= {"crest_width": 10, "slope_width": 8}
    assert settlement([5000], site)[0] == pytest.approx(0.01 * integrate.quad(stress, 0.001, 20)[0], rel=1e-3)


def clay(**keys):
    """Under a stiff crust, so that the stress in it is nowhere small."""
    layer = {"thickness": 4, "unit_weight": 15.81, "cv": 50, "void_ratio": 1.5, "compression_index": 0.75}
    crust = {"thickness": 2, "unit_weight": 20, "cv": 1e4, "mv": 1e-9}
    site = {"layer": [crust, layer | {"swelling_index": 0.1} | keys], "drainage": "both", "water_depth": 2, "cells": 30}
    return site | {"fill": {"unit_weight": 20, "sinks": False}}


def by_hand(peak, now, ocr):
    def strain(depth):
        initial = 40 + 6 * depth
        return 0.04 * np.log10(1 + now / initial) + 0.26 * np.log10(max((1 + peak / initial) / ocr, 1))

    return integrate.quad(strain, 0, 4)[0]


@pytest.mark.parametrize("ocr", [1, 1.6, 4])
def test_compression_preconsolidation_and_swelling(ocr):
    result = settlement([2000, 4000], clay(ocr=ocr), fill=[(0, 0), (30, 4), (2000, 4), (2001, 1)])
    np.testing.assert_allclose(result, [by_hand(80, 80, ocr), by_hand(80, 20, ocr)], rtol=2e-3)


def test_creep_runs_at_its_index_and_a_surcharge_stills_it():
    site = clay(creep_index=0.03)
    held = np.diff(settlement([3000, 30000], site, fill=[(0, 0), (0, 4)]))[0]
    assert held == pytest.approx(4 * 0.03 / 2.5, rel=0.02)
    assert 0 <= np.diff(settlement([3000, 30000], site, fill=[(0, 0), (0, 6), (500, 6), (500, 4)]))[0] < 0.1 * held


def test_fill_that_sinks_is_buoyed_up():
    site = linear([(8, 50, 1e-3)])
    site["fill"]["sinks"] = True
    assert settlement([3000], site)[0] == pytest.approx(0.8 / (1 + 8e-3 * 9.81), rel=1e-3)


def test_the_equivalent_layer_solves_its_own_equations():
    """Radial flow alone, against a stiff solver for pressure and isotache creep."""
    fixed = {"compression": 1.0, "swelling_ratio": 0.1, "creep_ratio": 0.04, "initial_stress": 1.5, "preload": 0.5}
    fixed |= {"time_constant": 60, "vertical_share": 0, "immediate_share": 0, "slow_share": 0, "buoyancy": 0.3}
    corners = [0, 20, 100, 120, 400, 405, 3000], [0, 2, 2, 5, 5, 3, 3]

    def rates(time, state):
        effective, lasting = state
        sunk = 0.1 * np.log1p(effective / 1.5) + lasting
        load = np.interp(time, *corners) - 0.3 * min(sunk, np.interp(time, *corners))
        return [(load - effective) / 60, 0.04 * np.exp((0.9 * np.log((1.5 + effective) / 2) - lasting) / 0.04)]

    days = [50, 110, 200, 400, 600, 3000]
    effective, lasting = integrate.solve_ivp(
        rates, (0, 3000), [0, 0], "LSODA", days, rtol=1e-9, atol=1e-12, max_step=5
    ).y
    result = settlement(days, fill=list(zip(*corners, strict=True)), earlier_fill=0, lead_time=0, **fixed)
    np.testing.assert_allclose(result, 0.1 * np.log1p(effective / 1.5) + lasting, atol=0.012)


def test_the_equivalent_layer_follows_terzaghi_under_a_small_load():
    fixed = {
        "compression": 1000,
        "creep_ratio": 0,
        "initial_stress": 1000,
        "preload": 0,
        "time_constant": 400 / np.pi**2,
    }
    fixed |= {"vertical_share": 1, "immediate_share": 0, "slow_share": 0, "buoyancy": 0, "earlier_fill": 0}
    factors = np.array([0.02, 0.197, 0.848])
    np.testing.assert_allclose(settlement(100 * factors, **fixed), terzaghi(factors), atol=0.005)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('drainage = "top"', "layer: is missing"),
        ('drainage = "top"\n[[layer]]\nthicknes = 3', "layer 1: has no key 'thicknes'. Did you mean 'thickness'"),
        ('drainage = "top"\n[[layer]]\nthickness = 3\nunit_weight = 16\ncv = 2', "layer 1: needs void_ratio"),
        ('drainage = "top"\n[[layer]]\nthickness = 0', "layer 1 thickness: must be more than zero"),
        ('drainage = "top"\n[[layer]]\nthickness = {mean = 3}', "layer 1 thickness: A prior is"),
        ('drainage = "top"\n[[layer]]\nthickness = {mean = 3, sd = 3}', "reaches below zero"),
        ("water_depth = 1,5", "not valid TOML.*line 1"),
    ],
)
def test_a_bad_site_file_names_the_key(write, text, message):
    with pytest.raises(ib.InputError, match=f"site.toml.*{message}"):
        ib.SettlementModel(write(text, "site.toml"))


def test_a_site_file_with_priors_in_another_encoding(write):
    text = 'Drainage = "top"\n[[layer]]\nname = "粘土"\nthickness = 3\nunit_weight = 16\n'
    text += "mv = 1e-3\ncv = {mean = 2, cov = 0.3}"
    model = ib.SettlementModel(write(text, "site.toml", "cp932"))
    assert model.site.parameters()["粘土.cv"] == ib.LogNormal(2, 0.3) and "粘土.cv" in repr(model)
    assert ib.SettlementModel._from_json(model._to_json()) == model
