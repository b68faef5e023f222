"""The petsc4py preconditioner against a real PETSc.

PETSc brings its own MPI library, so the cases run in a new process. Debian's petsc4py needs NumPy 1, which
the `oldest` environment of .ci/packages has. There HLORASP_REQUIRE_PETSC turns a skip into a failure.
"""

import importlib.util
import os
import re
import subprocess
import sys
import traceback
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
import scipy.sparse as sp

import hlorasp
from hlorasp import gallery
from hlorasp.petsc import Preconditioner
from launching import mpiexec

SHAPE = (14, 14, 14)
CASES = {}
NO_PETSC = 111  # an exit status


def case(function):
    CASES[function.__name__] = function
    return function


def petsc_matrix(PETSc, A):
    return PETSc.Mat().createAIJ(A.shape, csr=(A.indptr.astype(PETSc.IntType), A.indices.astype(PETSc.IntType), A.data))


def solver(PETSc, matrix, method, context):
    ksp = PETSc.KSP().create()
    ksp.setOperators(matrix)
    ksp.setType(method)
    ksp.setTolerances(rtol=1e-10, max_it=25)
    ksp.getPC().setType("python")
    ksp.getPC().setPythonContext(context)
    return ksp


def assert_solves(solve, matrix, A):
    x, b = matrix.createVecs()
    b.setArray(np.random.default_rng(0).standard_normal(A.shape[0]))
    solve(b, x)
    assert np.linalg.norm(b.array - A @ x.array) <= 1e-8 * b.norm()


@case
def cg(PETSc):
    A, context = gallery.poisson(SHAPE), Preconditioner(eps=0.01)
    matrix = petsc_matrix(PETSc, A)
    ksp = solver(PETSc, matrix, "cg", context)
    assert_solves(ksp.solve, matrix, A)
    assert ksp.getConvergedReason() > 0
    assert (context.factorization.stats.kind, context.factorization.stats.eps) == ("spd", 0.01)


@case
def gmres_and_its_transpose(PETSc):
    A, context = gallery.convection(SHAPE), Preconditioner()
    matrix = petsc_matrix(PETSc, A)
    ksp = solver(PETSc, matrix, "gmres", context)
    assert_solves(ksp.solve, matrix, A)
    assert_solves(ksp.solveTranspose, matrix, A.T)
    assert context.factorization.stats.kind == "general"
    exact = solver(PETSc, matrix, "preonly", Preconditioner(eps=0))
    assert_solves(exact.solve, matrix, A)
    assert_solves(exact.solveTranspose, matrix, A.T)


@case
def options_database(PETSc):
    PETSc.Options().insertString(
        "-ksp_type cg -ksp_rtol 1e-10 -ksp_max_it 25 -ksp_view ascii:view.txt "
        "-pc_type python -pc_python_type hlorasp.petsc.Preconditioner"
    )
    A = gallery.poisson(SHAPE)
    matrix, ksp = petsc_matrix(PETSc, A), PETSc.KSP().create()
    ksp.setOperators(matrix)
    ksp.setFromOptions()
    assert_solves(ksp.solve, matrix, A)
    assert "hlorasp factorization: spd" in Path("view.txt").read_text()


@case
def changed_matrix(PETSc):
    A, context = gallery.poisson(SHAPE), Preconditioner(eps=0)
    matrix = petsc_matrix(PETSc, A)
    ksp = solver(PETSc, matrix, "preonly", context)
    assert_solves(ksp.solve, matrix, A)

    matrix.shift(3.0)
    with mock.patch("hlorasp.petsc.factorize", side_effect=AssertionError("new values must go through refactor")):
        assert_solves(ksp.solve, matrix, A + 3 * sp.eye_array(A.shape[0]))

    wider = (A @ A).sorted_indices()
    ksp.setOperators(petsc_matrix(PETSc, wider))
    assert_solves(ksp.solve, matrix, wider)


@case
def near_nullspace(PETSc):
    def error_on(vector):
        y, x = matrix.createVecs()
        x.setArray(A @ vector)
        ksp.solve(x, y)
        return np.linalg.norm(y.array - vector) / np.linalg.norm(vector)

    A, modes = gallery.elasticity((10, 9, 9)), np.linalg.qr(gallery.rigid_body_modes((10, 9, 9)))[0]
    matrix = petsc_matrix(PETSc, A)
    ksp = solver(PETSc, matrix, "preonly", Preconditioner(eps=0.05, precision="double"))
    assert error_on(modes[:, 5]) > 1e-3

    vectors = [PETSc.Vec().createWithArray(mode.copy()) for mode in modes.T]
    matrix.setNearNullSpace(PETSc.NullSpace().create(vectors=vectors))
    matrix.assemble()
    assert max(map(error_on, modes.T)) < 1e-7

    A = gallery.poisson(SHAPE)
    matrix = petsc_matrix(PETSc, A)
    matrix.setNearNullSpace(PETSc.NullSpace().create(constant=True))
    ksp = solver(PETSc, matrix, "preonly", Preconditioner(eps=0.05, precision="double"))
    assert error_on(np.ones(A.shape[0])) < 1e-10


