import json
from pathlib import Path

import h5netcdf
import pandas as pd
import pytest
import xarray as xr

import infrabayes as ib
from infrabayes.data.storage import FORMAT_VERSION

SAVED = Path(__file__).parent / "saved"


def answers(fit):
    tables = {"hazards": fit.hazards(), "coefficients": fit.coefficients(), "forecast": fit.forecast(2040)}
    tables |= {
        "records": fit.inspections.records,
        "attributes": fit.inspections.attributes,
        "audit": fit.audit.counts(),
    }
    return tables | ({} if fit.model.pooled else {"groups": fit.groups(), "repairs": fit.repair_effects()})


@pytest.mark.parametrize("name", ["network_fit", "pooled_fit"])
def test_a_fit_comes_back_whole(request, tmp_path, name):
    fit = request.getfixturevalue(name)
    fit.save(tmp_path / "fit.nc")
    loaded = ib.load(tmp_path / "fit.nc")
    assert loaded.model == fit.model and loaded.idata.equals(fit.idata) and repr(loaded.audit) == repr(fit.audit)
    for key, table in answers(fit).items():
        pd.testing.assert_frame_equal(answers(loaded)[key], table)
    loaded.save(tmp_path / "fit.nc")
    with xr.open_datatree(tmp_path / "fit.nc") as plain:
        assert plain["data/records"].sizes["entry"] == len(fit.inspections.records)
        assert json.loads(plain.attrs["settings"])["seed"] == 1


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_every_format_still_opens(tmp_path, version):
    """Each file is a small fit to simulated data, with the answers that it gave when it was saved."""
    fit = ib.load(SAVED / f"deterioration-{version}.nc")
    recorded = json.loads((SAVED / f"deterioration-{version}.json").read_text(encoding="utf-8"))
    assert fit.model == ib.DeteriorationModel(
        {"交通量 (台/日)": [1], "material": None}, priors={"phi": ib.Gamma(4, 0.5), "hazard[1]": ib.LogNormal(0.2, 1)}
    )
    assert fit.hazards()["mean"].tolist() == pytest.approx(recorded["hazards"])
    assert fit.life(covariates={"交通量 (台/日)": 1e5, "material": "steel"})["median"].tolist() == pytest.approx(
        recorded["life"]
    )
    assert dict(fit.repair_effects().dropna()[["asset", "ratio"]].values) == pytest.approx(recorded["ratios"])
    assert dict(fit.audit.counts()[["reason", "count"]].values) == recorded["set_aside"]
    assert "remaining life" in ib.report(fit, tmp_path / "r.html").read_text(encoding="utf-8")


def test_an_interrupted_save_leaves_the_old_file(pooled_fit, tmp_path, monkeypatch):
    def interrupt(path, data):
        path.write_text("half")
        raise KeyboardInterrupt

    pooled_fit.save(tmp_path / "fit.nc")
    monkeypatch.setattr(Path, "write_bytes", interrupt)
    with pytest.raises(KeyboardInterrupt):
        pooled_fit.save(tmp_path / "fit.nc")
    assert ib.load(tmp_path / "fit.nc").converged and [path.name for path in tmp_path.iterdir()] == ["fit.nc"]


def test_files_that_are_not_fits(pooled_fit, tmp_path):
    path = tmp_path / "fit.nc"
    with pytest.raises(ib.InputError, match="no file"):
        ib.load(path)
    pooled_fit.idata.to_netcdf(path)
    with pytest.raises(ib.InputError, match="not a fit saved by infrabayes"):
        ib.load(path)
    pooled_fit.save(path)
    with h5netcdf.File(path, "a") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(ib.InputError, match="newer format"):
        ib.load(path)
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(ib.InputError, match="cut short"):
        ib.load(path)
