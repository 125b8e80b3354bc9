import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import infrabayes as ib


def read(rows, repairs=None, **options):
    frame = pd.DataFrame(rows, columns=["asset", "time", "state"])
    if repairs is not None:
        options["repairs"] = pd.DataFrame(repairs, columns=["asset", "time"])
    return ib.read_inspections(
        frame, **(options if {"bins", "grades"} & set(options) else options | {"grades": "1,2,3,4"})
    )


def history(*states, asset="A"):
    return [(asset, 2000 + 2 * visit, state) for visit, state in enumerate(states)]


def pairs(inspections):
    return [tuple(row) for row in inspections.pairs[["asset", "term", "interval", "before", "after"]].to_numpy()]


def reasons(inspections):
    return dict(inspections.audit.counts()[["reason", "count"]].to_numpy())


PAIRS = [("A", 0, 2, 1, 2), ("A", 0, 3, 2, 2), ("B", 0, 5, 1, 3)]


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("asset,time,state\nB,2015,3\nA,2012,2\nA,2010,1\nB,2010,1\nA,2015,2\n", {}),
        ("橋梁名,点検年度,健全度\nＡ,H22,1\nA,平成24年,２\nA,H27,2\nB,H22,1\nB,H27,3\n", {}),
        ("1,2010,A\n2,2012,A\n2,2015,A\n1,2010,B\n3,2015,B\n", {"asset": 3, "time": 2, "state": 1}),
        ("Decks\nspan,2010,2012,2015\nA,1,2,2\nB,1,,3\n", {}),
        ("span,H22,H24,H27,length\nA,1,2,2,30\nB,1,-,3,40\n", {"asset": "span"}),
        ("id,pci_2010,pci_2012,pci_2015,adt_2010,adt_2015\nA,1,2,2,5,6\nB,1,,3,7,8\n", {"state": "pci"}),
        ("asset,before,after,interval\nA,1,2,2\nB,1,3,5\nA,2,2,3\n", {}),
        ("asset,i,j,Gap (months)\nA,1,2,24\nB,1,3,60\nA,2,2,36\n", {"before": "i", "after": "j", "interval": "gap"}),
        ("asset,t,before,after,interval\nA,2012,2,2,3\nB,2010,1,3,5\nA,2010,1,2,2\nA,2010,1,2,2\n", {"time": "t"}),
    ],
)  # fmt: skip
def test_every_layout_gives_the_same_pairs(write, text, columns):
    assert pairs(ib.read_inspections(write(text), grades="1,2,3", **columns)) == PAIRS


def test_several_files_join_even_under_one_name(tmp_path):
    for folder, rows in (("a", "asset,time,state\nA,2010,1\n"), ("b", "ASSET;TIME;STATE\nA;2012;2\n")):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "t.csv").write_text(rows)
    assert pairs(ib.read_inspections([tmp_path / "a/t.csv", tmp_path / "b/t.csv"], grades="1,2")) == PAIRS[:1]


def test_a_bad_pair_goes_whole_and_is_counted_once(write):
    path = write("before,after,interval\n1,2,2\n1,2,2\nX,X,2\n1,,2\n1,2,0\n2,1,4\n")
    inspections = ib.read_inspections(path, grades="1,2")
    assert len(inspections.pairs) == 2
    assert reasons(inspections) == {
        "no usable interval": 1, "no grade": 1, "unknown grade": 1, "improvement, taken as a repair (inferred)": 1,
    }  # fmt: skip


@pytest.mark.parametrize("scale", [[1, 2, 3], [9, 8, 7], "ABC", "cba", ["Ⅰ", "II", "Ⅲ"], ["Ⅳ", "Ⅲ", "Ⅱ"]])
def test_the_best_end_is_found_and_announced(scale):
    rows = [row for asset in "PQRS" for row in history(*scale, asset=asset)]
    with pytest.warns(ib.InfrabayesWarning, match="taken as best.*8 of 8 changes"):
        assert read(rows, grades=None).records.state.tolist() == [1, 2, 3] * 4


@pytest.mark.parametrize("states", [(1, 2), (1, 2, 1, 2, 1, 2, 1, 2, 1, 2)])
def test_an_unclear_best_end_is_refused(states):
    with pytest.raises(ib.InputError, match='--grades "1,2" or --grades "2,1"'):
        read(history(*states), grades=None)


@pytest.mark.parametrize(
    ("states", "message"),
    [((1, 2, 99), "unbroken"), (("good", "fair"), "unbroken"), (("OK", "I", "II"), "unbroken"), ((3.5, 3.1), "--bins")],
)
def test_a_scale_that_cannot_be_inferred(states, message):
    with pytest.raises(ib.InputError, match=message):
        read(history(*states), grades=None)


def test_grades_given_backwards_are_questioned():
    with pytest.warns(ib.InfrabayesWarning, match="Check that 4 is the best"):
        read(history(1, 2, 3, 4), grades="4,3,2,1")


@pytest.mark.parametrize("grades", ["9+8,7,6", [[9, 8], 7, 6], ["9+8", "7", "6"]])
def test_merged_grades(grades):
    inspections = read(history(9, "8.0", "０７", 6), grades=grades)
    assert (inspections.records.state.tolist(), inspections.states) == ([1, 1, 2, 3], ("9+8", "7", "6"))


def test_a_value_on_a_cut_is_in_the_better_state():
    assert read(history(81, 80, 79.9, 70, 69), bins="80,70").records.state.tolist() == [1, 1, 2, 2, 3]
    assert read(history(1.9, 2, 2.1, 3, 4), bins=[2, 3]).records.state.tolist() == [1, 1, 2, 2, 3]


