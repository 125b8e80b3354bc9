import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import infrabayes as ib
from infrabayes.mechanics import biot, camclay, consolidation, meshes, skyline
from infrabayes.models.settlement import elements, steps

LAWS = [camclay.ORIGINAL, camclay.MODIFIED]


def stepped(soil, state, strain):
    new, tangent = np.zeros(5), np.zeros(6)
    assert camclay.advance(np.array(soil, float), np.array(state, float), *map(float, strain), new, tangent)
    return new, tangent


@pytest.mark.parametrize(
    ("law", "ocr", "p", "q"),
    [
        (camclay.MODIFIED, 1.6, 4.2295, 4.3141),
        (camclay.MODIFIED, 8, 14.1421, 14.4250),
        (camclay.ORIGINAL, 1, 5 * np.exp(-0.75), 1.02 * 5 * np.exp(-0.75)),
    ],
)
def test_undrained_triaxial_follows_the_closed_form(law, ocr, p, q):
    state = [5, 5, 5, 0, 5 * ocr]
    for _ in range(1000):
        state = stepped([law, 0.05 / 2.5, 0.3, 0.2 / 2.5, 1.02], state, [-5e-4, 1e-3, -5e-4, 0])[0]
        mean = state[:3].mean()
        # With no change of volume, the elastic and plastic parts cancel at every step.
        assert 0.05 * np.log(mean / 5) + 0.15 * np.log(state[4] / (5 * ocr)) == pytest.approx(0, abs=1e-9)
    assert (mean, state[1] - state[0]) == pytest.approx((p, q), abs=2e-4)


@pytest.mark.parametrize("law", LAWS)
def test_any_step_ends_on_or_in_the_yield_surface_with_its_tangent(law):
    rng, soil, plastic = np.random.default_rng(0), [law, 0.02, 0.3, 0.1, 1.2], 0
    for _ in range(300):
        size = camclay.yield_size(law, 1.2, 40, 30) * rng.choice([1, 4])
        state, strain = [30, 60, 30, 0, size], rng.normal(0, 10 ** rng.uniform(-4, -1.7), 4) * [1, 1, 0, 1]
        new, tangent = stepped(soil, state, strain)
        q = np.sqrt(1.5 * ((new[:3] - new[:3].mean()) ** 2).sum() + 3 * new[3] ** 2)
        excess = camclay.yield_size(law, 1.2, new[:3].mean(), q) / new[4] - 1
        assert excess < 1e-7 and (new[4] == size or excess > -1e-7)
        plastic += new[4] != size
        if len({stepped(soil, state, strain + h)[0][4] == size for h in 1e-6 * np.r_[np.eye(4), -np.eye(4)]}) > 1:
            continue  # The differences would straddle the yield surface.
        slopes = np.array(
            [stepped(soil, state, strain + h)[0] - stepped(soil, state, strain - h)[0] for h in 1e-6 * np.eye(4)]
        )
        slopes = slopes[np.ix_([0, 1, 3], [0, 1, 3])] / 2e-6
        assert tangent == pytest.approx(((slopes + slopes.T) / 2)[np.triu_indices(3)], abs=0.02 * abs(slopes).max())
    assert plastic > 50


def test_the_band_solver_equals_a_dense_one():
    mesh, rng = meshes.make_mesh(np.arange(4.0), np.arange(3.0), mandel=True), np.random.default_rng(0)
    size, values = len(mesh.is_pressure), rng.normal(size=mesh.ends[-1] + 1)
    values[mesh.ends[1:]], dense = np.where(mesh.is_pressure, -30, 30), np.zeros((size, size))
    for row, stored in enumerate(np.split(values, mesh.ends[1:-1] + 1)):
        dense[row, row + 1 - len(stored) : row + 1] = stored
    right = rng.normal(size=size)
    expected = np.linalg.solve(dense + np.tril(dense, -1).T, right)
    skyline.factorise(values, mesh.ends)
    skyline.solve(values, mesh.ends, right)
    assert right == pytest.approx(expected)


def elastic(mesh, time, loads):
    """G = 0.75 and ν = 0.2, with a coefficient of consolidation of 1."""
    rows = len(mesh.y) - 1, 1
    ground = biot.Ground(np.tile([0, 1.8, 0.2, 0, 0], rows), np.zeros((rows[0], 4, 5)), np.tile([0.5, 0.5, 0], rows))
    history, status = biot.consolidate(mesh, ground, biot.Loading(time, 1e-3 * np.outer(loads, mesh.widths)), 1e-12)
    assert status == biot.FINISHED
    return 1e3 * history


