import json
import os
import signal
import threading
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import infrabayes as ib
from infrabayes.cli import main
from infrabayes.inference import workers

SAVED, DAYS = Path(__file__).parent / "saved", np.arange(0, 130, 10.0)
PRIORS = {"final": ib.LogNormal(0.5, 0.3), "pace": ib.LogNormal(150, 0.4), "noise": 0.005}
CALLS = []


def solver(values, days, fill):
    CALLS.append(values)
    return values["final"] * days / (days + values["pace"])


def fragile(values, days, fill):
    if values["final"] > 0.55:
        raise RuntimeError
    return solver(values, days, fill)


TABLE = pd.DataFrame(
    {"day": DAYS, "settlement": 0.55 * DAYS / (DAYS + 170) + np.r_[0, np.random.default_rng(0).normal(0, 0.005, 12)]}
)


def fitted(function=solver, rows=13, **options):
    model = ib.SettlementModel(solver=function, errors="independent", priors=PRIORS)
    return model.fit(ib.read_plates(TABLE[:rows], unit="m"), seed=1, progress=False, **options)


def by_quadrature(limit):
    scores = np.meshgrid(*[np.linspace(-5, 5, 801)] * 2)
    final, pace = (PRIORS[name].at_score(own) for name, own in zip(("final", "pace"), scores, strict=True))
    logs = sum(
        stats.norm.logpdf(row.settlement, final * row.day / (row.day + pace), 0.005) for row in TABLE.itertuples()
    )
    weights = np.exp(logs - logs.max() - (scores[0] ** 2 + scores[1] ** 2) / 2)
    return np.average(final * 2500 / (2500 + pace) > limit, weights=weights)


@pytest.mark.parametrize("analyses", [ib.Analyses(120, limit=0.55, until=2500), ib.Analyses(20_000, direct=True)])
def test_a_solver_through_the_surrogate_or_directly_equals_quadrature(analyses):
    CALLS.clear()
    fit = fitted(analyses=analyses)
    row, counts = fit.exceedance(0.55, 2500).iloc[0], fit.analyses(2500).iloc[1]
    assert row.probability == pytest.approx(by_quadrature(0.55), abs=4 * row.mcse + 0.005) and fit.converged
    assert len(CALLS) == counts.analyses <= 1.12 * analyses.count and row.with_failures == row.probability
    assert analyses.direct or counts.error < 0.1 * counts.spread
    assert fit.parameters().parameter.tolist() == ["final", "pace"]


def test_failed_analyses_are_counted_and_bound_the_probability():
    with pytest.warns(ib.InfrabayesWarning, match="did not converge.*with_failures"):
        fit = fitted(fragile, rows=8, analyses=300)
    row, beyond = fit.exceedance(0.8, 2500).iloc[0], float((fit.idata["posterior"]["final"] > 0.55).mean())
    assert fit.analyses().not_converged[0] > 10 and row.with_failures == pytest.approx(
        beyond, abs=4 * (beyond / 36) ** 0.5
    )
    assert row.with_failures > row.probability + 0.02


def test_a_surrogate_that_cannot_follow_says_how_wrong_it_is():
    def rough(values, days, fill):
        return solver(values, days, fill) * (1 + 0.03 * np.sin(1e4 * values["final"]))

    counts = fitted(rough, analyses=200).analyses(2500).iloc[1]
    assert counts.expected_error == pytest.approx(0.5 * 0.03 / 2**0.5, rel=0.5)
    assert counts.error == pytest.approx(counts.expected_error, rel=0.5)


def test_a_killed_job_resumes_and_an_update_keeps_its_analyses(tmp_path):
    def interrupted(values, days, fill):
        if len(CALLS) >= most[0]:
            raise KeyboardInterrupt
        return solver(values, days, fill)

    CALLS.clear()
    most, analyses = [70], ib.Analyses(100, folder=tmp_path)
    with pytest.raises(KeyboardInterrupt):
        fitted(interrupted, 8, analyses=analyses)
    next(tmp_path.iterdir()).write_bytes(b"half")
    most[0] = 1000
    resumed = fitted(interrupted, 8, analyses=analyses)
    assert len(CALLS) <= resumed.analyses().analyses[0] + 5
    assert resumed.idata["posterior"].equals(fitted(rows=8, analyses=100).idata["posterior"])
    CALLS.clear()
    later = resumed.update(TABLE[8:], progress=False)
    assert len(CALLS) <= 24 and later.exceedance(0.55, 2500).probability[0] == pytest.approx(
        by_quadrature(0.55), abs=0.05
    )
    later.save(tmp_path / "fit.nc")
    loaded = ib.load(tmp_path / "fit.nc")
    assert loaded.forecast(2500).equals(later.forecast(2500))
    assert "lacks its solver" in repr(loaded.update(pd.DataFrame({"day": [140], "settlement": [0.25]})))


