"""Files as offices really keep them: each is read rightly, or with a warning, or refused with the reason."""

import openpyxl
import pandas as pd
import pytest
import simulation

import infrabayes as ib
from infrabayes.models.deterioration.sample import prepare


def records(inspections):
    return [(row.asset, int(row.time), row.state) for row in inspections.records.itertuples()]


HISTORY = [("A", 2014, 1), ("A", 2019, 2), ("B", 2014, 2), ("B", 2019, 3)]


@pytest.mark.parametrize(
    "text",
    [
        "asset,2014,2019*\nA,1,2\nB,2,3\nAverage,2,3\n",
        "asset,2014,2019,2019\nA,1,2,2\nB,2,,3\n",
        "asset,2014/15,2019/20\nA,1,2\nB,2,3\nSource: county, roads, 2020, draft\n",
        "asset;date;grade\nA;04.2014;1\nA;10.2019;2\nB;11.2014;2\nB;09.2019;3\n",
        "橋梁名,点検日,健全度\nA,H26.5.1,1\n〃,R1.6.3,2\nB,H26.5.1,2\n同上,R1.6.3,3\n",
        "橋梁名,橋長,健全度,\n,(m),H26,R1\nA,12,1,2\nB,20,2,3\n",
        "橋梁名,H26,,R1,\n,健全度,所見,健全度,所見\nA,1,なし,2,ひび\nB,2,なし,3,ひび\n",
        "台帳\n橋梁名,1巡目,,2巡目,\n,点検年度,判定区分,点検年度,判定区分\nA,H26,1,R1,2\nB,H26,2,R1,3\nC,,,,\n",
        "asset,date1,grade1,date2,grade2,date3,grade3\nA,2014,1,2019,2,,\nB,2014,2,,,2019,3\n",
        "asset,date,grade\nA,2014-01-05,1\nA,1900-01-01,1\nA,2019-01-05,2\nB,2014-01-05,2\nB,2019-01-05,3\n",
    ],
)
def test_read_rightly(write, text):
    assert records(ib.read_inspections(write(text), grades="1,2,3")) == HISTORY


def test_year_dot_month(write):
    times = ib.read_inspections(write("asset,date,grade\nA,2019.1,1\nA,2019.10,1\nA,2019.9,1\n"), grades="1,2").records
    assert times.row.tolist() == [2, 4, 3]


def test_two_components_under_one_header_are_not_mixed(tmp_path):
    book = openpyxl.Workbook()
    for row in (["asset", "Deck", None, "Pier"], [None, 2014, 2019, 2016, 2021], ["A", 1, 2, 1, 1], ["B", 2, 3, 1, 2]):
        book.active.append(row)
    book.active.merge_cells("A1:A2")
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(ib.InputError, match="several sets of yearly columns"):
        ib.read_inspections(tmp_path / "book.xlsx", grades="1,2,3")
    assert records(ib.read_inspections(tmp_path / "book.xlsx", state="deck", grades="1,2,3")) == HISTORY


def test_a_first_row_without_numbers_is_not_lost_as_a_header(write):
    path = write("A,unknown,I\nA,2018,II\nB,2012,II\nB,2018,III\n")
    entries = ib.read_inspections(path, asset=1, time=2, state=3, grades="I,II,III").audit.entries
    assert entries.query("kind == 'inspection'").row.tolist() == [1]


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("橋梁名,H26健全度,R1判定,R6健全度\nA,1,2,3\n", "'R1判定' also names a year"),
        ("asset,ADT 2010,ADT 2015\nA,1,2\n", "taken as the grades"),
        ('asset,date,grade,note\nA,2010,1,x\nA,2015,2,"\nB,2010,1,"\nB,2015,2,x\n', "row 3: a quoted cell"),
        ("asset,year,grade\nA,95,1\nA,03,2\n", "taken as ages"),
        ("asset,date,grade\nA,1905-07-02,1\nA,2015-01-01,2\n", "more than 50 years before the next"),
        ("asset,date,grade\nA,2200-01-01,1\nA,2205-01-01,2\n", "in the future"),
        ("asset,date,grade\nA,1990,1\nB,2010,1\nB,2015,2\n", "may have left service"),
    ],
)
def test_read_with_a_warning(write, text, warning):
    with pytest.warns(ib.InfrabayesWarning, match=warning):
        ib.read_inspections(write(text), grades="1,2,3")


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["asset,S1,S2,S3\nA,1,2,2\n"], "which column holds the time"),
        (["before,after,interval\n1,2,1825\n"], r"Interval \(days\)"),
        (["asset,time,grade\nA,5,1\n", "asset,time,grade\nA,2010,2\n"], "not of one kind"),
    ],
)
def test_refused(write, texts, message):
    with pytest.raises(ib.InputError, match=message):
        ib.read_inspections([write(text, f"{number}.csv") for number, text in enumerate(texts)], grades="1,2,3")


