"""Runs the examples as a user would, and checks the figures that they print."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from launching import mpiexec

EXAMPLES = Path(__file__).parents[1] / "examples"


def figures(name, launcher=()):
    run = subprocess.run([*launcher, sys.executable, EXAMPLES / name], capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, ""), run.stdout + run.stderr
    return {label: float(value) for label, value in re.findall(r"^([a-z ]+): ([-+.e\d]+)$", run.stdout, re.MULTILINE)}


def test_elasticity():
    printed = figures("elasticity.py")
    assert printed["residual"] <= 1e-8
    assert printed["iterations"] <= 40
    assert printed["tip deflection"] == pytest.approx(printed["beam theory"], rel=0.1)


def test_time_stepping():
    printed = figures("time_stepping.py")
    assert printed["residual"] <= 1e-10
    assert printed["error"] <= 2e-3


def test_newton():
    printed = figures("newton.py")
    assert printed["residual"] <= 1e-9
    assert 6 * 0.056 < printed["largest value"] < 6 * 0.056 * 1.65  # between Poisson's for the loads 6 and 6 exp(1/2)


def test_helmholtz():
    printed = figures("helmholtz.py")
    assert printed["residual"] <= 1e-8
    assert printed["reciprocity error"] <= 1e-7


@pytest.mark.unsanitized
def test_mpi_poisson():
    printed = figures("mpi_poisson.py", mpiexec(3))
    assert printed["ranks"] == 3
    assert printed["residual"] <= 1e-10
    assert printed["error"] <= 1e-9
    assert printed["iterations"] <= 30


def test_gaussian_field():
    printed = figures("gaussian_field.py")
    assert printed["likeliest range"] == pytest.approx(printed["true range"], abs=1)
    assert printed["share of the truth within two deviations"] == pytest.approx(0.954, abs=0.025)
    assert printed["spread of the samples in deviations"] == pytest.approx(1, abs=0.02)


def test_modes():
    printed = figures("modes.py")
    assert printed["rigid motions"] == 6
    assert printed["lowest tone"] == pytest.approx(printed["beam theory"], rel=0.1)
