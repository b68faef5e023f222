"""Measure hlorasp, and print Markdown tables. `python -m bench NAME --help` describes one benchmark.

Each is a module with ``add_arguments(parser)``, ``run(arguments)`` and `TINY`, the defaults under --tiny.
"""

from __future__ import annotations

import argparse
import ast
import importlib
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

from .harness.report import machine

BENCHMARKS = (
    "elements", "exact", "sources", "ordering", "small", "grids", "picture", "scaling", "paper", "refactor", "ranks",
    "distributed", "kernels", "formats", "geophysics", "queries", "cliffs", "cores", "multigrid", "sequences", "modes",
    "costs",
)  # fmt: skip
NEEDS = {"geophysics": "simpeg"}  # Beyond the extras `bench` and `mpich`.


def summary(name: str) -> str:
    """Read, not imported: a benchmark may need a package that is missing."""
    source = Path(__file__).with_name(f"{name}.py").read_text(encoding="utf-8")
    return (ast.get_docstring(ast.parse(source)) or "").partition("\n")[0]


def usage() -> str:
    lines = [f"  {name:11} {summary(name)}" for name in BENCHMARKS]
    lines.append(f"  {'smoke':11} Run every benchmark with --tiny.")
    return "usage: python -m bench NAME [--help] [--tiny] ...\n\n" + "\n".join(lines)


def run_one(name: str, words: list[str]) -> int:
    try:
        benchmark = importlib.import_module(f".{name}", __package__)
    except ModuleNotFoundError as error:
        sys.exit(f"{name} cannot import {error.name}")
    parser = argparse.ArgumentParser(
        f"python -m bench {name}",
        description=benchmark.__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--tiny", action="store_true", help="only show that it runs: small sizes, no outside data")
    benchmark.add_arguments(parser)
    if "--tiny" in words:
        parser.set_defaults(**benchmark.TINY)
    arguments = parser.parse_args(words)
    if not getattr(arguments, "mpi", False):  # Otherwise every rank would say it.
        print(machine(), flush=True)
    return benchmark.run(arguments) or 0


def smoke() -> int:
    failed = []
    for name in BENCHMARKS:
        print(f"\n## {name}\n", flush=True)
        if name in NEEDS and not find_spec(NEEDS[name]):
            print(f"Left out: it needs {NEEDS[name]}.")
        elif subprocess.call([sys.executable, "-m", __package__, name, "--tiny"]):
            failed.append(name)
    print(f"\nFailed: {', '.join(failed) or 'none'}")
    return 1 if failed else 0


def main(name: str = "--help", *words: str) -> int:
    if name in BENCHMARKS:
        return run_one(name, list(words))
    if name == "smoke" and not words:
        return smoke()
    asked = name in ("-h", "--help")
    print(usage(), file=sys.stdout if asked else sys.stderr)
    return 0 if asked else 2


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
