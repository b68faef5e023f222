"""Starts the tests in tests/mpi on several rank counts. Skipping any of them is a failure."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from launching import mpiexec


@pytest.mark.parametrize("ranks", [1, 2, 3, 4, 8])
def test_distributed_suite(ranks, tmp_path):
    tests = [
        sys.executable,
        "-m",
        "pytest",
        "--with-mpi",
        "-q",
        "-p",
        "no:cacheprovider",
        str(Path(__file__).with_name("mpi")),
    ]
    scratch = {**os.environ, "TMPDIR": str(tmp_path)}  # or the ranks race to clear older pytest folders
    run = subprocess.run([*mpiexec(ranks, seconds=500), *tests], env=scratch, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
    assert len(re.findall(r"\d+ passed", run.stdout)) == ranks
    assert not re.search(r"\d+ (skipped|deselected)", run.stdout)