def terzaghi(rows, count):
    mesh = meshes.make_mesh(np.array([0, 1.0]), np.linspace(0, 1, rows + 1))
    time = np.r_[0, 1e-12, np.linspace(0, 0.3, count + 1)[1:]]
    return 2 * elastic(mesh, time, time > 0)[-1] @ meshes.probe(mesh, "settlement", 0.3, 0)


def test_terzaghi_to_second_order_in_space_and_time():
    exact = consolidation.terzaghi(0.3)
    in_space = np.array([terzaghi(rows, 3000) for rows in (4, 8, 16)]) - exact
    in_time = np.array([terzaghi(200, count) for count in (10, 20, 40)]) - exact
    assert abs(in_space[-1]) < 1e-3 and abs(in_time[-1]) < 1e-3
    for errors in (in_space, in_time):
        assert np.log2(errors[:-1] / errors[1:]) == pytest.approx([2, 2], abs=0.25)


def mandel(time, undrained=0.5, skempton=1.0, pace=1.0):
    """The plate's settlement and the pressure at the centre, for a = 1, b = 0.1, G = 0.75, ν = 0.2 and F = 1."""
    slope = 0.8 / (undrained - 0.2)
    roots = np.array(
        [
            optimize.brentq(lambda x: np.tan(x) - slope * x, k * np.pi + 1e-6, (k + 0.5) * np.pi - 1e-9)
            for k in range(200)
        ]
    )
    terms = np.sin(roots) / (roots - np.sin(roots) * np.cos(roots)) * np.exp(-np.outer(time, roots**2) * pace)
    settlement = 0.1 * (0.8 / 1.5 - (1 - undrained) / 0.75 * terms @ np.cos(roots))
    return settlement, 2 * skempton * (1 + undrained) / 3 * terms @ (1 - np.cos(roots))


def test_mandels_series_equals_the_reference(field_data):
    table = pd.read_csv(field_data / "consolidation/mandel_moose_top_displacement.csv")
    assert mandel(table.t, 0.372627, 1.048035, 3.821656)[0] == pytest.approx(-table.uy_top.to_numpy(), rel=1e-4)


def test_mandel_with_its_early_rise_in_pressure():
    mesh = meshes.make_mesh(np.sin(np.linspace(0, np.pi / 2, 25)), np.array([0, 0.1]), mandel=True)
    time = np.r_[0, np.geomspace(1e-6, 2, 400)]
    history, (settlement, pressure) = elastic(mesh, time, time > 0)[160:], mandel(time[160:])
    found = history @ meshes.probe(mesh, "pore pressure", 0, 0.05)
    assert history @ meshes.probe(mesh, "settlement", 0.5, 0) == pytest.approx(settlement, rel=1e-3)
    assert found == pytest.approx(pressure, abs=1e-3) and found.max() > 1.1 * 0.5


def test_a_wide_load_equals_the_one_dimensional_model():
    """K0 is the model's own, and permeability falls with stiffness so that cv is constant."""
    ratio = optimize.brentq(lambda x: x * 1.3 * 0.2 / (3 * 0.4) + 3 * x * 0.8 / (1.44 - x * x) - 1, 0, 1.19)
    cap, clay = {"thickness": 10, "unit_weight": 20}, {"thickness": 1, "unit_weight": 15, "void_ratio": 1.5}
    shared = {"drainage": "top", "water_depth": 10, "fill": {"time": [0, 10], "height": [0, 0.6], "sinks": False}}
    soil = {
        "lambda_index": 0.25,
        "kappa_index": 0.05,
        "critical_ratio": 1.2,
        "poisson": 0.3,
        "permeability_index": 0.25,
    }
    soil |= {"model": "modified cam-clay", "k0": (3 - ratio) / (3 + 2 * ratio), "permeability": 2e-10, "rows": 10}
    layers = [cap | {"model": "elastic", "modulus": 1e8, "poisson": 0.2, "permeability": 1e-3}, clay | soil]
    found = ib.SettlementModel(shared | {"layer": layers, "mesh": {"columns": 1}}).analyse().query("5 < time < 3000")

    line = {"compression_index": 0.25 * np.log(10), "swelling_index": 0.1}
    line["cv"] = 2e-10 * 86400 * 365.25 * 202.6 * 2.5 / 0.25 / 9.81
    site = shared | {"layer": [cap | {"mv": 1e-8, "cv": 1e10}, clay | line], "cells": 20}
    model = ib.SettlementModel(site, errors="independent", priors={"noise": ib.LogNormal(0.01, 0.1)})
    plates = ib.read_plates(pd.DataFrame({"day": [0, 0.001], "settlement": [0, 1e-9]}), unit="m")
    expected = model.fit(plates, seed=0, particles=200).forecast(found.time)["median"].to_numpy()
    assert found.settlement.to_numpy() == pytest.approx(expected, abs=0.015 * expected[-1])
    assert found.settlement.iloc[-1] == pytest.approx(0.1 * np.log(1 + 10.8 / 202.6), abs=5e-5)


