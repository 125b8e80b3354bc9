import json
import subprocess
import sys

import pandas as pd
import pytest
import simulation

from infrabayes.cli import main

HEADERS = {
    "hazards": "state,mean,lower,upper",
    "groups": "group,term,mean,lower,upper,watch",
    "repairs": "asset,time,ratio,lower,upper,p_slower,wilcoxon_z",
    "forecast": "asset,time,state,probability",
}


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    network = simulation.network(seed=5, assets=40)
    network.table.rename(columns={"asset": "span", "state": "mark"}).to_csv(tmp_path / "in.csv", index=False)
    network.repairs.to_csv(tmp_path / "repairs.csv", index=False)
    monkeypatch.chdir(tmp_path)

    def run(command):
        with pytest.raises(SystemExit) as stopped:
            main(command.replace("FIT", "deterioration in.csv --asset span --state mark --grades 1,2,3,4").split())
        return stopped.value.code, "".join(capsys.readouterr())

    return run


def test_help_imports_nothing_heavy():
    result = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "infrabayes", "--help"], capture_output=True, text=True
    )
    assert result.returncode == 0 and "deterioration" in result.stdout
    assert not {line.split("|")[-1].strip() for line in result.stderr.splitlines()} & {"pymc", "numpy", "pandas"}


def test_results_then_a_report_and_a_diagnosis_from_the_saved_fit(run, tmp_path):
    status, text = run(
        "FIT --repairs repairs.csv --covariate traffic@1 --covariate traffic@2 --covariate material --at 2030 --at 2040"
    )
    assert status == 0 and "Without repair" in text and "report.html" in text
    for name, header in HEADERS.items():
        lines = (tmp_path / f"out/{name}.csv").read_text().splitlines()
        assert lines[0].startswith(header) and len(lines) > 1
    assert pd.read_csv(tmp_path / "out/coefficients.csv").query("covariate == 'traffic'").state.tolist() == [1, 2]
    forecast = pd.read_csv(tmp_path / "out/forecast.csv", dtype={"asset": str})
    assert len(forecast) == 40 * 2 * 4 and forecast.asset[0] == "000"
    assert json.loads((tmp_path / "out/summary.json").read_text())["checks_passed"] is True

    assert run("report out/fit.nc --out again --at 2030 --at 2040")[0] == 0
    for path in (tmp_path / "again").iterdir():
        assert path.read_bytes() == (tmp_path / "out" / path.name).read_bytes(), path.name
    status, text = run("diagnose out/fit.nc")
    assert status == 0 and "R-hat" in text


@pytest.mark.parametrize("flags", ["--pooled", "--group route --improvements drop"])
def test_a_fit_that_fails_its_checks_is_written_with_status_3(run, tmp_path, flags):
    status, text = run(f"FIT --draws 20 {flags}")
    assert status == 3 and "not converged" in text
    assert json.loads((tmp_path / "out/summary.json").read_text())["checks_passed"] is False
    assert all((tmp_path / f"out/{name}.csv").read_text().startswith(header) for name, header in HEADERS.items())
    assert run("diagnose out/fit.nc")[0] == 3


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("deterioration absent.csv", "Cannot read absent.csv"),
        ("deterioration in.csv", "which column holds the asset (--asset)"),
        ("FIT --covariate salt", "in.csv has no column 'salt'"),
        ("FIT --at 1990", "Cannot forecast for '1990'"),
        ("FIT --to-state 7", "from 2 to 4"),
        ("FIT --select --speeds traffic --slows traffic", "cannot both"),
        ("FIT --draws 0", "draws must be"),
        ("FIT --out in.csv/below", "Cannot write"),
        ("FIT --repairs repairs.csv --out .", "would overwrite the input repairs.csv"),
        ("report in.csv --out out", "not a netCDF"),
        ("demo bridges", "no workflow 'bridges'"),
    ],
)
def test_bad_input_gives_status_2_and_writes_nothing(run, tmp_path, command, message):
    status, text = run(command)
    assert status == 2 and message in text and "Traceback" not in text
    assert not list(tmp_path.glob("out/*"))


def test_demo(run, tmp_path):
    status, text = run("demo --out shown")
    assert status == 0 and "index.html" in text
    for workflow in ("deterioration", "settlement"):
        assert f'href="{workflow}/report.html"' in (tmp_path / "shown/index.html").read_text()
        assert "simulated" in (tmp_path / f"shown/{workflow}/report.html").read_text(encoding="utf-8")
