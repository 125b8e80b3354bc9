"""However a table or a settings file is saved, every reader gives the same result."""

import csv
import io
import tempfile
from pathlib import Path

import pandas as pd
import pytest
import simulation
from hypothesis import given, settings
from hypothesis import strategies as st

import infrabayes as ib
from infrabayes.cli.demo import _toml

RUNS = pd.DataFrame({"blow_count": [8.5, 10.25, 12.0], "fines": [10.0, 20.5, 5.0]})
READERS = {
    "inspections": (
        simulation.network(0, assets=6, repaired=0).table[["asset", "time", "state"]],
        lambda path: ib.read_inspections(path, grades="1,2,3,4").records,
    ),
    "cores": (ib.examples.chloride_survey().head(20), lambda path: ib.read_cores(path).rows),
    "plates": (ib.examples.embankment().head(15), lambda path: ib.read_plates(path).rows),
    "strengths": (ib.examples.vane_tests(), lambda path: ib.read_strengths(path).rows),
    "runs": (RUNS, lambda path: ib.read_runs(path, "u", snapshots=[{"u": [k, 1.0]} for k in range(3)]).inputs),
}
ENCODINGS = st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp932", "cp1252"])
ENDINGS = st.sampled_from(["\n", "\r\n", "\r"])


def read(reader, data, name="table.csv"):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, name).write_bytes(data)
        return reader(Path(folder, name))


@pytest.mark.parametrize("name", READERS)
@settings(max_examples=25)
@given(st.data(), ENCODINGS, ENDINGS, st.sampled_from(",;\t"), st.sampled_from([str, str.upper, str.title]))
def test_tables(name, data, encoding, ending, separator, case):
    table, reader = READERS[name]
    clean, text = table.to_csv(index=False), io.StringIO()
    header, *rows = csv.reader(clean.splitlines())
    if separator == ";" and data.draw(st.booleans(), "decimal comma"):
        rows = [[cell.replace(".", ",") for cell in row] for row in rows]
    names, units = zip(*(cell.partition(" (")[::2] for cell in header), strict=True)
    head = [[case(word) + (unit and f" ({unit}") for word, unit in zip(names, units, strict=True)]]
    if any(units) and data.draw(st.booleans(), "units row"):
        head = [list(map(case, names)), [unit.removesuffix(")") for unit in units]]
    rows.insert(data.draw(st.integers(0, len(rows)), "empty row"), [""] * len(header))
    title, pad = (
        [["Survey of the east site"], []] * data.draw(st.booleans(), "title"),
        data.draw(st.sampled_from(["", " "])),
    )
    csv.writer(text, delimiter=separator, lineterminator=ending).writerows(
        [f"{pad}{cell}{pad}" for cell in row] for row in title + head + rows
    )
    found, expected = read(reader, text.getvalue().encode(encoding)), read(reader, clean.encode())
    pd.testing.assert_frame_equal(
        *(rows.drop(columns="row", errors="ignore").rename(columns=str.lower) for rows in (found, expected))
    )


@settings(max_examples=15)
@given(ENCODINGS, ENDINGS, st.sampled_from([str, str.upper, str.title]), st.sampled_from(["", "  ", "\t"]))
def test_settings_files(encoding, ending, case, pad):
    for kind, content in (
        (ib.StagingModel, ib.examples.staged_fill()),
        (ib.SettlementModel, ib.examples.cam_clay_site()),
    ):
        lines = (line.partition(" = ") for line in _toml(content).splitlines())
        text = ending.join(
            pad + case(key) + sign + (case(value) if key in ("gain", "model", "drainage") else value) + pad
            for key, sign, value in lines
        )
        assert read(kind, text.encode(encoding), "site.toml") == kind(content)
