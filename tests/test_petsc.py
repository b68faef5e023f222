"""The petsc4py preconditioner against a real PETSc, on one rank and on two.

PETSc may bring its own MPI library, so the cases run in new processes. .ci/petsc installs a PETSc on the `mpich` wheel.
Debian's runs on one rank, in the `oldest` environment of .ci/packages. HLORASP_REQUIRE_PETSC makes a skip a failure.
"""

import dataclasses
import gc
import importlib.util
import os
import re
import subprocess
import sys
import weakref
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import scipy.sparse as sp

import hlorasp
import systems
from hlorasp import gallery
from hlorasp._base.options import Options
from hlorasp._petsc.database import scalar_options
from hlorasp._plan import planner
from hlorasp.petsc import Preconditioner
from launching import mpiexec

SHAPE, SMALL = (12, 12, 12), (8, 6, 5)
CASES = {}
NO_PETSC = 111  # an exit status

if __name__ == "__main__":
    if importlib.util.find_spec("dolfinx_solver"):
        importlib.import_module("mpi4py.MPI")  # which finds the MPI library for that wheel's PETSc
    try:
        from petsc4py import PETSc
    except (ImportError, ValueError) as error:  # a ValueError if it was built for another NumPy
        print(error, file=sys.stderr)
        sys.exit(NO_PETSC)
    WORLD, COMPLEX = PETSc.COMM_WORLD, np.dtype(PETSc.ScalarType).kind == "c"
    CAN_FAIL = hasattr(PETSc.PC, "setFailedReason")


def case(function):
    CASES[function.__name__] = function
    return function


