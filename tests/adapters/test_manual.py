"""Runs docs/packages.md, the adapters' docstrings and the example that needs JAX."""

import doctest
import importlib
import re
from pathlib import Path

import pytest
from small_systems import assert_close

from test_examples import figures

PAGE = (Path(__file__).parents[2] / "docs/packages.md").read_text(encoding="utf-8")
SECTIONS = dict(re.findall(r"^## (.*?)\n(.*?)(?=^## |\Z)", PAGE, re.MULTILINE | re.DOTALL))


def run_section(heading):
    variables = {}
    exec("".join(re.findall(r"^```python\n(.*?)^```", SECTIONS[heading], re.MULTILINE | re.DOTALL)), variables)
    return variables


@pytest.mark.parametrize("heading", [heading for heading, text in SECTIONS.items() if "```python" in text])
def test_sections(heading):
    assert "hlorasp" in run_section(heading)


def test_the_scikit_fem_recipe_beside_its_default_solver():
    recipe = run_section("scikit-fem")
    assert_close(recipe["u"], recipe["skfem"].solve(*recipe["system"]))


def test_the_fipy_recipe_beside_its_lu_solver():
    recipe = run_section("FiPy")
    phi, ours = recipe["phi"], recipe["phi"].value.copy()
    phi.value = 0
    recipe["equation"].solve(phi, solver=recipe["LinearLUSolver"](tolerance=1e-12))
    assert ours.any()
    assert_close(ours, phi.value)


@pytest.mark.parametrize("package", ["jax", "ngsolve", "pymatsolver", "torch"])
def test_docstring_examples(package):
    failed, attempted = doctest.testmod(importlib.import_module(f"hlorasp.{package}"))
    assert attempted and not failed


def test_recover_coefficient():
    printed = figures("recover_coefficient.py")
    assert printed["last misfit"] <= 1e-3 * printed["first misfit"]
    assert printed["error of the field"] <= 0.1
