"""Files that are too large, text that could be taken for code, and writing that goes wrong."""

import io
import resource
import signal
import subprocess
import sys
import zipfile

import h5netcdf
import numpy as np
import openpyxl
import pandas as pd
import pytest
import simulation

import infrabayes as ib
from infrabayes.cli import main
from infrabayes.reports import writing
from infrabayes.reports.files import write_table

NAMES = ["007", "1E5", "=1+1", "@SUM(A1)", "-2+3", "<script>x</script>", "$\\frac$", "-5"]


def capped(arguments, limit, most):
    def cap():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(limit, (most, most))

    command = [sys.executable, "-m", "infrabayes", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, preexec_fn=cap, timeout=300)


def long_file(path):
    with path.open("wb") as file:
        file.truncate(2 * 10**9)


def far_cell(path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "asset", 1
    book.save(path)


def bomb(path, member="xl/sharedStrings.xml"):
    """It claims 4.2 GB unpacked, and the claim is all that is read."""
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(member, b"0" * 100)
        archive.filelist[0].file_size = 4_200_000_000


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (long_file, "bytes"),
        (lambda path: path.write_text("a\n" * 11_000_000), "rows"),
        (lambda path: path.write_text("a,b\n" * 50_000 + "," * 10**6 + "1\n"), "columns"),
        (far_cell, "stray cell"),
        (bomb, "unpacked"),
    ],
)
def test_a_file_past_a_limit_is_refused_in_little_memory(tmp_path, make, message):
    make(tmp_path / "in.xlsx")
    result = capped(["deterioration", tmp_path / "in.xlsx", "--out", tmp_path], resource.RLIMIT_DATA, 2 * 10**9)
    assert result.returncode == 2 and message in result.stderr and "the limit is" in result.stderr


def test_other_limits(tmp_path, write):
    bomb(tmp_path / "a.npz", "ux.npy")
    bomb(tmp_path / "b.npz", "ux.npy")
    plates = ib.read_plates(ib.examples.embankment())
    for ask in (
        lambda: ib.read_runs(write("file,x\na.npz,1\nb.npz,2\n"), "ux"),
        lambda: ib.StagingModel(write("#" * 2_000_000, "design.toml")),
        lambda: ib.SettlementModel().fit(plates, particles=10**9),
        lambda: ib.DeteriorationModel().fit(None, draws=10**9),
    ):
        with pytest.raises(ib.InputError, match="the limit is"):
            ask()


def test_only_what_a_spreadsheet_would_run_is_changed(tmp_path):
    write_table(tmp_path / "t.csv", pd.DataFrame({"=name": [*NAMES, None], "value": -1.5}))
    table = pd.read_csv(tmp_path / "t.csv", dtype=str)
    assert table["'=name"][:-1].tolist() == [*NAMES[:2], "'=1+1", "'@SUM(A1)", "'-2+3", *NAMES[5:]]
    assert set(table.value) == {"-1.5"}


@pytest.fixture
def command(tmp_path):
    table = simulation.network(seed=5, assets=len(NAMES), repaired=0).table
    table.assign(asset=np.repeat(NAMES, 6)).to_csv(tmp_path / "in.csv", index=False)
    return ["deterioration", str(tmp_path / "in.csv"), "--grades", "1,2,3,4", "--out", str(tmp_path / "out")]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.name != "unreported-fit.nc"}


def test_results_outlive_a_full_disk_and_ctrl_c(command, tmp_path, monkeypatch, capsys):
    with pytest.raises(SystemExit, match="0"):
        main(command)
    earlier = contents(tmp_path / "out")
    assert b"<script>x" not in earlier["report.html"] and b"\n'=1+1," in earlier["groups.csv"]
    assert {"007", "1E5"} < set(pd.read_csv(io.BytesIO(earlier["groups.csv"]), dtype=str).group)

    for most in (20_000, 150_000):
        result = capped([*command, "--pooled", "--draws", "100"], resource.RLIMIT_FSIZE, most)
        assert result.returncode == 2 and "Cannot write" in result.stderr and "Traceback" not in result.stderr
        assert contents(tmp_path / "out") == earlier

    # The handler is called, not signalled: a run in the background ignores SIGINT.
    monkeypatch.setattr(writing, "write_text", lambda *arguments: signal.default_int_handler(signal.SIGINT, None))
    with pytest.raises(SystemExit, match="130"):
        main([*command, "--pooled"])
    assert "Interrupted" in capsys.readouterr().err and contents(tmp_path / "out") == earlier
    assert ib.load(tmp_path / "out/unreported-fit.nc").model.pooled


def test_a_read_only_folder(command, tmp_path, monkeypatch, capsys):
    def refuse(*arguments, **options):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(type(tmp_path), "touch", refuse)  # The tests may be run by root, whom no mode stops.
    with pytest.raises(SystemExit, match="2"):
        main(command)
    assert "Permission denied. Choose a folder" in capsys.readouterr().err


@pytest.mark.parametrize(
    "damage", [{"settings": "{"}, {"settings": "[]"}, {"format_version": "x"}, {"workflow": "staging"}]
)
def test_a_damaged_fit(pooled_fit, tmp_path, damage):
    pooled_fit.save(tmp_path / "fit.nc")
    with h5netcdf.File(tmp_path / "fit.nc", "a") as file:
        file.attrs.update(damage)
    with pytest.raises(ib.InputError, match=r"fit\.nc"):
        ib.load(tmp_path / "fit.nc")