def petsc_matrix(A, comm=None, cuts=None):
    """From the whole of `A`, which every rank has."""
    comm = comm or WORLD
    rows, columns = (cuts or np.arange(comm.size + 1) * count // comm.size for count in A.shape)
    own = sp.csr_array(A)[rows[comm.rank] : rows[comm.rank + 1]].sorted_indices()
    size = (own.shape[0], A.shape[0]), (int(np.diff(columns)[comm.rank]), A.shape[1])
    csr = own.indptr.astype(PETSc.IntType), own.indices.astype(PETSc.IntType), own.data.astype(PETSc.ScalarType)
    return PETSc.Mat().createAIJ(size, csr=csr, comm=comm)


def petsc_vector(matrix, whole):
    vector = matrix.createVecLeft()
    vector.setArray(whole[slice(*vector.getOwnershipRange())])
    return vector


def whole_of(vector):
    own = vector.getArray(readonly=True).copy()
    return own if vector.comm.size == 1 else np.concatenate(vector.comm.tompi4py().allgather(own))


def use(ksp, method, context):
    ksp.setType(method)
    ksp.setTolerances(rtol=1e-10, max_it=25)
    ksp.getPC().setType("python")
    ksp.getPC().setPythonContext(context)
    return ksp


def solver(matrix, method, context):
    ksp = PETSc.KSP().create(matrix.comm)
    ksp.setOperators(matrix)
    return use(ksp, method, context)


def solution(ksp, b, transposed=False):
    matrix = ksp.getOperators()[0]
    x = matrix.createVecRight()
    (ksp.solveTranspose if transposed else ksp.solve)(petsc_vector(matrix, b), x)
    return whole_of(x)


def assert_solves(ksp, A, transposed=False):
    b = np.random.default_rng(0).standard_normal(A.shape[0])
    assert systems.residual(A.T if transposed else A, solution(ksp, b, transposed), b) <= 1e-8
    assert ksp.getConvergedReason() > 0


def assert_fails(ksp, reason):
    b = np.ones(ksp.getOperators()[0].size[0])
    if not CAN_FAIL:
        with raises(MemoryError if reason == "FACTOR_OUTMEMORY" else ValueError, ""):
            solution(ksp, b)
        return
    solution(ksp, b)
    assert ksp.getConvergedReason() == PETSc.KSP.ConvergedReason.DIVERGED_PCSETUP_FAILED
    assert ksp.getPC().getFailedReason() == getattr(PETSc.PC.FailedReason, reason)


@contextmanager
def raises(kind, words):
    """Some versions of petsc4py wrap an error that passed through PETSc."""
    with pytest.raises((kind, PETSc.Error)) as caught:
        yield
    error = caught.value.__cause__ or caught.value
    if isinstance(error, PETSc.Error):
        assert PETSc.Sys.getVersion() < (3, 20) and error.ierr == -1, error
    else:
        assert isinstance(error, kind) and re.search(words, str(error)), error


@contextmanager
def database(text):
    options = PETSc.Options()
    options.insertString(text)
    yield
    for name in re.findall(r"(?<!\S)-([a-z]\w+)", text):
        options.delValue(name)


def viewed(ksp):
    viewer = PETSc.Viewer().createASCII("view.txt", comm=ksp.comm)
    ksp.view(viewer)
    viewer.destroy()
    ksp.comm.barrier()
    text = Path("view.txt").read_text(encoding="utf-8")
    ksp.comm.barrier()
    return text


@case
def cg():
    A, context = gallery.poisson(SHAPE), Preconditioner(eps=0.01)
    assert_solves(solver(petsc_matrix(A), "cg", context), A)
    stats = context.factorization.stats
    assert (stats.kind, stats.eps, len(stats.processes) or 1) == ("spd", 0.01, WORLD.size)


@case
def vertex_level():
    A, context = gallery.quadratic_elasticity((7, 5, 5)), Preconditioner()
    ksp = solver(petsc_matrix(A), "cg", context)
    ksp.setTolerances(max_it=100)
    with database("-pc_hlorasp_algorithm pmultigrid"):
        assert_solves(ksp, A)
    ksp.setOperators(petsc_matrix(2 * A))
    assert_solves(ksp, 2 * A)
    assert context.factorization.stats.algorithm == "pmultigrid"


@case
def gmres_and_its_transpose():
    A = systems.make("complex-general" if COMPLEX else "nonsymmetric")
    for method, eps in (("gmres", None), ("preonly", 0)):
        ksp = solver(petsc_matrix(A), method, Preconditioner(eps=eps))
        assert_solves(ksp, A)
        assert_solves(ksp, A, transposed=True)


@case
def rank_without_rows():
    A = gallery.convection(SMALL)
    matrix = petsc_matrix(A, cuts=[0] * WORLD.size + [A.shape[0]])
    matrix.setNearNullSpace(PETSc.NullSpace().create(constant=True))
    assert_solves(solver(matrix, "gmres", Preconditioner()), A)


@case
def other_storage():
    A = gallery.poisson(SMALL)
    for name in ("sbaij", "baij", "sell", "dense", "is"):
        matrix = petsc_matrix(A)
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        matrix = matrix.convert(name, PETSc.Mat())
        ksp = solver(matrix, "preonly", Preconditioner(eps=0))
        assert_solves(ksp, A)
        matrix.scale(2)
        assert_solves(ksp, 2 * A)
        assert matrix.getType().endswith(name)
    A = gallery.convection(SMALL)
    assert_solves(solver(PETSc.Mat().createTranspose(petsc_matrix(A)), "preonly", Preconditioner(eps=0)), A.T)


@case
def one_triangle_in_blocks():
    for name in ("hermitian", "complex-symmetric") if COMPLEX else ("indefinite",):
        A = systems.make(name, SMALL)
        for block in (1, 2) if name != "hermitian" else (1,):
            matrix = PETSc.Mat().createSBAIJ(A.shape, block, nnz=(10, 10))
            matrix.setOption(PETSc.Mat.Option.IGNORE_LOWER_TRIANGULAR, True)
            for row in range(*matrix.getOwnershipRange()):
                entries = slice(*A.indptr[row : row + 2])
                matrix.setValues(row, A.indices[entries].astype(PETSc.IntType), A.data[entries])
            matrix.assemble()
            if name == "hermitian":
                matrix.setOption(PETSc.Mat.Option.HERMITIAN, True)
            assert_solves(solver(matrix, "preonly", Preconditioner(eps=0)), A)


@case
def nested_matrix():
    K = gallery.poisson(SMALL)
    B = sp.csr_array(gallery.convection(SMALL)[::4])
    for storage in ("aij", "sbaij"):
        corner = petsc_matrix(K)
        corner.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        corner = corner.convert(storage, PETSc.Mat())
        matrix = PETSc.Mat().createNest([[corner, petsc_matrix(2 * B.T)], [petsc_matrix(B), None]])
        matrix.assemble()
        ksp = solver(matrix, "preonly", Preconditioner(eps=0))
        nested = [PETSc.Vec().createNest([corner.createVecLeft(), petsc_matrix(B).createVecLeft()]) for _ in range(3)]
        for exact, b, x in ([matrix.createVecLeft() for _ in range(3)], nested):
            exact.setRandom()
            matrix.mult(exact, b)
            ksp.solve(b, x)
            x.axpy(-1, exact)
            assert x.norm() < 1e-9 * exact.norm()
        assert matrix.getType() == "nest"


@case
def matrices_that_are_refused():
    class Doubling:
        def mult(self, matrix, x, y):
            y.axpby(2, 0, x)

    free, identity = PETSc.Mat().createPython((8, 8), Doubling()), petsc_matrix(sp.eye_array(8))
    free.setUp()
    with raises(TypeError, "the matrix has the PETSc type 'python'"):
        solver(free, "gmres", Preconditioner()).setUp()
    with raises(TypeError, r"block \(1, 1\) of the matrix has the PETSc type 'python'"):
        solver(PETSc.Mat().createNest([[identity, None], [None, free]]), "gmres", Preconditioner()).setUp()
    with raises(TypeError, "'nest' within a 'nest'"):
        solver(PETSc.Mat().createNest([[PETSc.Mat().createNest([[identity]])]]), "gmres", Preconditioner()).setUp()
    with raises(ValueError, "8 rows and 6 columns"):
        solver(petsc_matrix(sp.eye_array(8, 6)), "preonly", Preconditioner()).setUp()
    with raises(ValueError, "near_nullspace must have shape"):
        solver(identity, "gmres", Preconditioner(near_nullspace=np.ones(3))).setUp()
    ksp = solver(free, "gmres", Preconditioner())
    ksp.setOperators(free, identity)
    assert_solves(ksp, 2 * sp.eye_array(8))


@case
def changed_matrix():
    A = gallery.convection(SMALL)
    n, matrix = A.shape[0], petsc_matrix(A)
    ksp = solver(matrix, "preonly", Preconditioner(eps=0))
    assert_solves(ksp, A)
    matrix.shift(3.0)
    with mock.patch("hlorasp.petsc.factorize", side_effect=AssertionError("new values must go through refactor")):
        assert_solves(ksp, A + 3 * sp.eye_array(n))
    wider = A + sp.csr_array(([1.0], ([0], [n - 1])), shape=A.shape)  # on rank 0 alone
    ksp.setOperators(petsc_matrix(wider))
    assert_solves(ksp, wider)


@case
def repeated_pattern():
    A = gallery.convection((9, 7, 5))
    with mock.patch.object(planner, "analyse", wraps=planner.analyse) as analyse:
        ksp = solver(petsc_matrix(A), "preonly", Preconditioner(eps=0, algorithm="dissection"))
        for shift in range(3):
            shifted = A + shift * sp.eye_array(A.shape[0])
            ksp.setOperators(petsc_matrix(shifted))
            assert_solves(ksp, shifted)
        if WORLD.size == 1:
            assert_solves(solver(petsc_matrix(A), "preonly", Preconditioner(eps=0, algorithm="dissection")), A)
    assert analyse.call_count == 1


@case
def reset():
    A, context = gallery.poisson(SMALL), Preconditioner(eps=0)
    ksp = solver(petsc_matrix(A), "preonly", context)
    assert_solves(ksp, A)
    factorization = weakref.ref(context.factorization)
    ksp.reset()
    assert context.factorization is factorization() is None
    smaller = gallery.convection((7, 6))
    ksp.setOperators(petsc_matrix(smaller))
    assert_solves(ksp, smaller)


@case
def one_context_on_several_communicators():
    A, context = gallery.poisson(SMALL), Preconditioner(eps=0)
    shared, own = solver(petsc_matrix(A), "preonly", context), (2 + WORLD.rank) * A
    assert_solves(shared, A)
    assert_solves(solver(petsc_matrix(own, PETSc.COMM_SELF), "preonly", context), own)
    assert_solves(shared, A)
    for scale in (2, 3) if WORLD.size > 1 else ():  # the same rows on a new communicator, with the last one freed
        comm = WORLD.tompi4py().Dup()
        matrix = petsc_matrix(scale * A, PETSc.Comm(comm))
        ksp = solver(matrix, "preonly", context)
        assert_solves(ksp, scale * A)
        ksp.destroy()
        matrix.destroy()
        comm.Free()


@case
def new_context_for_the_same_matrix():
    A = gallery.poisson(SMALL)
    ksp = solver(petsc_matrix(A), "cg", Preconditioner())
    assert_solves(ksp, A)
    assert_solves(use(ksp, "preonly", Preconditioner(eps=0)), A)


@case
def near_nullspace():
    def error_on(vector):
        return systems.relative_error(solution(ksp, A @ vector), vector)

    A, modes = gallery.elasticity((10, 9, 9)), np.linalg.qr(gallery.rigid_body_modes((10, 9, 9)))[0]
    matrix = petsc_matrix(A)
    ksp = solver(matrix, "preonly", Preconditioner(eps=0.05, cluster_size=24, precision="double"))
    assert error_on(modes[:, 5]) > 1e-3

    matrix.setNearNullSpace(PETSc.NullSpace().create(vectors=[petsc_vector(matrix, mode) for mode in modes.T]))
    matrix.assemble()
    assert max(map(error_on, modes.T)) < 1e-7

    A = gallery.poisson(SHAPE)
    matrix = petsc_matrix(A)
    matrix.setNearNullSpace(PETSc.NullSpace().create(constant=True))
    ksp = solver(matrix, "preonly", Preconditioner(eps=0.05, cluster_size=24, precision="double"))
    assert error_on(np.ones(A.shape[0])) < 1e-10


@case
def failure_and_recovery():
    A = gallery.poisson(SMALL)
    spoiled = A.copy()
    spoiled.data[-1] = np.nan  # on the last rank alone
    for method in ("preonly", "cg", "gmres"):
        context = Preconditioner(eps=0)
        ksp = solver(petsc_matrix(A), method, context)
        assert_solves(ksp, A)
        ksp.setOperators(petsc_matrix(A), petsc_matrix(spoiled))
        assert_fails(ksp, "FACTOR_OTHER")
        assert context.factorization is None
        assert ("hlorasp failed: A is not finite" if CAN_FAIL else "not set up yet") in viewed(ksp)
        ksp.setOperators(petsc_matrix(A), petsc_matrix(A))
        assert_solves(ksp, A)


@case
def failed_reasons():
    A = gallery.poisson(SHAPE)
    assert_fails(solver(petsc_matrix(A), "cg", Preconditioner(memory_limit=1000)), "FACTOR_OUTMEMORY")
    assert_fails(solver(petsc_matrix(gallery.convection(SMALL)), "cg", Preconditioner(kind="spd")), "FACTOR_OTHER")
    with mock.patch("hlorasp.petsc.factorize", side_effect=hlorasp.HloraspError("a breakdown")):
        assert_fails(solver(petsc_matrix(A), "cg", Preconditioner()), "FACTOR_NUMERIC_ZEROPIVOT")


@case
def vectors_that_are_not_finite():
    A = gallery.poisson(SMALL)
    ksp, b = solver(petsc_matrix(A), "gmres", Preconditioner()), np.ones(A.shape[0])
    for b[-1] in (np.nan, np.inf):
        solution(ksp, b)
        assert ksp.getConvergedReason() == PETSc.KSP.ConvergedReason.DIVERGED_NANORINF
    assert_solves(ksp, A)


@case
def time_stepper_retries():
    """u' = -A u, with a Jacobian that is not finite for long steps."""
    A, shifts = gallery.poisson((6, 5)), []
    stiffness, jacobian = petsc_matrix(A), petsc_matrix(A)

    def function(ts, t, u, rate, out):
        stiffness.multAdd(u, rate, out)

    def assemble(ts, t, u, rate, shift, J, P):
        shifts.append(shift)
        stiffness.copy(P, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        P.shift(shift if shift > 2 else np.inf)

    ts, u = PETSc.TS().create(), petsc_vector(stiffness, np.ones(30))
    ts.setType("beuler")
    ts.setIFunction(function, u.duplicate())
    ts.setIJacobian(assemble, jacobian)
    ts.setTimeStep(1.0)
    ts.setMaxSteps(1)
    ts.setMaxSNESFailures(5)
    ts.setExactFinalTime(PETSc.TS.ExactFinalTime.STEPOVER)
    use(ts.getSNES().getKSP(), "gmres", Preconditioner())
    if not CAN_FAIL:
        with raises(ValueError, "A is not finite"):
            ts.solve(u)
        return
    ts.solve(u)
    assert shifts[0] == 1 and 0 < ts.getTime() < 0.5 and ts.getSNESFailures() == 1
    assert whole_of(u) == pytest.approx(np.linalg.solve(np.eye(30) + ts.getTime() * A.toarray(), np.ones(30)))


@case
def options_database():
    A, ksp = gallery.poisson(SHAPE), PETSc.KSP().create()
    ksp.setOptionsPrefix("heat_")
    ksp.setOperators(petsc_matrix(A))
    with database(
        "-heat_ksp_type cg -heat_ksp_rtol 1e-10 -heat_pc_type python -heat_pc_python_type hlorasp.petsc.Preconditioner "
        "-heat_pc_hlorasp_eps 2e-3 -heat_pc_hlorasp_rank 40 -heat_pc_hlorasp_precision double -pc_hlorasp_threads 5 "
        "-heat_pc_hlorasp_memory_limit 1e9 -heat_pc_hlorasp_partition metis -heat_pc_hlorasp_progress 0"
    ):
        ksp.setFromOptions()
    with mock.patch("hlorasp.petsc.factorize", wraps=hlorasp.factorize) as factorize:
        assert_solves(ksp, A)
    expected = {"eps": 2e-3, "rank": 40, "precision": "double", "memory_limit": 1e9, "partition": "metis"}
    assert factorize.call_args.kwargs == {**expected, "progress": False, "near_nullspace": None, "comm": mock.ANY}


@case
def database_overrides_the_constructor():
    A, context = gallery.poisson(SHAPE), Preconditioner(eps=0.01, precision="double")
    ksp = solver(petsc_matrix(A), "cg", context)
    with database("-pc_hlorasp_eps 0.02"):
        assert_solves(ksp, A)
    assert (context.factorization.stats.eps, context.factorization.stats.precision) == (0.02, "double")
    with database("-pc_hlorasp_eps 0"):
        ksp.setFromOptions()
    assert_solves(ksp, A)
    assert context.factorization.stats.eps == 0


@case
def bad_options_in_the_database():
    for option, words in (
        ("tolerance 1", "unknown option -pc_hlorasp_tolerance"),
        ("eps small", "-pc_hlorasp_eps: eps must be a real number"),
        ("rank 2.5", "-pc_hlorasp_rank: rank must be an integer"),
        ("kind", "-pc_hlorasp_kind: kind must be one of"),
    ):
        with database(f"-pc_hlorasp_{option}"), raises(ValueError, words):
            solver(petsc_matrix(sp.eye_array(8)), "cg", Preconditioner()).setFromOptions()


@case
def viewers():
    A, context = gallery.poisson(SMALL), Preconditioner()
    ksp = solver(petsc_matrix(A), "cg", context)
    assert "not set up yet" in viewed(ksp)
    assert_solves(ksp, A)
    text = viewed(ksp)
    assert all(text.count(line) == 1 for line in str(context.factorization).splitlines())
    binary = PETSc.Viewer().createBinary("view.bin", "w")
    ksp.getPC().view(binary)
    binary.destroy()


@case
def manual():
    text = (Path(__file__).parents[1] / "docs" / "petsc.md").read_text(encoding="utf-8")
    (block,) = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    variables = {}
    exec(block, variables)
    assert variables["A"] @ variables["x"].array == pytest.approx(1, abs=1e-3)


@pytest.fixture(scope="module", params=[1, 2], ids=["one-rank", "two-ranks"])
def petsc_run(request, tmp_path_factory):
    ranks, give_up = request.param, pytest.fail if os.environ.get("HLORASP_REQUIRE_PETSC") else pytest.skip
    command, environment = [sys.executable, __file__], dict(os.environ)
    environment["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, filter(None, sys.path)))
    if importlib.util.find_spec("petsc4py"):
        command = [*mpiexec(ranks, seconds=500), sys.executable, "-m", "mpi4py", __file__]
    elif ranks == 1 and (debian := sorted(Path("/usr/lib/petscdir").glob("*/*-real"))):
        environment["PETSC_DIR"] = str(debian[-1])
        environment["PYTHONPATH"] += os.pathsep + str(debian[-1] / "lib/python3/dist-packages")
    else:
        give_up("petsc4py is not installed")
    run = subprocess.run(command, env=environment, cwd=tmp_path_factory.mktemp("petsc"), capture_output=True, text=True)
    if run.returncode == NO_PETSC:
        give_up(f"no PETSc for this Python and NumPy: {run.stderr}")
    return ranks, run


@pytest.mark.unsanitized
@pytest.mark.parametrize("name", CASES)
def test_with_petsc(name, petsc_run):
    ranks, run = petsc_run
    assert f"{name} passed on {ranks}" in run.stdout.splitlines(), run.stderr


@pytest.mark.unsanitized
def test_with_petsc_the_process_ends_well(petsc_run):
    assert petsc_run[1].returncode == 0, petsc_run[1].stderr


def test_bad_options_are_refused_at_once():
    with pytest.raises(TypeError, match="unknown option 'tolerance'"):
        Preconditioner(tolerance=0.1)
    with pytest.raises(TypeError, match="communicator of the PETSc matrix"):
        Preconditioner(comm=None)


def test_the_database_takes_every_option_but_the_array():
    assert {field.name for field in dataclasses.fields(Options)} - set(scalar_options()) == {"near_nullspace"}


if __name__ == "__main__":  # the first failure ends the run, since other ranks may be waiting
    for name in sys.argv[1:] or CASES:
        CASES[name]()
        WORLD.barrier()
        if WORLD.rank == 0:
            print(name, "passed on", WORLD.size, flush=True)
    gc.collect()
    for comm in (WORLD, PETSc.COMM_SELF):  # PETSc 3.18 crashes on a Python PC that outlives the interpreter
        PETSc.garbage_cleanup(comm)
