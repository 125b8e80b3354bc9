import numpy as np
import pandas as pd
import pytest

import infrabayes as ib
from infrabayes.data.concentrations import convert

HEADER = "core,age,Depth (mm),Chloride (kg/m3)\n"


def reasons(cores):
    return dict(cores.audit.counts()[["reason", "count"]].values)


def test_ranges_censoring_and_blanks(write):
    text = "A,30,0-10,4.1\nA,30,10～30,＞3\nA,30,30 to 50,\nA,30,60,<0.05\nA,30,70,0\nA,30,80,N.D.\nA,30,90,0.1未満\n"
    cores = ib.read_cores(write(HEADER + text))
    assert cores.rows[["top", "depth", "bottom"]].values[:4].tolist() == [
        [0, 5, 10],
        [10, 20, 30],
        [30, 40, 50],
        [60, 60, 60],
    ]
    np.testing.assert_array_equal(cores.rows.chloride, [4.1, 3, np.nan, 0.05, 0.05, 0.05, 0.1])
    assert cores.rows.censored.tolist() == [0, 1, 0, -1, -1, -1, -1] and "below 0.05" in repr(cores)
    assert ib.read_cores(write(HEADER + text), detection_limit=0.02).rows.chloride[4] == 0.02


@pytest.mark.parametrize(
    ("header", "depth", "age", "unit", "mm", "years"),
    [
        ("Depth (in);Cl (lb/yd³);Age (months)", "1/2-1 1/2", 18, "lb/yd3", 25.4, 1.5),
        ("depth_cm;chloride_pct_concrete;exposure_days", "2,5", 1461, "% concrete", 25, 4),
        ("深さ(mm);塩化物イオン濃度(kg/m3);経過年数", "10〜30", 30, "kg/m3", 20, 30),
        ("Depth (mm);Chloride (% by mass of cement);Age", "15", 12, "% cement", 15, 12),
    ],
)
def test_units_come_from_the_header(write, header, depth, age, unit, mm, years):
    cores = ib.read_cores(write(f"{header}\n{depth};0,8;{age}\n"))
    assert cores.unit == unit
    assert cores.rows[["depth", "age", "chloride"]].values[0] == pytest.approx([mm, years, 0.8])


def test_conversions_ask_only_for_what_they_need():
    assert convert(1, "lb/yd3", "kg/m3", None, None) == pytest.approx(0.45359237 / 0.9144**3, rel=1e-6)
    assert convert(500, "ppm", "% concrete", None, None) == pytest.approx(0.05)
    assert convert(0.4, "% cement", "ppm", 2400, 300) == pytest.approx(500)
    with pytest.raises(ib.InputError, match="--density"):
        convert(1, "ppm", "kg/m3", None, 300)
    with pytest.raises(ib.InputError, match="--cement-content"):
        convert(1, "kg/m3", "% cement", 2400, None)


def test_every_row_set_aside_is_counted(write):
    rows = "A,30,10,4\nA,30,10,4\nA,30,10,1\nA,30,deep,2\nA,30,30,lost\nA,30,40,-999\nB,old,10,3\nA,30,50,0.4\n"
    cores = ib.read_cores(write(HEADER + rows))
    assert reasons(cores) == {
        "no usable depth": 1,
        "no usable age": 1,
        "chloride is not a reading": 2,
        "repeat": 1,
        "merged with another test of its slice": 1,
    }
    assert cores.rows.chloride.tolist() == pytest.approx([2, 0.4])


def test_dates_of_coring_and_two_columns_of_depth():
    table = pd.DataFrame({"when": "2020-07-02", "from": [0, 20], "to": [20, 40], "cl": [3.0, 1.0]})
    cores = ib.read_cores(table, age="when", built=1990, depth="from", depth_to="to", unit="kg/m3")
    assert cores.rows.age.tolist() == pytest.approx([30.5, 30.5], abs=0.01) and cores.rows.depth.tolist() == [10, 30]


@pytest.mark.parametrize(
    ("text", "keywords", "message"),
    [
        ("depth,cl,age\n10,2,30\n", {}, "has no unit"),
        ("depth,Cl (%),age\n10,0.2,30\n", {}, "Say of what"),
        (HEADER + "A,30,10,2\n", {"unit": "ppm"}, "Correct one of them"),
        (HEADER + "A,30,10,2500\n", {}, "no concrete holds"),
        (HEADER + "A,2019,10,2\n", {}, "--built"),
        (HEADER + "A,30,2024-10-30,2\n", {}, "row 2.*is a date"),
        (HEADER + "A,30,10,0\n", {}, "--detection-limit"),
        ("depth,Cl (ppm)\n10,900\n", {}, "--years"),
        ("depth,Cl (ppm),age\n10,900,5\n10,800,5\n20,400,5\n20,300,5\n", {}, "--core"),
    ],
)
def test_bad_input_names_its_remedy(write, text, keywords, message):
    with pytest.raises(ib.InputError, match=message):
        ib.read_cores(write(text), **keywords)
