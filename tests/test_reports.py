import re
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest
import simulation

import infrabayes as ib


@pytest.fixture(scope="module")
def japanese_fit():
    network = simulation.network(seed=4, assets=40, repaired=0.3)
    for table in (network.table, network.repairs):
        table["asset"] = "<b>鶴見橋$_$" + table.asset
    network.repairs["method"] = network.repairs.method.map({"overlay": "床版増厚", "seal": "防水工"})
    network.table["state"] = network.table.state.map({1: "健全", 2: "予防", 3: "早期", 4: "緊急"})
    inspections = ib.read_inspections(network.table, grades="健全,予防,早期,緊急,撤去", repairs=network.repairs)
    return ib.DeteriorationModel(["traffic", "material"]).fit(inspections, seed=1, draws=60, progress=False)


@pytest.mark.parametrize(
    "name", [name for name in ib.plots.__all__ if getattr(ib.plots, name).__module__.endswith("deterioration")]
)
def test_plots_draw_japanese_on_the_axes_given(japanese_fit, name):
    settings = dict(plt.rcParams)
    figure, ax = plt.subplots()
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # A missing glyph is a warning.
        assert getattr(ib.plots, name)(japanese_fit, ax=ax) is ax
        figure.canvas.draw()
    plt.close(figure)
    assert ax.has_data() and dict(plt.rcParams) == settings


def test_the_curve_and_the_benchmark_show_the_fit(network_fit):
    np.testing.assert_allclose(
        ib.plots.deterioration_curves(network_fit).lines[0].get_xdata()[1:], network_fit.life()["median"]
    )
    ax = ib.plots.group_benchmark(network_fit)
    threshold = np.prod(ax.lines[1].get_xydata()[0])
    assert (
        ax.collections[0].get_offsets().prod(axis=1).max()
        <= threshold
        < ax.collections[1].get_offsets().prod(axis=1).min()
    )
    plt.close("all")


def test_the_report_leads_with_the_answer_and_stands_alone(decks_fit, tmp_path):
    html = ib.report(decks_fit, tmp_path / "decks.html", to_state=4, at=2040).read_text(encoding="utf-8")
    order = [f"in {decks_fit.life(4)['median'][0]:.1f} years", "<img", ">Data audit</h2>", ">Checks</h2>"]
    assert sorted(order, key=html.index) == order
    assert all(address.startswith(("data:", "#")) for address in re.findall(r'(?:src|href)="([^"]*)', html))
    assert "not converged" not in html


def test_the_report_keeps_text_as_text_and_owns_up(japanese_fit, tmp_path):
    html = ib.report(japanese_fit, tmp_path / "r.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;鶴見橋$_$" in html and "<b>鶴見橋" not in html
    assert html.index("has not converged") < html.index("Without repair") < html.index("This rests on the prior")