@case
def manual(PETSc):
    text = (Path(__file__).parents[1] / "docs" / "api.md").read_text()
    (block,) = re.findall(r"```python\n(from petsc4py .*?)```", text, re.DOTALL)
    variables = {}
    exec(block, variables)
    assert variables["A"] @ variables["x"].array == pytest.approx(1, abs=1e-3)


def distributed_rows():
    """PETSc's launcher may refuse to start, as Open MPI's does for root, so here plain objects stand in for PETSc's."""
    from mpi4py import MPI

    comm, context, A = MPI.COMM_WORLD, Preconditioner(eps=0), gallery.convection((8, 8, 8))
    x = np.random.default_rng(0).standard_normal(A.shape[0])
    corner = sp.csr_array(([1.0], ([0], [A.shape[0] - 1])), shape=A.shape)  # changes the pattern on rank 0 alone
    for whole in (A, 2 * A, A + corner):
        rows, b, applied = hlorasp.scatter(whole, comm), hlorasp.scatter(whole @ x, comm), []
        matrix = SimpleNamespace(
            getComm=lambda: SimpleNamespace(getSize=comm.Get_size, tompi4py=lambda: comm),
            getSize=lambda: A.shape,
            getValuesCSR=lambda rows=rows: (rows.indptr, rows.indices, rows.data),
            getNearNullSpace=lambda: SimpleNamespace(handle=0),
        )
        pc = SimpleNamespace(getOperators=lambda matrix=matrix: (matrix, matrix))
        context.setUp(pc)
        context.apply(pc, SimpleNamespace(getArray=lambda readonly, b=b: b), SimpleNamespace(setArray=applied.append))
        assert applied[0] == pytest.approx(hlorasp.scatter(x, comm), abs=1e-9)
    assert len(context.factorization.stats.processes) == 2
    print("passed")


def run_cases():
    try:
        from petsc4py import PETSc
    except (ImportError, ValueError) as error:  # a ValueError if it was built for another NumPy
        print(error, file=sys.stderr)
        sys.exit(NO_PETSC)
    for name, function in CASES.items():
        try:
            function(PETSc)
            print(name, "passed")
        except Exception:
            traceback.print_exc()


@pytest.fixture(scope="module")
def petsc_run(tmp_path_factory):
    environment, debian = dict(os.environ), sorted(Path("/usr/lib/petscdir").glob("*/*-real"))
    if debian and not importlib.util.find_spec("petsc4py"):
        paths = [*filter(None, [os.environ.get("PYTHONPATH")]), str(debian[-1] / "lib/python3/dist-packages")]
        environment.update(PETSC_DIR=str(debian[-1]), PYTHONPATH=os.pathsep.join(paths))
    command, folder = [sys.executable, __file__, "petsc"], tmp_path_factory.mktemp("petsc")
    run = subprocess.run(command, env=environment, cwd=folder, capture_output=True, text=True)
    if run.returncode == NO_PETSC:
        give_up = pytest.fail if os.environ.get("HLORASP_REQUIRE_PETSC") else pytest.skip
        give_up(f"no PETSc for this Python and NumPy: {run.stderr}")
    return run


@pytest.mark.unsanitized
@pytest.mark.parametrize("name", CASES)
def test_with_petsc(name, petsc_run):
    assert f"{name} passed" in petsc_run.stdout.splitlines(), petsc_run.stderr
    assert petsc_run.returncode == 0, petsc_run.stderr


@pytest.mark.unsanitized
def test_two_ranks():
    command = [*mpiexec(2), sys.executable, "-m", "mpi4py", __file__, "ranks"]
    run = subprocess.run(command, capture_output=True, text=True)
    assert (run.returncode, run.stdout.count("passed")) == (0, 2), run.stderr


def test_bad_options_are_refused_at_once():
    with pytest.raises(TypeError, match="unknown option 'tolerance'"):
        Preconditioner(tolerance=0.1)
    with pytest.raises(TypeError, match="communicator of the PETSc matrix"):
        Preconditioner(comm=None)


if __name__ == "__main__":
    {"petsc": run_cases, "ranks": distributed_rows}[sys.argv[1]]()