def test_one_cut_takes_its_direction_from_the_data():
    rows = [row for asset in "PQRSTUV" for row in history(90, 70, 69, asset=asset)]
    assert read(rows, bins="70").records.state.tolist() == [1, 1, 2] * 7


@pytest.mark.parametrize(
    "options",
    [
        {"grades": "1,1,2"},
        {"grades": "1"},
        {"grades": "1,,2"},
        {"bins": "1,3,2"},
        {"bins": "a"},
        {"grades": "1,2", "bins": "1,2"},
        {"grades": "A,B"},
    ],
)
def test_bad_scales(options):
    with pytest.raises(ib.InputError, match=r"--grades|--bins"):
        read(history(1, 2), **options)


def test_the_audit_names_every_row_set_aside(write):
    text = (
        "asset,time,state\nA,2000,1\nA,2002,2\nA,2002,2\nA,2004,2\nA,2004,3\nA,2006,X\nA,2008,\nA,never,3\n"
        ",2000,1\nB,2000,1\nA,2010,1\n"
    )
    entries = ib.read_inspections(write(text), grades="1,2,3").audit.entries
    assert entries.groupby("reason").row.agg(sorted).to_dict() == {
        "repeat": [4],
        "conflicting grades on one date": [5, 6],
        "unknown grade": [7],
        "no grade": [8],
        "no usable time": [9],
        "no asset": [10],
        "seen once (still forecast)": [11],
        "improvement, taken as a repair (inferred)": [3],
    }


@given(
    st.lists(st.tuples(st.sampled_from("AB"), st.integers(2000, 2005), st.sampled_from("1234?")), max_size=14),
    st.randoms(use_true_random=False),
)
def test_no_row_is_lost_and_order_does_not_matter(rows, random):
    rows = rows + history(1, 2, asset="C")
    inspections = read(rows)
    assert len(inspections.records) + (inspections.audit.entries.kind == "inspection").sum() == len(rows)
    intervals = len(inspections.records) - inspections.records.asset.nunique()
    assert len(inspections.pairs) + (inspections.audit.entries.kind == "interval").sum() == intervals
    assert (inspections.pairs.after >= inspections.pairs.before).all()
    assert pairs(read(random.sample(rows, len(rows)))) == pairs(inspections)


def test_a_recorded_repair_starts_a_term_without_recovery():
    inspections = read(history(1, 2, 3, 3), [("A", 2003)])
    assert pairs(inspections) == [("A", 0, 2, 1, 2), ("A", 1, 2, 3, 3)]
    assert reasons(inspections) == {"spans a recorded repair": 1}


def test_an_unexplained_improvement():
    inferred = read(history(2, 3, 1, 2))
    assert pairs(inferred) == [("A", 0, 2, 2, 3), ("A", 1, 2, 1, 2)]
    assert inferred.repairs[["time", "inferred"]].to_numpy().tolist() == [[2003, True]]
    dropped = read(history(2, 3, 1, 2), improvements="drop")
    assert (dropped.pairs.term.tolist(), len(dropped.repairs)) == ([0, 0], 0)


@pytest.mark.parametrize(
    ("states", "starts"),
    [((2, 3, 1, 1, 2), [2000, 2004, 2006]), ((2, 3, 3, 1, 2), [2000, 2002, 2006]), ((2, 3, 3, 3, 3), [2000, 2006])],
)
def test_a_repair_on_the_date_of_an_inspection(states, starts):
    inspections = read(history(*states), [("A", 2004)])
    assert inspections.pairs.time.tolist() == starts
    assert inspections.repairs.inferred.tolist() == [False]


def test_grades_before_and_after_a_repair_on_one_date_are_no_conflict():
    rows = [("A", 2000, 2), ("A", 2004, 1), ("A", 2004, 4), ("A", 2006, 2)]
    assert pairs(read(rows, [("A", 2004)])) == [("A", 0, 4, 2, 4), ("A", 1, 2, 1, 2)]


def test_a_bare_repair_year_may_fall_after_that_years_inspection():
    rows = [("A", "2002-03-01", 2), ("A", "2004-03-01", 3), ("A", "2006-03-01", 1)]
    inspections = read(rows, [("A", 2004)])
    assert (len(inspections.pairs), inspections.repairs.inferred.tolist()) == (1, [False])


def test_repairs_outside_the_record_and_of_unknown_assets():
    with pytest.warns(ib.InfrabayesWarning, match="matched no inspected asset"):
        inspections = read(history(1, 2), [("A", 1990), ("A", 2010), ("A", 2010), ("Z", 2001)])
    assert (len(inspections.pairs), inspections.repairs.time.tolist()) == (1, [2010])
    assert reasons(inspections) == {
        "asset has no usable inspection": 1, "repeat": 1, "before the asset's first inspection": 1,
    }  # fmt: skip
    with pytest.raises(ib.InputError, match="none of its assets"):
        read(history(1, 2), [("Z", 2001)])
    with pytest.raises(ib.InputError, match="both as ages"):
        read(history(1, 2), [("A", 12)])


@pytest.mark.parametrize(
    "text", ["橋梁名,補修年,工法\nA,H13,防水\n", "A,2001,防水\n", "Span;Time;Method\nA;2001;防水\n"]
)
def test_repair_files(write, text):
    table = write("span,time,state\nA,2000,2\nA,2002,2\n")
    repairs = ib.read_inspections(table, asset="span", grades="1,2", repairs=write(text, "r.csv", "cp932")).repairs
    assert repairs[["asset", "time", "method"]].to_numpy().tolist() == [["A", 2001, "防水"]]


def test_ids_come_back_as_written(write):
    path = write("asset,time,state\n007,2000,1\n7,2000,1\n1E5,2000,1\nNA,2000,1\n")
    assert set(ib.read_inspections(path, grades="1,2").records.asset) == {"007", "7", "1E5", "NA"}
