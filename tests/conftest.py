import os
from pathlib import Path

import matplotlib
import pytest
import simulation
from hypothesis import settings

import infrabayes as ib

matplotlib.use("Agg")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def field_data():
    folder = os.environ.get("INFRABAYES_FIELD_DATA")
    if not folder:
        pytest.skip("INFRABAYES_FIELD_DATA does not name the folder of field data")
    return Path(folder)


@pytest.fixture
def write(tmp_path):
    def write(text, name="table.csv", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return write


@pytest.fixture(scope="session")
def decks():
    return ib.examples.bridge_decks()


@pytest.fixture(scope="session")
def decks_fit(decks):
    inspections = ib.read_inspections(decks.inspections, grades="1,2,3,4,5", repairs=decks.repairs)
    return ib.DeteriorationModel({"length": [1], "salt": [2, 3, 4]}).fit(inspections, seed=1, progress=False)


@pytest.fixture(scope="session")
def network():
    return simulation.network(seed=3)


@pytest.fixture(scope="session")
def network_fit(network):
    inspections = ib.read_inspections(network.table, grades="1,2,3,4", repairs=network.repairs)
    return ib.DeteriorationModel(["traffic", "material"]).fit(inspections, seed=1, progress=False)


@pytest.fixture(scope="session")
def pooled_fit(network):
    inspections = ib.read_inspections(network.table, grades="1,2,3,4", repairs=network.repairs)
    return ib.DeteriorationModel(pooled=True).fit(inspections, seed=1, progress=False)
