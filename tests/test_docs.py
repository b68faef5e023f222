"""Runs the code in the manual and the docstrings, and checks the manual's links and names.

The blocks of a page run in order and share their variables. One that imports mpi4py runs alone on two ranks, and one
that imports petsc4py is left to test_petsc.py. The code of packages.md and of the adapters is left to tests/adapters.
"""

import dataclasses
import doctest
import importlib
import inspect
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import hlorasp
import systems
from launching import mpiexec

ROOT = Path(__file__).parents[1]
PAGES = {page.name: page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
PACKAGE = Path(hlorasp.__file__).parent
DOCTESTED = [
    path.relative_to(PACKAGE.parent)
    for path in sorted(PACKAGE.rglob("*.py"))
    if ">>>" in path.read_text(encoding="utf-8")
]
ADAPTERS = {"hlorasp.jax", "hlorasp.ngsolve", "hlorasp.pymatsolver", "hlorasp.torch"}


def blocks(name):
    return re.findall(r"^```python\n(.*?)^```", PAGES[name].read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def serial_blocks(name):
    return [block for block in blocks(name) if not re.search("mpi4py|petsc4py", block)]


def run_page(name):
    variables = {}
    for block in serial_blocks(name):
        exec(compile(block, name, "exec"), variables)
    return variables


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", [name for name in PAGES if serial_blocks(name) and name != "packages.md"])
def test_serial_blocks(name):
    assert run_page(name)["hlorasp"] is hlorasp


def test_the_first_example_prints_a_small_residual(capsys):
    run_page("README.md")
    assert float(capsys.readouterr().out) <= 1e-10


@pytest.mark.unsanitized
@pytest.mark.parametrize(
    "block", [pytest.param(block, id=name) for name in PAGES for block in blocks(name) if "mpi4py" in block]
)
def test_mpi_blocks(block):
    run = subprocess.run([*mpiexec(2), sys.executable, "-m", "mpi4py", "-c", block], capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "")


@pytest.mark.parametrize(("algorithm", "eps"), [("lorasp", 0.02), ("dissection", 0.02), ("dissection", 0)])
def test_the_documented_format_is_the_saved_one(algorithm, eps):
    reader = run_page("saving.md")
    for name in ("saddle", "zero-diagonal", "hermitian", "complex-symmetric", "complex-general"):
        A = systems.make(name, (9, 8, 7))
        f, b = hlorasp.factorize(A, algorithm=algorithm, eps=eps, threads=1), systems.random_like(A)
        f.save("factor")
        assert np.allclose(reader["apply"](reader["read"]("factor"), b), f.apply(b)), name


@pytest.mark.parametrize("module", sorted({".".join(path.with_suffix("").parts) for path in DOCTESTED} - ADAPTERS))
def test_docstring_examples(module):
    failed, attempted = doctest.testmod(importlib.import_module(module.removesuffix(".__init__")))
    assert attempted and not failed


@pytest.mark.parametrize("name", PAGES)
def test_links(name):
    for path, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", PAGES[name].read_text(encoding="utf-8")):
        target = PAGES[name].parent / path if path else PAGES[name]
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_every_public_name_is_documented():
    records = (
        hlorasp.Result,
        hlorasp._base.stats.Stats,
        hlorasp._base.stats.LevelStats,
        hlorasp._base.stats.ProcessStats,
    )
    names = [*hlorasp.__all__, *hlorasp.gallery.__all__, *inspect.signature(hlorasp.factorize).parameters]
    names += [name for name in vars(hlorasp.Factorization) if not name.startswith("_")]
    names += [field.name for record in records for field in dataclasses.fields(record)]
    documented = re.findall(
        r"`(\w+)", PAGES["api.md"].read_text(encoding="utf-8") + PAGES["options.md"].read_text(encoding="utf-8")
    )
    assert set(names) <= set(documented)
