import pandas as pd
import pytest

import infrabayes as ib

HEADER = (
    "STATE_CODE_001,STRUCTURE_NUMBER_008,RECORD_TYPE_005A,LOCATION_009,YEAR_BUILT_027,ADT_029,STRUCTURE_KIND_043A,"
    "DECK_COND_058,SUBSTRUCTURE_COND_060,DATE_OF_INSPECT_090,YEAR_RECONSTRUCTED_106\n"
)
# Made-up bridges.
EARLY = HEADER + (
    "24,      A1,1,'O'HARA RD, 2 MI N',1960,100,3,8,7,699,0\n"
    "24,      A1,2,'UNDER',,,,,,,\n"
    "24,      B2,1,'12\" PIPE',1960,100,1,6,7,1199,1975\n"
    "24,      C3,1,'CULVERT',1960,100,1,N,N,1199,\n"
    "24,      D4,1,'OLD',1930,100,1,4,5,1199,0\n"
    "24,      E5,1,'CUT SHORT\n"
)
LATE = HEADER + (
    "24,000000A1,1,'X',1960,100,3,7,7,609,0\n24,B2      ,1,'X',1960,100,1,6,6,1109,2004\n"
    "24,D4,1,'NEW',2006,100,1,8,8,1109,0\n"
)


def test_quirks_of_the_delimited_format(write):
    inspections = ib.read_inspections([write(LATE, "b.txt"), write(EARLY, "a.txt")])
    assert inspections.pairs[["interval", "before", "after"]].to_numpy().tolist() == [[pytest.approx(10), 1, 2]]
    assert inspections.repairs[["asset", "time", "method"]].to_numpy().tolist() == [
        ["B2", 2004, "reconstruction"],
        ["D4", 2006, "replacement"],
    ]
    rows = inspections.audit.entries.query("kind == 'inspection'")
    assert dict(zip(rows.row, rows.reason, strict=True)) == {
        3: "route under a bridge, not a bridge", 5: "no deck (rated N)", 7: "record with the wrong number of items",
    }  # fmt: skip
    assert inspections.attributes.STRUCTURE_KIND_043A.dtype == "category"


def test_another_component(write):
    files = [write(EARLY, "a.txt"), write(LATE, "b.txt")]
    assert ib.read_inspections(files, component="substructure").pairs.after.tolist() == [2]
    with pytest.raises(ib.InputError, match="Did you mean 'deck'"):
        ib.read_inspections(files, component="decks")


def test_one_number_in_two_states_is_two_bridges(write):
    records = ib.read_inspections([write(LATE, "a.txt"), write(LATE.replace("24,", "01,"), "b.txt")]).records
    assert records.asset.nunique() == 6


def test_a_file_saved_again_by_a_spreadsheet(write):
    saved = ib.read_inspections(
        write(LATE.replace(",", ";").replace("1109", "1.109").replace(";1;", ";1.0;").lower(), "b.csv")
    ).records
    pd.testing.assert_frame_equal(saved[["time", "state"]], ib.read_inspections(write(LATE)).records[["time", "state"]])


def test_the_undelimited_format(write):
    def record(deck, date):
        line = [" "] * 445
        for start, text in {1: "243", 4: "A1", 19: "131", 157: "1960", 223: "000305", 259: deck, 287: date}.items():
            line[start - 1 : start - 1 + len(text)] = text
        return "".join(line) + "\r\n"

    inspections = ib.read_inspections([write(record("7", "0699"), "a.txt"), write(record("5", "0603"), "b.txt")])
    assert inspections.pairs[["interval", "before", "after"]].to_numpy().tolist() == [[pytest.approx(4), 2, 4]]
    assert inspections.attributes.STRUCTURE_LEN_MT_049.tolist() == ["30.5"] * 2
