import datetime as dt

import numpy as np
import pandas as pd
import pytest

import infrabayes as ib
from infrabayes.data.plates import days_of, read_like
from infrabayes.data.updating import merge

ROWS = [[0, 0, 0], [14, 0.105, 2], [28, 0.25, 2], [100, np.nan, 3]]


def rows(plates):
    return plates.rows[["time", "settlement", "fill"]].to_numpy()


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("day,Settlement (m),fill\n0,0,0\n14,0.105,2\n28,0.25,2\n100,,3\n", {}),
        ("day,settlement,fill\n0,0,0\n14,0.105,2\n28,0.25,2\n100,,3\n", {}),
        ("date;settlement_mm;Fill (cm)\n13.1.2020;0;0\n27.1.2020;-105;200\n10.2.2020;-250;200\n22.4.2020;-;300\n", {}),
        ("測定日,沈下量,盛土厚\n,(cm),(m)\nR2.4.22,,3\nR2.2.10,25,2\nR2.1.27,10.5,2\nR2.1.13,0,0\n", {}),
        ("1/13/2020,0,-0.01\n1/27/2020,105,2\n1/27/2020,105,2\n2/10/2020,250,2\n4/22/2020,,3\n",
         {"time": 1, "settlement": 2, "fill": 3, "unit": "mm"}),
        ("Time (weeks),s [mm],h\n0,0,0\n2,105,2\n4,250,2\n14.2857142857143,,3\n", {"settlement": "s", "fill": "h"}),
    ],
)  # fmt: skip
def test_one_record_in_many_forms(write, text, options):
    np.testing.assert_allclose(rows(ib.read_plates(write(text), **options)), ROWS)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("day,settlement\n0,0\n7,105\n", {}, "unit is ambiguous"),
        ("day,settlement\n0,0\n7,1.5\n", {}, "unit is ambiguous"),
        ("day,Settlement (mm)\n0,0\n7,105\n", {"unit": "m"}, "says mm, and the unit was given as m"),
        ("day,settlement\n0,0\n7,105\n14,250\n", {"unit": "m"}, "Check the unit"),
        ("date,settlement\n01/02/2020,0\n03/04/2020,0.1\n", {"unit": "m"}, "order of day, month and year"),
        ("day,settlement,fill\n0,0,0\n7,0.1,250\n", {"unit": "m"}, r"row 3: 250 m is no thickness"),
        ("day,settlement,Fill (kPa)\n0,0,0\n7,0.1,54\n", {"unit": "m"}, "is a load"),
        ("day,settlement\n0,a\n7,b\n", {"unit": "m"}, "holds no number"),
        ("when,settlement\n0,0\n", {}, r"which column holds the time \(--time\)"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(write, text, options, message):
    with pytest.raises(ib.InputError, match=message):
        ib.read_plates(write(text), **options)


def test_every_row_is_kept_or_counted(write):
    text = "plate,day,settlement,fill\nA,0,0,1\nA,7,0.1,1\nA,7,0.11,1\nA,7,0.11,1\n"
    text += "A,x,0.2,1\n,9,0.2,1\nA,10,,\nA,11,lost,\n"
    plates = ib.read_plates(write(text), unit="m")
    assert plates.rows.row.tolist() == [2, 3, 4]
    assert dict(plates.audit.entries[["row", "reason"]].values) == {
        5: "repeat", 6: "no usable time", 7: "no plate", 8: "no settlement and no fill",
        9: "settlement is not a number",
    }  # fmt: skip


def test_heave_is_not_silently_turned_into_settlement(write):
    path = write("day,settlement\n0,0.5\n7,0.45\n14,0.4\n")
    with pytest.warns(ib.InfrabayesWarning, match="--positive"):
        ib.read_plates(path, unit="m")
    assert ib.read_plates(path, unit="m", positive="down").rows.settlement.tolist() == [0.5, 0.45, 0.4]


@pytest.fixture
def saved(write):
    text = "date,s,fill\n13/01/2020,0,0\n27/01/2020,-105,2\n10/02/2020,-250,2\n01/03/2020,,2\n22/04/2020,,3\n"
    return ib.read_plates(write(text), settlement="s", unit="mm")


def merged(saved, write, text):
    return merge(saved, read_like(write(f"date,s,fill\n{text}", "new.csv"), saved._conventions))


def test_next_weeks_file_is_read_like_the_first(saved, write):
    plates = merged(saved, write, "10/02/2020,-250,2\n02/03/2020,-300,2\n")
    np.testing.assert_allclose(rows(plates), [*ROWS[:3], [48, np.nan, 2], [49, 0.3, 2], ROWS[3]])
    assert "added 1 reading and corrected 0" in plates.audit.notes[-1]
    assert days_of(plates, ["02/03/2020", dt.date(2020, 1, 14), 7]) == [49, 1, 7]


def test_corrections_back_dating_and_a_new_plan(saved, write):
    plates = merged(saved, write, "06/01/2020,2,0\n27/01/2020,-115,\n10/02/2020,,2\n01/06/2020,,4\n")
    np.testing.assert_allclose(rows(plates), [[-7, -0.002, 0], ROWS[0], [14, 0.115, 2], ROWS[2], [140, np.nan, 4]])
    assert plates.audit.entries[["reason", "row"]].values.tolist() == [["replaced by a later file", 3]]


@pytest.mark.parametrize("value", ["300", "-0.3"])
def test_new_readings_in_another_sign_or_unit_are_refused(saved, write, value):
    with pytest.raises(ib.InputError, match=r"new\.csv, row 2.*does not follow"):
        merged(saved, write, f"02/03/2020,{value},2\n")


def test_dates_and_day_numbers_do_not_mix(saved):
    with pytest.raises(ib.InputError, match="Make them alike"):
        merge(saved, ib.read_plates(pd.DataFrame({"day": [50], "settlement": [0.3]}), unit="m"))


def table(*records, **columns):
    return pd.DataFrame(records, columns=["day", "Settlement (m)", "fill"]).assign(**columns)


READ = [(0, 0, 3), (10, 0.1, 3), (20, 0.15, 3)]


@pytest.mark.parametrize(
    ("plan", "news", "expected"),
    [
        ([], [(20, None, 5), (400, None, 5)], [(20, 5), (400, 5)]),
        ([], [(20, None, 4)], [(20, 4)]),
        ([(30, None, 3), (30, None, 5)], [(30, 0.2, 3)], [(30, 3), (30, 5)]),
        ([(22, None, 3), (24, None, 5)], [(30, 0.2, None), (40, 0.3, 5)], [(22, 3), (24, 5), (30, np.nan), (40, 5)]),
        ([(30, None, 3), (50, None, 5)], [(40, 0.2, None)], [(30, 3), (40, 4), (50, 5)]),
    ],
)
def test_a_plan_stands_where_the_readings_do_not_contradict_it(plan, news, expected):
    plates = merge(ib.read_plates(table(*READ, *plan)), ib.read_plates(table(*news)))
    np.testing.assert_allclose(plates.rows[["time", "fill"]][3:], expected)
    assert plates.rows.settlement[:3].tolist() == [0, 0.1, 0.15]


@pytest.mark.parametrize(
    ("plan", "news", "warning"),
    [
        ([(25, None, 3), (28, None, 5)], [(30, 0.2, 3)], "plan was for 5 m"),
        ([], [READ[0], READ[1], (21, 0.15, 3)], "lacks the saved readings of day 20"),
    ],
)
def test_an_update_that_loses_or_keeps_something_says_so(plan, news, warning):
    saved, sent = ib.read_plates(table(*READ, *plan)), ib.read_plates(table(*news))
    with pytest.warns(ib.InfrabayesWarning, match=warning):
        merge(saved, sent)


def test_quick_settlement_in_a_stated_unit_and_a_name_in_another_case():
    plates = merge(ib.read_plates(table(*READ, plate="A")), ib.read_plates(table((90, 1.5, 6), plate="a")))
    assert plates.rows.plate.tolist() == ["A"] * 4


def test_a_zero_reading_does_not_settle_the_sign():
    saved = ib.read_plates(table(READ[0]))
    assert merge(saved, read_like(table((10, -0.1, 3)), saved._conventions)).rows.settlement.tolist() == [0, 0.1]


def test_two_plates_are_not_taken_for_one():
    records = [(day, 0.01 * day, 3) for day in range(0, 60, 10)]
    both = pd.concat([table(*records, Point="A"), table(*[(d, 0.5 * s, f) for d, s, f in records], Point="B")])
    with pytest.raises(ib.InputError, match=r"told apart by column 'Point'.*--plate"):
        ib.read_plates(both)
    blocks = both.assign(Point=both.Point.mask(both.Point.duplicated()))
    assert ib.read_plates(blocks, plate="Point").rows.plate.tolist() == ["A"] * 6 + ["B"] * 6


def test_rows_of_one_day_follow_the_clock(write):
    text = "date,Settlement (mm),fill\n2025-04-01,0,0\n2025-04-07,9,1\n2025-04-21 5:00 PM,55,3\n2025-04-21 08:00,50,1\n"
    assert ib.read_plates(write(text)).rows.fill.tolist() == [0, 1, 1, 3]


@pytest.mark.parametrize(
    ("records", "warning"),
    [
        ([(day, 2.35 - value, fill) for day, value, fill in READ], "look like levels"),
        ([(day, 0.3 + value, fill) for day, value, fill in READ], "first reading is 0.300 m"),
        ([*READ, (30, 0.2, 0)], "fill goes from 3 to 0 m"),
        ([(day, day / 100, -999 if day == 5 else 3) for day in range(12)], "-999 m is no thickness"),
    ],
)
def test_doubtful_records_are_read_with_a_warning(records, warning):
    with pytest.warns(ib.InfrabayesWarning, match=warning):
        ib.read_plates(table(*records))
