"""Against the FHWA's National Bridge Inventory, and R msm 1.7 run on it."""

import csv
import json

import numpy as np
import pandas as pd
import pytest

import infrabayes as ib
from infrabayes.cli import main
from infrabayes.mechanics import markov

MSM_HAZARDS = np.array([0.1103843, 0.0289715, 0.0267201, 0.0180263])
MSM_DEVIANCE = 4278.572
GRADES = "9+8,7,6,5,4+3+2+1+0"


def bridges(path):
    """Read with none of the package's code."""
    table = pd.read_csv(path, dtype=str, quoting=csv.QUOTE_NONE).query("RECORD_TYPE_005A == '1'")
    date = pd.to_datetime(table.DATE_OF_INSPECT_090.str.zfill(4), format="%m%y")
    date = date.dt.year + (date.dt.month - 0.5) / 12
    grade = pd.to_numeric(table.DECK_COND_058, errors="coerce")
    return pd.DataFrame({"asset": table.STRUCTURE_NUMBER_008.str.strip(), "date": date, "grade": grade})


@pytest.fixture(scope="module")
def maryland(field_data):
    return [field_data / "nbi-maryland" / name for name in ("MD07.txt", "MD17.txt")]


@pytest.fixture(scope="module")
def reference(maryland):
    early, late = (bridges(path).drop_duplicates("asset", keep=False).dropna() for path in maryland)
    both = early.merge(late, on="asset")
    both["years"] = both.date_y - both.date_x
    return ib.read_inspections(both, before="grade_x", after="grade_y", interval="years", grades=GRADES)


def test_likelihood_equals_msm(reference):
    pairs = reference.pairs.query("before < 5")
    assert len(pairs) == 3273
    exposure = pairs.interval.to_numpy()[:, None] * MSM_HAZARDS
    deviance = -2 * markov.log_transitions(exposure, pairs.before - 1, pairs.after - 1)[0].sum()
    print(f"-2 log L = {deviance:.4f}")
    assert deviance == pytest.approx(MSM_DEVIANCE, abs=1e-3)


def test_pooled_posterior_is_within_two_percent_of_msm(reference):
    fit = ib.DeteriorationModel(pooled=True).fit(reference, seed=1, progress=False)
    print(fit.hazards()["mean"].to_numpy() / MSM_HAZARDS - 1)
    np.testing.assert_allclose(fit.hazards()["mean"], MSM_HAZARDS, rtol=0.02)
    assert -2 * fit.information_criteria().log_likelihood["conditional"] == pytest.approx(MSM_DEVIANCE, abs=0.05)


def test_raw_files_give_the_reference_pairs_less_those_that_span_works(maryland, reference):
    raw = ib.read_inspections(maryland)
    joined = reference.pairs.merge(raw.pairs, "left", on="asset", suffixes=("", "_raw"))
    missing, kept = joined[joined.interval_raw.isna()], joined.dropna()
    assert set(missing.asset) <= set(raw.repairs.query("not inferred").asset)
    assert (kept.before == kept.before_raw).all() and (kept.after == kept.after_raw).all()
    np.testing.assert_allclose(kept.interval_raw, kept.interval, atol=1e-9)


def test_the_command_converges_on_maryland(maryland, tmp_path):
    with pytest.raises(SystemExit, match="0"):
        main(["deterioration", *map(str, maryland), "--out", str(tmp_path)])
    assert json.loads((tmp_path / "summary.json").read_text())["checks_passed"]


def test_alabama_layouts_read_and_repeats_count_once(field_data):
    paths = sorted((field_data / "nbi-alabama").glob("*.txt"))
    inspections = ib.read_inspections(paths)
    assert len(paths) == inspections.records.source.nunique() == 5
    assert len(inspections.records) + (inspections.audit.entries.kind == "inspection").sum() == 1500

    rows = pd.concat(map(bridges, paths)).dropna()
    states = rows.assign(grade=rows.grade.clip(4, 8)).groupby(["asset", "date"]).grade.nunique()
    assert len(inspections.records) == (states == 1).sum() < len(rows)
    assert inspections.pairs.interval.min() > 0