def test_an_embankment_converges_and_spreads_outwards():
    def run(rows, columns, parts):
        site = ib.examples.cam_clay_site(1)
        site["layer"] = [layer | {"rows": rows * layer["rows"] // 2} for layer in site["layer"]]
        site["mesh"] |= {"columns": columns, "steps": parts}
        table = ib.SettlementModel(site).analyse(at=[("lateral", 14, 4), ("pore pressure", 0, 5)])
        return np.array([np.interp([50, 2500], table.time, table.iloc[:, k]) for k in (2, 3, 4)])

    usual, fine = run(2, 23, 1), run(4, 46, 2)
    # Early on, the drained skin of the clay is thinner than an element.
    assert usual[:, 0] == pytest.approx(fine[:, 0], rel=0.11) and usual[:, 1] == pytest.approx(fine[:, 1], rel=0.05)
    assert (usual > 0).all()
    assert usual[2, 0] == pytest.approx(54, rel=0.25)


def test_table_1_gives_the_clays_of_table_2():
    for index, row in (
        (40, [0.295, 0.123, 1.277, 1.023, 0.833, 0.563, 0.360]),
        (20, [0.155, 0.047, 0.897, 1.220, 0.453, 0.493, 0.330]),
    ):
        assert list(camclay.from_plasticity(index).values()) == pytest.approx(row, abs=1e-3)


def test_the_initial_state_is_at_rest_and_within_its_yield_surface():
    site = ib.SettlementModel(ib.examples.cam_clay_site(1)).site
    mesh = elements.mesh_of(site)
    state = elements.ground_of(site, mesh, site.parameters()).state[2, 0]
    depth = meshes.depths(mesh)[2, 0]
    assert len(mesh.equations) == 230 and state[1] == pytest.approx(36 + 17.3 * (depth - 2) - 9.81 * (depth - 1))
    past = 1.3 * state[1] * np.array([(1 + 2 * 0.563) / 3, 1 - 0.563])
    assert state[4] == pytest.approx(past[0] * np.exp(past[1] / past[0] / 1.023), rel=1e-3)


def test_a_collapse_says_so_at_about_the_bearing_capacity():
    clay = {"model": "modified cam-clay", "thickness": 6, "unit_weight": 15, "plasticity_index": 60, "pop": 20}
    fill = {"crest_width": 8, "slope_width": 4, "time": [0, 10], "height": [0, 8]}
    site = {
        "layer": [clay | {"permeability": 1e-11}],
        "drainage": "top",
        "fill": fill,
        "mesh": {"rows": 6, "columns": 12},
    }
    with pytest.warns(ib.InfrabayesWarning, match="collapsed after day"):
        table = ib.SettlementModel(site).analyse()
    assert 1 < table.dropna().fill.max() < 4 and table.settlement.isna().iloc[-1]


def test_steps_follow_the_fill_and_ignore_its_noise():
    days = np.arange(0, 400.0, 5)
    fill = np.interp(days, [0, 50, 200, 205, 400], [0, 3, 3, 2, 2])
    time, heights = steps.analysis_times(pd.DataFrame({"time": days, "fill": fill}), 1)
    longer = steps.analysis_times(pd.DataFrame({"time": np.r_[days, 500], "fill": np.r_[fill, 2]}), 1)
    assert (np.diff(time) > 0).all() and len(time) < 80 and np.array_equal(time, longer[0])
    assert np.interp(days, time, heights) == pytest.approx(fill)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"critical_ratio": 28}, "layer 2: has a critical_ratio of 28"),
        ({"permeability": 3}, "m/s"),
        ({"kappa_index": 0.5}, "not below"),
        ({"modulus": 1e4}, "takes no modulus"),
        ({"cv": 2}, "no key 'cv'"),
    ],
)
def test_a_bad_layer_is_named(change, message):
    site = ib.examples.cam_clay_site(1)
    site["layer"][1] |= change
    with pytest.raises(ib.InputError, match=message):
        ib.SettlementModel(site)
