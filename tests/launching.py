"""The MPI launcher of this environment."""

import os
import shutil
import sys

import pytest


def mpiexec(ranks, seconds=120):
    """The start of a command line. The `mpich` wheel puts its launcher beside Python."""
    if sys.platform == "win32":
        pytest.skip("the mpich wheel does not exist for Windows")
    launcher = shutil.which("mpiexec", path=os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]]))
    assert launcher, "no mpiexec: install the test extra"
    return ["env", f"MPIEXEC_TIMEOUT={seconds}", "OPENBLAS_NUM_THREADS=1", launcher, "-n", str(ranks)]
