"""Imports point one way: from a later stage of a matrix's way to an earlier one."""

import ast
from pathlib import Path

import pytest

import hlorasp

ROOT = Path(hlorasp.__file__).parent
# A folder may import from the rows above its own.
LAYERS = [
    ["_base"],
    ["_host"],
    ["_kernels"],
    ["_parallel"],
    ["_check", "_partition"],
    ["_analysis", "_io", "gallery"],
    ["_factor"],
    ["_fronts", "_iterate"],
    ["_dissection", "_lorasp", "_pmultigrid"],
    ["_plan"],
    ["_queries", "_saving"],
    ["_modes"],
    ["_api"],
    ["_adapters", "_petsc", "_cli"],
    ["jax", "ngsolve", "petsc", "pymatsolver", "torch", "__main__"],
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}


def imports_of(node, package):
    """The folders, apart from those that only annotations name."""
    if isinstance(node, ast.ImportFrom) and node.level:
        path = [*package[: len(package) + 1 - node.level], *(node.module or "").split(".")]
        yield from path[:1] if path[0] else (name.name for name in node.names)
    elif not (isinstance(node, ast.If) and getattr(node.test, "id", "") == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from imports_of(child, package)


def test_the_top_of_the_package_holds_only_folders_and_public_modules():
    assert {path.stem for path in ROOT.glob("*.py")} == {"__init__", *LAYERS[-1]}
    assert {path.parent.name for path in ROOT.glob("*/__init__.py")} == set(DEPTH) - set(LAYERS[-1])


@pytest.mark.parametrize("name", DEPTH)
def test_imports_point_one_way(name):
    files = [*ROOT.glob(f"{name}.py"), *ROOT.glob(f"{name}/**/*.py")]
    wrong = [
        f"{file.relative_to(ROOT)} imports {target}"
        for file in files
        for target in imports_of(ast.parse(file.read_text(encoding="utf-8")), file.relative_to(ROOT).parts[:-1])
        if target != name and DEPTH.get(target, -1) >= DEPTH[name]
    ]
    assert files and not wrong
