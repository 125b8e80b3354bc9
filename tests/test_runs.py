import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import special

import infrabayes as ib

TIME = np.linspace(0, 4, 21)


def field(size, time=TIME):
    return size * np.arange(1.0, 6)[:, None] * time


@pytest.fixture
def folder(tmp_path):
    for size in range(1, 6):
        np.savez(tmp_path / f"{size}.npz", u=field(size), time=TIME)
    rows = "".join(f"{size},{size}.npz,{size},trial\n" for size in range(1, 6))
    (tmp_path / "runs.csv").write_text(f"case,file,Size (m),remark\n{rows}")
    return tmp_path


def predicted(runs):
    return ib.SurrogateModel().fit(runs, seed=0).predict("size=2.5").u.to_numpy()


def save_as(kind, path, values):
    dataset = xr.Dataset({"u": (("time", "node"), values.T)}, {"time": TIME})
    if kind == "long.csv":
        dataset.to_dataframe().reset_index().sample(frac=1, random_state=0).to_csv(path, index=False)
    elif kind == "wide.csv":
        pd.DataFrame(values.T).add_prefix("u_").assign(Time=TIME).to_csv(path, index=False, sep=";", decimal=",")
    else:
        dataset.to_netcdf(path, engine=kind.removesuffix(".nc"))


@pytest.mark.parametrize("kind", ["long.csv", "wide.csv", "h5netcdf.nc", "scipy.nc"])
def test_every_kind_of_file_gives_the_same(folder, kind):
    save_as(kind, folder / kind, field(2))
    (folder / "runs.csv").write_text((folder / "runs.csv").read_text().replace("2.npz", kind))
    runs = ib.read_runs(folder / "runs.csv", "u")
    assert list(runs.inputs) == ["Size (m)"] and predicted(runs) == pytest.approx(field(2.5), abs=1e-9)


def test_one_dataset_of_all_runs():
    dataset = xr.Dataset({"u": (("run", "node", "time"), [field(size) for size in (1, 2, 4)])}, {"time": TIME})
    runs = ib.read_runs(pd.DataFrame({"size": [1, 2, 4]}), ["u"], snapshots=dataset)
    assert predicted(runs) == pytest.approx(field(2.5), abs=1e-9)


def test_other_time_steps_are_aligned(folder):
    own = np.linspace(0, 4, 34)
    np.savez(folder / "3.npz", u=field(3, own), time=own)
    with pytest.warns(ib.InfrabayesWarning, match=r"3\.npz: the times differ"):
        runs = ib.read_runs(folder / "runs.csv", "u")
    assert predicted(runs) == pytest.approx(field(2.5), abs=1e-9)


@pytest.mark.parametrize("name", ["1.npz", "3.npz"])
@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"u": np.where(field(3) == 3, np.nan, field(3)), "time": TIME}, "is nan at location 0, step 5"),
        ({"u": field(3).T, "time": TIME}, "transposed"),
        ({"u": field(3)[:, :15], "time": TIME[:15]}, "cut short"),
        ({"u": field(3)[:, :15], "time": TIME}, "cut short"),
        ({"u": field(3)[:4], "time": TIME}, "same locations"),
        ({"u": field(3), "time": TIME[::-1]}, "must rise"),
        ({"u": field(3), "time": TIME * 1000}, "one scale"),
        ({"u": field(3)}, "has no 'time'"),
        ({"ux": field(3), "time": TIME}, "Did you mean 'ux'"),
        ({"u": field(3).astype(object), "time": TIME}, "never loaded"),
    ],
)
def test_a_bad_run_is_named(folder, name, arrays, message):
    np.savez(folder / name, **arrays)
    with pytest.raises(ib.InputError, match=f"^{name}.*{message}"):
        ib.read_runs(folder / "runs.csv", "u")


@pytest.mark.parametrize(("content", "message"), [(pickle.dumps({}), "never loaded"), (b"PK\x03\x04..", "damaged")])
def test_other_files_are_refused(folder, content, message):
    (folder / "4.npz").write_bytes(content)
    with pytest.raises(ib.InputError, match=f"4.npz.*{message}"):
        ib.read_runs(folder / "runs.csv", "u")


def test_table_4_2_from_samples_with_its_statistics():
    scores = special.ndtri((np.arange(342) + 0.5) / 342)
    scores /= scores.std()
    fines = [value if value < 100 else ">100" for value in np.exp(2.244 + 0.988 * scores)]
    table = pd.DataFrame({"N値": np.exp(2.296 + 0.840 * scores), "Fc (%)": fines})
    inputs = ib.Inputs.from_boreholes(ib.read_boreholes(table, sand_only=False), thickness=14, correlation_length=1)
    assert inputs.summary().to_numpy().ravel() == pytest.approx([10.4, 3.3, 10.1, 3.7], abs=0.06)
    design = inputs.design()
    assert len(design) == 9 and np.unique(design.blow_count) == pytest.approx([7.1, 10.4, 13.7], abs=0.1)


def test_boreholes_are_screened_and_refusals_censored(write):
    rows = "-2,silty sand,8,20\n-3,砂質シルト,3,70\n-4,シルト混じり砂,50/12,\n-5,,0,12\n"
    rows += "-6,,4,80\n-12,SP,30,4\n-7,sandy CLAY,2,\n"
    read = ib.read_boreholes(write("Elevation,Soil,N,Fc\n" + rows), above=-10)
    assert read.rows[["value", "censored"]].values.tolist() == [[8, 0], [50, 1], [1, -1], [20, 0], [12, 0]]
    assert len(read.rows) + len(read.audit.entries) == 14


def test_real_boreholes(field_data):
    everything = ib.read_boreholes(field_data / "ground-ags/portadown.ags", sand_only=False)
    sand = ib.read_boreholes(field_data / "ground-ags/portadown.ags")
    assert len(sand.rows) + len(sand.audit.entries) == len(everything.rows) + len(everything.audit.entries)
    assert (sand.rows.censored == 1).any() and list(ib.Inputs.from_boreholes(sand, 5).summary().index) == [
        "blow_count",
        "fines",
    ]


@pytest.mark.parametrize("kind", ["latin", "sobol"])
def test_designs_have_one_run_in_each_stratum(kind):
    design = ib.Inputs({"a": ib.Uniform(0, 16), "b": ib.Uniform(0, 16), "c": 3}).design(kind, 16, seed=1)
    assert sorted(design.a.astype(int)) == sorted(design.b.astype(int)) == list(range(16)) and (design.c == 3).all()