def test_another_alphabet_is_refused_until_named(write):
    path = write("asset,time,grade\nМост,2010,1\n", encoding="cp1251")
    with pytest.raises(ib.InputError, match="--encoding"):
        ib.read_inspections(path, grades="1,2")
    assert ib.read_inspections(path, grades="1,2", encoding="cp1251").records.asset[0] == "Мост"


@pytest.mark.parametrize(
    ("header", "cell"), [("経過月数", 24), ("IntervalDays", 730.5), ("x", "2年"), ("x", pd.Timedelta(days=730.5))]
)
def test_units_of_an_interval(header, cell):
    table = pd.DataFrame({"before": [1], "after": [2], header: [cell]})
    assert ib.read_inspections(table, interval=3, grades="1,2").pairs.interval.tolist() == [pytest.approx(2)]


@pytest.mark.parametrize("timed", [True, False])
def test_shuffled_pairs_in_two_tables_invent_no_repairs(timed):
    whole = ib.read_inspections(simulation.network(seed=0, assets=20, repaired=0).table, grades="1,2,3,4")
    table = whole.pairs.drop(columns=["term"] if timed else ["term", "time"]).sample(frac=1, random_state=0)
    again = ib.read_inspections([table[:50], table[50:]], grades="1,2,3,4")
    assert (len(again.pairs), len(again.repairs)) == (len(whole.pairs), 0)
    assert again.records.groupby("asset").state.last().equals(whole.records.groupby("asset").state.last())


def test_overlapping_pairs_count_each_year_once(write):
    path = write("asset,time,before,after,interval\nA,2000,1,3,4\nA,2000,1,2,2\nA,2002,2,3,2\n")
    inspections = ib.read_inspections(path, grades="1,2,3")
    assert inspections.pairs.interval.tolist() == [2, 2] and inspections.repairs.empty
    assert inspections.audit.entries[["row", "reason"]].to_numpy().tolist() == [[2, "overlaps another pair"]]


@pytest.mark.parametrize(
    "text",
    ["ID,no,date,repair date\n2,1,2008-05-01,2005-01-01\n", "no,補修年月日\n1,2006-03-01\n"],
)
def test_a_repair_finds_its_asset_and_its_interval(write, text):
    table = write("no,date,grade\n1,2004,3\n1,2006,1\n1,2008,1\n2,2004,1\n2,2006,1\n")
    inspections = ib.read_inspections(table, asset="no", time="date", grades="1,2,3", repairs=write(text, "r.csv"))
    assert inspections.repairs[["asset", "inferred"]].to_numpy().tolist() == [["1", False]]
    assert inspections.pairs.time.tolist() == [2006, 2004]


@pytest.mark.parametrize("time", [2012, 2013])
def test_a_repair_that_no_inspection_has_seen_is_flagged(write, time):
    table, repairs = write("asset,time,grade\nA,2008,2\nA,2012,3\n"), write(f"asset,time\nA,{time}\n", "r.csv")
    with pytest.warns(ib.InfrabayesWarning, match="repair after the last inspection"):
        ib.read_inspections(table, grades="1,2,3", repairs=repairs)


def test_an_empty_table_of_repairs_is_none(write):
    table = write("asset,time,grade\nA,2008,2\nA,2012,3\n")
    assert ib.read_inspections(table, grades="1,2,3", repairs=write("asset,time\n", "r.csv")).repairs.empty


@pytest.mark.parametrize(
    ("change", "options", "warning"),
    [
        (lambda x: (x / 1000).astype(str) + "m", {"covariates": ["traffic"]}, "taken as 25 categories"),
        (lambda x: (1950 + x / 3000).mask(x == x[0], 0), {"covariates": ["traffic"]}, "value 0, far from the rest"),
        (lambda x: x, {"group": "material"}, "all the group's repairs together"),
    ],
)
def test_doubtful_covariates_and_groups(change, options, warning):
    network = simulation.network(seed=0, assets=25)
    table = network.table.assign(traffic=change(network.table.traffic))
    sample = prepare(ib.DeteriorationModel(**options), ib.read_inspections(table, grades="1,2,3,4"))
    assert any(warning in text for text in sample.inspections.audit.warnings)


def test_fitting_a_fits_own_inspections_counts_nothing_twice(network_fit):
    assert repr(prepare(network_fit.model, network_fit.inspections).inspections.audit) == repr(network_fit.audit)
