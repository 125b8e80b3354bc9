import pytest

import infrabayes as ib

AGS = """"GROUP","PROJ"
"HEADING","PROJ_ID","PROJ_NAME"
"DATA","1","An imagined site, 45° slope, with a broken "quote

"GROUP","TRIT"
"HEADING","LOCA_ID","SAMP_TOP","SPEC_DPTH","TRIT_CU"
"UNIT","","m","m","MPa"
"DATA","BH1","4.00","","0.05"

"GROUP","IVAN"
"HEADING","LOCA_ID","IVAN_DPTH","IVAN_IVAN","IVAN_REM"
"UNIT","","m","kPa",""
"TYPE","ID","2DP","X","X"
"DATA","BH1","1.50",">130","stiff, ""crust"" at 5°"
"DATA","BH1","2.50","24",""
"DATA","BH2","2.50","","refused"
"DATA","BH2","3.50","18",""
"""


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16"])
@pytest.mark.parametrize("name", ["site.ags", "site.txt"])
def test_ags(write, encoding, name):
    tests = ib.read_strengths(write(AGS.replace("\n", "\r\n"), name, encoding))
    assert tests.rows[["boring", "depth", "strength", "censored", "row"]].values.tolist() == [
        ["BH1", 1.5, 130, 1, 14],
        ["BH1", 2.5, 24, 0, 15],
        ["BH2", 3.5, 18, 0, 17],
    ]
    assert tests.audit.entries.row.tolist() == [16] and "and not TRIT_CU" in repr(tests)


def test_another_ags_group_in_its_own_unit(write):
    rows = ib.read_strengths(write(AGS, "site.ags"), strength="trit_cu").rows
    assert rows[["depth", "strength"]].values.tolist() == [[4, 50]]


@pytest.mark.parametrize(("name", "count"), [("hindley-mill", 63), ("blairtummock", 81)])
def test_real_vanes(field_data, name, count):
    tests = ib.read_strengths(field_data / f"ground-ags/{name}.ags")
    assert len(tests.rows) == count and tests.rows.depth.notna().all()


@pytest.mark.parametrize(
    ("text", "keywords", "strength", "depth"),
    [
        ("Depth (m),cu (t/m2)\n3,2\n", {}, 19.6133, 3),
        ("深度(m);一軸圧縮強さ(kN/m²)\n2,0～2,8;45,0\n", {}, 22.5, 2.4),
        ("depth_ft,qu_tsf\n10,0.5\n", {}, 23.9401, 3.048),
        ("depth,Compressive strength (ton/ft2)\n3,0.5\n", {}, 23.9401, 3),
        ("depth,cu,Unit\n3,2,t/m2\n4,20,kPa\n", {}, 19.6133, 3),
        ("BH,depth,cu\nMean,,5\nA,3,20 kPa\nA,4,21 kPa\n", {}, 20, 3),
        ("z,qu/2 (kPa)\n-3,30\n", {}, 30, 3),
        ("3\t4\n3\t4\n", {"depth": 1, "strength": 2, "unit": "t/m2", "kind": "qu"}, 19.6133, 3),
    ],
)
def test_units_and_kinds(write, text, keywords, strength, depth):
    row = ib.read_strengths(write(text), **keywords).rows.iloc[0]
    assert (row.strength, row.depth) == pytest.approx((strength, depth), rel=1e-5)


def test_a_bare_column_with_results_that_cannot_be_used(write):
    with pytest.warns(ib.InfrabayesWarning, match="2 results could not be used, such as 'too soft' in row 3"):
        tests = ib.read_strengths(write("cu\n21\ntoo soft\n<5\n-999\n120+\n"))
    assert tests.rows[["strength", "censored"]].values.tolist() == [[21, 0], [5, -1], [120, 1]]
    assert tests.audit.counts()["count"].sum() == 2


@pytest.mark.parametrize(
    ("text", "name", "keywords", "message"),
    [
        ("a,b\n1,2\n", "t.csv", {}, "--strength"),
        ("depth,Overburden (kPa)\n1,20\n", "t.csv", {}, "--strength"),
        ("Test,Strength\nvane,20\nqu,44\n", "t.csv", {}, "row 3.*--kind"),
        ("cu (psi)\n2\n", "t.csv", {}, "no known unit"),
        ("cu (kPa)\n2\n", "t.csv", {"unit": "t/m2"}, "Correct one"),
        ('"**PROJ"\n"*PROJ_ID"\n', "t.ags", {}, "AGS 3"),
        (AGS[:-14], "t.ags", {}, "IVAN, row 17"),
        (AGS, "t.ags", {"strength": "LVAN"}, "no results under LVAN_VNPK"),
    ],
)
def test_bad_input_names_its_remedy(write, text, name, keywords, message):
    with pytest.raises(ib.InputError, match=message):
        ib.read_strengths(write(text, name), **keywords)
