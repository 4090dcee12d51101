import ast
import doctest
import importlib
import json
import pkgutil
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib
import pytest

import sslzoo

ROOT = Path(__file__).parent.parent
PAGES = [
    *sorted(ROOT.glob("*.md")),
    *sorted(p for d in ("docs", "models", "notebooks") for p in ROOT.glob(f"{d}/**/*.md")),
]
CARDS = sorted(ROOT.glob("models/*/README.md"))


def test_a_mode_fit_imports_neither_jax_nor_arviz():
    code = """
import sys, numpy as np, sslzoo
X = np.random.default_rng(0).standard_normal((30, 5))
sslzoo.SSLRegressor().fit(X, X[:, 0] + 0.1 * X[::-1, 1]).summary()
print([name for name in ("jax", "numpyro", "arviz", "matplotlib") if name in sys.modules])
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


@pytest.mark.arviz
def test_public_names_and_docstring_examples():
    for name in sslzoo.__all__:
        assert getattr(sslzoo, name) is not None
    modules = [m.name for m in pkgutil.walk_packages(sslzoo.__path__, "sslzoo.")]
    results = [doctest.testmod(importlib.import_module(name)) for name in modules]
    assert sum(result.attempted for result in results) > 0
    assert sum(result.failed for result in results) == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("models/*/example.py")), ids=lambda p: p.parent.name
)
def test_examples_run_and_save_a_figure(path, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(path), run_name="__main__")
    assert "inclusion" in capsys.readouterr().out
    assert list(tmp_path.glob("*.png"))


def case(path, name):
    """A page or notebook, marked if its code uses ArviZ."""
    uses = re.search(r"\baz\.|import arviz", path.read_text("utf-8"))
    return pytest.param(path, id=name, marks=[pytest.mark.arviz] if uses else [])


def python_blocks(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), flags=re.DOTALL)


@pytest.mark.parametrize("card", CARDS, ids=lambda p: p.parent.name)
def test_a_card_shows_code_that_its_example_runs(card):
    def statements(code):
        return [ast.dump(node) for node in ast.parse(code).body]

    shown = statements("".join(python_blocks(card)))
    run = iter(statements(card.with_name("example.py").read_text("utf-8")))
    assert len(shown) > 3
    assert all(statement in run for statement in shown)  # in the same order


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [case(x, str(x.relative_to(ROOT))) for x in PAGES if python_blocks(x) and x not in CARDS],
)
def test_code_in_the_docs_runs_without_convergence_warnings(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in python_blocks(page):
        exec(block, names)
    assert len(names) > 1


@pytest.mark.parametrize("page", PAGES, ids=lambda p: str(p.relative_to(ROOT)))
def test_links_in_the_docs_resolve(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    "path", [case(x, x.name[0]) for x in sorted(ROOT.glob("notebooks/*.ipynb"))]
)
def test_notebooks_run_with_short_chains(path):
    cells = [c for c in json.loads(path.read_text("utf-8"))["cells"] if c["cell_type"] == "code"]
    names = {}
    with matplotlib.rc_context():
        for cell in cells:
            exec("".join(cell["source"]).replace("DRAWS = 1000", "DRAWS = 60"), names)
    stored = [output for cell in cells for output in cell["outputs"]]
    assert any("image/png" in output.get("data", {}) for output in stored)
    assert all(output["output_type"] != "error" for output in stored)


def test_the_gallery_is_code_that_notebook_8_runs():
    page = (ROOT / "docs/own-models.md").read_text("utf-8")
    blocks = re.findall(r"```py\n(.*?)```", page, flags=re.DOTALL)
    cells = json.loads((ROOT / "notebooks/8-your-own-model.ipynb").read_text("utf-8"))["cells"]
    run = {ast.dump(ast.parse("".join(c["source"]))) for c in cells if c["cell_type"] == "code"}
    assert len(blocks) == 3
    assert {ast.dump(ast.parse(block)) for block in blocks} <= run


def test_the_api_reference_lists_every_public_name():
    page = (ROOT / "docs/api.md").read_text("utf-8")
    assert {*re.findall(r":: sslzoo\.(\w+)", page), "__version__"} == set(sslzoo.__all__)


@pytest.mark.slow
def test_it_runs_where_no_folder_can_be_written_to(tmp_path):
    """Files stand in for read-only folders, which would not stop a superuser."""
    copy = tmp_path / "sslzoo"
    shutil.copytree(ROOT / "sslzoo", copy, ignore=shutil.ignore_patterns("__pycache__"))
    for folder in [copy, *filter(Path.is_dir, copy.rglob("*"))]:
        (folder / "__pycache__").touch()
    (tmp_path / "home").touch()
    code = """
import numpy as np, sslzoo.core.sampling.run, sslzoo.numerics.linalg as linalg
print(linalg.dot(np.ones(3), np.ones(3)))
"""
    home = {"HOME": str(tmp_path / "home")}
    output = subprocess.check_output(
        [sys.executable, "-c", code], cwd=tmp_path, env=home, text=True
    )
    assert output.strip() == "3.0"


@pytest.mark.arviz
@pytest.mark.slow
def test_numpyro_is_whole_when_arviz_is_imported_first():
    code = """
import arviz
from sslzoo import SpikeSlabHMC, find_mode
import numpyro
print(numpyro.infer.initialization.init_to_sample is numpyro.infer.init_to_sample)
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "True"
