import ast
import re
import shlex
from pathlib import Path

import nbclient
import nbformat
import pytest
import typer

import infrabayes as ib
from infrabayes.cli import app

ROOT = Path(__file__).parents[1]
BASE = {"errors", "_version"}
LOWER = {"inference", "diagnostics", "mechanics", "data"}
MAY_IMPORT = {name: set() for name in LOWER | BASE} | {
    "models": LOWER,
    "reports": LOWER | {"models"},
    "cli": LOWER | {"models", "reports", ""},
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", sorted(MAY_IMPORT.keys() - BASE))
def test_imports_run_one_way(layer):
    names = {name for path in (ROOT / "infrabayes" / layer).rglob("*.py") for name in imports(path)}
    ours = {f"{name}.".split(".")[1] for name in names if name.startswith("infrabayes")}
    assert ours <= MAY_IMPORT[layer] | BASE | {layer}
    libraries = {name.split(".")[0] for name in names}
    assert layer == "reports" or "matplotlib" not in libraries
    assert layer != "mechanics" or not libraries & {"pymc", "pytensor", "pandas", "xarray"}


def test_every_public_name_loads():
    assert all(getattr(ib, name) is not None for name in ib.__all__)
    assert not hasattr(ib, "nothing")


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.name)
def test_notebook_runs(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    nbclient.NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)


def example(page, language):
    return re.search(f"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)[1]


def test_readme_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(example("README.md", "python"), {})
    assert (tmp_path / "decks.html").exists()


def test_comparison_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(example("docs/comparison.md", "python"), names := {})
    assert names["table"].index[0] == "mixed"


@pytest.mark.parametrize("page", [*ROOT.glob("README*.md"), *ROOT.glob("docs/*.md")], ids=lambda page: page.name)
def test_links_and_commands_in_the_manual(page):
    text = page.read_text(encoding="utf-8")
    for target in re.findall(r"\]\(([^)#:]+)[)#]", text):
        assert (page.parent / target).exists()
    for line in re.findall(r"(?m)^infrabayes ([a-z]+ .*--.*)", text.replace("\\\n", "")):
        name, *arguments = shlex.split(line, comments=True)
        assert typer.main.get_command(app).commands[name].make_context(name, arguments).params


def test_the_manual_lists_every_public_name():
    text = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    fits = [getattr(ib, name) for name in ib.__all__ if name.endswith("Fit")]
    names = {*ib.__all__, *ib.plots.__all__, *ib.examples.__all__, *(name for fit in fits for name in dir(fit))}
    assert {name for name in names if not name.startswith("_") and f"`{name}`" not in text} == set()


def test_smc_example_runs():
    names = {}
    exec(example("docs/smc.md", "python"), names)
    assert float(names["later"].posterior["final"].mean()) == pytest.approx(0.8, abs=0.03)


def test_chloride_examples_build(write):
    cores = ib.read_cores(write(example("docs/chloride.md", "csv")))
    assert "core_diffusivity" in ib.ChlorideModel(write(example("docs/chloride.md", "toml"), "site.toml")).build(cores)


def test_finite_element_example_runs(write):
    model = ib.SettlementModel(write(example("docs/finite-elements.md", "toml"), "site.toml"))
    settlement = model.analyse().settlement
    assert settlement.diff().min() > -1e-3 * settlement.max() < 0


def test_surrogate_example_runs():
    exec(example("docs/surrogate.md", "python"), names := {})
    assert len(names["cases"]) == 9


def test_staging_example_runs(write):
    fit = ib.StagingModel(write(example("docs/staging.md", "toml"), "design.toml")).fit(seed=0)
    assert fit.plan().lift.sum() == 7 and fit.summary().recommended


def test_settlement_examples_run(write):
    plates = ib.read_plates(write(example("docs/settlement.md", "csv")))
    model = ib.SettlementModel(write(example("docs/settlement.md", "toml"), "site.toml"))
    assert model.fit(plates, seed=1, particles=300, progress=False).forecast()["median"].is_monotonic_increasing