@pytest.fixture(scope="module")
def cluster():
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as local,
        Client(local, set_as_default=False) as client,
    ):
        yield client


def test_a_cluster_gives_the_same_even_if_a_worker_is_killed(cluster, tmp_path):
    def slow(values, days, fill):
        time.sleep(0.02)
        return values["final"] * days / (days + values["pace"])

    def kill():
        while len(list(tmp_path.glob("*.npy"))) < 15:
            time.sleep(0.01)
        os.kill(victim, signal.SIGKILL)

    victim = min(cluster.run(os.getpid).values())
    threading.Thread(target=kill, daemon=True).start()
    remote = fitted(slow, analyses=ib.Analyses(100, folder=tmp_path), scheduler=cluster.scheduler.address)
    assert victim not in cluster.run(os.getpid).values()
    assert remote.idata["posterior"].equals(fitted(analyses=100).idata["posterior"])


def test_plates_on_a_cluster_are_the_same(cluster):
    plates = ib.read_plates(ib.examples.embankment().groupby("plate").head(8))
    here, there = (ib.SettlementModel().fit(plates, seed=1, particles=200, scheduler=one) for one in (None, cluster))
    pd.testing.assert_frame_equal(here.forecast(300), there.forecast(300))


def test_a_scheduler_must_be_one():
    with pytest.raises(ib.InputError, match="address or a Dask client"), workers.connected(4):
        pass


def test_pore_pressure_and_lateral_readings_update_the_soil():
    probes = [("pore pressure", 0, 11), ("lateral", 14, 4)]
    truth = ib.SettlementModel(ib.examples.cam_clay_site(1, coarse=True)).analyse(
        at=probes, **{"sandy.permeability": 3e-9}
    )
    site, days = ib.examples.cam_clay_site(1, coarse=True), [100.0, 200.0, 400.0]
    site["layer"][2]["permeability"] = {"mean": 1.5e-9, "cov": 0.8}
    site["instrument"] = [
        {"kind": kind, "x": x, "depth": depth, "noise": noise, "time": days}
        | {"reading": np.interp(days, truth.time, truth.iloc[:, 3 + k]).tolist()}
        for k, ((kind, x, depth), noise) in enumerate(zip(probes, (0.5, 0.005), strict=True))
    ]
    plates = ib.read_plates(pd.DataFrame({"day": [0, 5], "settlement": [0, 0.02]}), unit="m")
    row = ib.SettlementModel(site, errors="independent").fit(plates, seed=1, analyses=50).parameters().iloc[0]
    assert row.lower < 3e-9 < row.upper < 1.25 * row.lower


def test_the_command_on_finite_elements(tmp_path, capsys):
    def run(text):
        with pytest.raises(SystemExit) as stopped:
            main(text.split())
        return stopped.value.code

    from infrabayes.cli.demo import _toml

    (tmp_path / "site.toml").write_text(_toml(ib.examples.cam_clay_site(coarse=True)))
    (tmp_path / "plate.csv").write_text("day,Settlement (m)\n0,0\n25,0.07\n50,0.17\n100,0.195\n")
    (tmp_path / "next.csv").write_text("day,Settlement (m)\n200,0.21\n")
    asked = f"--out {tmp_path} --limit 0.5 --until 2500"
    options = "--analyses 120 --particles 500 --errors independent --noise 0.01"
    assert run(f"settlement {tmp_path / 'plate.csv'} --site {tmp_path / 'site.toml'} {options} {asked}") == 0
    kept = len(list((tmp_path / "analyses").iterdir()))
    assert kept == pd.read_csv(tmp_path / "analyses.csv").analyses[0] >= 120
    assert run(f"settlement {tmp_path / 'next.csv'} --resume {tmp_path / 'fit.nc'} {asked}") == 0
    assert len(list((tmp_path / "analyses").iterdir())) <= kept + 28 and "fitted again" not in capsys.readouterr().out
    assert "fresh analyses" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert run(f"settlement {tmp_path / 'plate.csv'} --direct {asked}") == 2


def test_format_1_still_opens():
    """A fit to simulated readings, with the answers that it gave when it was saved."""
    fit, recorded = ib.load(SAVED / "elements-1.nc"), json.loads((SAVED / "elements-1.json").read_text())
    assert fit.forecast([400, 2500])["median"].tolist() == pytest.approx(recorded["median"], rel=1e-3)
    assert fit.analyses().analyses[0] == recorded["analyses"]
