"""The command line, mostly called in process. Answers are checked against NumPy."""

import importlib.util
import io
import json
import os
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from numpy.testing import assert_allclose

import hlorasp
from hlorasp._cli import main
from hlorasp._cli import solve as solve_command
from launching import mpiexec

needs_matplotlib = pytest.mark.skipif(not importlib.util.find_spec("matplotlib"), reason="needs matplotlib")

# One iteration with a crude factorization cannot reach the tolerance.
HOPELESS = "--gallery vc_poisson:16 --rank 1 --cluster-size 8 --maxiter 1 --rtol 1e-12 --rhs long.npy"


@pytest.fixture(autouse=True)
def system(tmp_path, monkeypatch):
    """A nonsymmetric system in A.mtx and b.txt, in an otherwise empty working folder."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    A = 8 * np.eye(40) + rng.standard_normal((40, 40)) * (rng.random((40, 40)) < 0.1)
    b = rng.standard_normal(40)
    save_matrix("A.mtx", A)
    np.savetxt("b.txt", b)
    return A, b


@pytest.fixture
def run(capsys):
    def call(line):
        status = main(line.split())
        return status, *capsys.readouterr()

    return call


@pytest.fixture
def calls(monkeypatch):
    """The options of each call to the solver, which still runs."""
    seen, real = [], solve_command.solve_system

    def spy(A, b, estimated, **options):
        seen.append(options)
        return real(A, b, estimated=estimated, **options)

    monkeypatch.setattr(solve_command, "solve_system", spy)
    return seen


def save_matrix(name, dense):
    scipy.io.mmwrite(name, sp.coo_matrix(dense), precision=17)


def save_long_rhs():
    np.save("long.npy", np.random.default_rng(0).standard_normal(16**3))


def spawn(line, launcher=(), **variables):
    command = [*launcher, sys.executable, "-m", "hlorasp", *line.split()]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, env={**os.environ, **variables})
    return done.returncode, done.stdout, done.stderr


@pytest.mark.parametrize(("name", "read"), [("x.npy", np.load), ("x.txt", np.loadtxt), ("x.mtx", scipy.io.mmread)])
def test_solution_is_written_in_the_format_of_its_ending(run, system, name, read):
    status, out, err = run(f"solve A.mtx --rhs b.txt -o {name}")
    assert (status, err) == (0, "")
    assert "b.txt" in out
    assert_allclose(read(name).ravel(), np.linalg.solve(*system), atol=1e-9)
    assert sorted(os.listdir()) == ["A.mtx", "b.txt", name]


def test_default_right_hand_side_is_named_and_gives_ones(run):
    status, out, _ = run("solve A.mtx -o x.npy")
    assert status == 0
    assert "A times a vector of ones" in out
    assert_allclose(np.load("x.npy"), np.ones(40), atol=1e-8)


def test_stored_right_hand_side_is_used_unless_one_is_given(run, system):
    A, b = system
    scipy.io.savemat("P.mat", {"Problem": {"A": sp.csc_matrix(A), "b": 3 * b[:, None]}})
    assert "stored" in run("solve P.mat -o stored.npy")[1]
    assert "stored" not in run("solve P.mat --rhs b.txt -o given.npy")[1]
    assert_allclose(A @ np.load("stored.npy").ravel(), 3 * b, atol=1e-8)
    assert_allclose(A @ np.load("given.npy"), b, atol=1e-8)


def test_the_report_names_what_was_read_and_what_was_not(run, system):
    A, b = system
    scipy.io.savemat("P.mat", {"K": sp.csc_matrix(A), "M": sp.eye(40), "f": b, "A": 0.3})
    status, _, err = run("solve P.mat")
    assert status == 2
    assert "K, M, f, A" in err and "FILE:NAME" in err
    status, out, err = run("solve P.mat:K -o x.mat")
    assert (status, err) == (0, "")
    assert "f, stored with the matrix, 40 x 1" in out and "left unread      M, A\n" in out
    assert_allclose(A @ scipy.io.loadmat("x.mat")["x"], b[:, None], atol=1e-8)
    report = json.loads(run("solve P.mat:K --rhs b.txt --json")[1])
    assert (report["rhs_shape"], report["unread"]) == ([40], ["f", "M", "A"])


def test_several_vectors_that_fit_get_a_warning_and_a_way_to_choose(run, system):
    A, b = system
    np.savez("P.npz", K=A, f=b, g=-b)
    assert "pick one with --rhs P.npz:f" in run("solve P.npz")[2]
    status, out, err = run("solve P.npz --rhs P.npz:g -o x.csv")
    assert (status, err) == (0, "")
    assert "left unread      f\n" in out
    assert_allclose(A @ np.loadtxt("x.csv"), -b, atol=1e-8)


def test_a_colon_in_a_file_name_is_no_variable(run):
    os.link("A.mtx", "A.mtx:1")
    assert run("info A.mtx:1")[0] == 0


@pytest.mark.parametrize(("line", "piped"), [("- --rhs b.txt", "A.mtx"), ("A.mtx --rhs - --json", "b.txt")])
def test_standard_input_and_output(run, system, monkeypatch, line, piped):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(Path(piped).read_bytes())))
    status, out, err = run(f"solve {line} -o -")
    assert status == 0
    assert "residual" in err
    assert_allclose(np.loadtxt(io.StringIO(out)), np.linalg.solve(*system), atol=1e-9)


@pytest.mark.parametrize(("symmetry", "image"), [("symmetric", 1j), ("hermitian", -1j)])
def test_one_triangle_is_reported_and_can_be_mirrored(run, symmetry, image):
    Path("L.txt").write_text("1 1 4\n2 1 1j\n2 2 3\n2 2 1\n1 1 0\n")
    np.save("c.npy", [1.0, 2.0])
    status, out, err = run("solve L.txt --rhs c.npy")
    assert status == 0
    assert "only the lower" in out and "--mirror symmetric" in err
    assert run(f"solve L.txt --rhs c.npy --mirror {symmetry} -o x.npy")[::2] == (0, "")
    assert_allclose(np.load("x.npy"), np.linalg.solve([[4, image], [1j, 4]], [1, 2]))


def test_formats_settle_what_the_content_leaves_open(run):
    Path("D.txt").write_text("1 1 2\n2 2 4\n3 3 8\n")
    Path("c.txt").write_text("1 4\n2 2\n3 8\n")
    assert "--format" in run("solve D.txt")[2]
    assert run("solve D.txt --format triplets --rhs c.txt --rhs-format dense -o x.npy")[::2] == (0, "")
    assert_allclose(np.load("x.npy"), [[1 / 2, 2], [1 / 2, 1 / 2], [3 / 8, 1]])


@pytest.mark.parametrize("head", ["40", "0"])
def test_a_count_or_a_pandas_header_above_the_right_hand_side(run, system, head):
    np.savetxt("c.txt", system[1], header=head, comments="")
    assert run("solve A.mtx --rhs c.txt -o x.npy")[0] == 0
    assert_allclose(np.load("x.npy"), np.linalg.solve(*system), atol=1e-9)


def test_abaqus_loads_are_placed_by_node_and_degree_of_freedom(run):
    Path("K.mtx").write_text("10,1, 10,1, 2.\n10,2, 10,2, 4.\n30,2, 10,2, 1.\n30,2, 30,2, 3.\n")
    Path("F.mtx").write_text("** Assembled nodal loads\n*CLOAD, REAL\n30, 2, 11.\n")
    assert run("solve K.mtx --rhs F.mtx -o x.npy")[::2] == (0, "")
    assert_allclose(np.load("x.npy"), [0, -1, 4], atol=1e-12)
    Path("F.mtx").write_text("*CLOAD, REAL\n30, 1, 11.\n")
    assert "line 2: the matrix has no degree of freedom 1 at node 30" in run("solve K.mtx --rhs F.mtx")[2]


def test_json_gives_the_true_residual_of_the_worst_column(run, system):
    A, b = system
    B = np.column_stack([b, 1j * b[::-1], 0 * b])
    np.save("B.npy", B)
    status, out, _ = run("solve A.mtx --rhs B.npy -o X.npy --json --rtol 1e-6")
    report = json.loads(out)
    assert (status, report["solved"], report["rhs"], report["shape"]) == (0, True, "file", [40, 40])
    assert report["nonzeros"] == np.count_nonzero(A)
    assert report["factorization"]["kind"] == "general"
    residual = np.linalg.norm(B - A @ np.load("X.npy"), axis=0).max() / np.linalg.norm(b)
    assert residual <= 1e-6
    assert report["residual"] == pytest.approx(residual, abs=1e-15)


@pytest.mark.parametrize(
    ("problem", "n"),
    [
        ("poisson:5", 125),
        ("vc_poisson:9x7", 63),
        ("helmholtz:3x4x5", 60),
        ("convection:4", 64),
        ("anisotropic:4", 64),
        ("stokes:4x3", 32),
        ("stokes:3", 90),
        ("maxwell:4", 108),
    ],
)
def test_gallery_sizes(run, problem, n):
    assert run(f"solve --gallery {problem} -o x.npy")[0] == 0
    assert_allclose(np.load("x.npy"), np.ones(n), atol=1e-4)


def test_elasticity_brings_its_rigid_body_modes(run, calls):
    assert run("solve --gallery elasticity:4")[0] == 0
    assert_allclose(calls[0]["near_nullspace"], hlorasp.gallery.rigid_body_modes((4, 4, 4)))


def test_flags_reach_the_solver(run, calls, system):
    flags = (
        "--rtol 1e-7 --maxiter 90 --eps 0 --rank 30 --truncation relative --kind general --cluster-size 8 "
        "--partition matching --precision double --threads 1 --memory-limit 1.5GiB --schedule bulk --no-progress"
    )
    assert run(f"solve A.mtx --near-nullspace b.txt {flags}")[0] == 0
    assert_allclose(calls[0].pop("near_nullspace"), system[1][:, None])
    assert calls[0] == {
        **{"rtol": 1e-7, "maxiter": 90, "eps": 0, "rank": 30, "truncation": "relative", "kind": "general"},
        **{"cluster_size": 8, "partition": "matching", "precision": "double", "threads": 1},
        **{"memory_limit": 3 * 2**29, "schedule": "bulk", "progress": False, "comm": None},
    }


@pytest.mark.parametrize(
    ("terminal", "flag", "expected"),
    [(True, "", True), (False, "", False), (True, "--no-progress", False), (False, "--progress", True)],
)
def test_progress_follows_the_terminal(run, calls, monkeypatch, terminal, flag, expected):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    assert run(f"solve A.mtx {flag}")[0] == 0
    assert calls[0]["progress"] is expected


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "COMMAND"),
        ("sovle A.mtx", "sovle"),
        ("solve", "MATRIX"),
        ("solve A.mtx --gallery poisson:4", "either"),
        ("solve A.mtx --ep 1", "--ep"),
        ("solve A.mtx --eps small", "small"),
        ("solve A.mtx --eps -1", "eps"),
        ("solve A.mtx --kind spd", "spd"),
        ("solve A.mtx --memory-limit lots", "8G"),
        ("solve missing.mtx", "missing.mtx"),
        ("info missing.mtx", "missing.mtx"),
        ("solve junk.mtx", "junk.mtx"),
        ("solve wide.mtx", "2 x 3"),
        ("solve --gallery poisson:4 --rhs b.txt", "b.txt has 40 rows, but the matrix has 64"),
        ("solve --gallery laplace:4", "poisson"),
        ("solve --gallery poisson", "poisson:64"),
        ("solve --gallery poisson:0", "at least 1"),
        ("solve --gallery maxwell:4x4", "three sides"),
        ("solve --gallery poisson:4 --format dense", "MATRIX file"),
        ("solve A.mtx --format excel", "triplets"),
        ("solve A.mtx:K", "no names"),
        ("solve A.mtx --mirror symmetric", "one triangle"),
        ("solve - --rhs -", "only one file"),
        ("solve A.mtx:K -o A.mtx", "is an input"),
        ("solve A.mtx -o x.xlsx", "x.xlsx"),
        ("solve A.mtx -o x.dat", "must end in"),
        ("solve A.mtx -o nowhere/x.npy", "there is no folder"),
        ("solve A.mtx -o folder.npy", "it is a folder"),
        ("solve A.mtx --plot nowhere/p.png", "folder"),
        ("solve A.mtx --plot p.doc", ".png"),
    ],
)
def test_a_mistake_gets_one_line(run, line, cause):
    Path("junk.mtx").write_text("not a matrix\n")
    Path("folder.npy").mkdir()
    save_matrix("wide.mtx", np.ones((2, 3)))
    status, _, err = run(line)
    assert status == 2
    assert err.startswith("hlorasp: error: ")
    assert err.count("\n") == 1
    assert cause in err


@pytest.mark.parametrize("output", ["A.mtx", "./b.txt", "link.mtx"])
def test_inputs_are_never_overwritten(run, calls, output):
    os.link("A.mtx", "link.mtx")
    before = Path(output).read_bytes()
    status, _, err = run(f"solve A.mtx --rhs b.txt -o {output}")
    assert (status, calls) == (2, [])
    assert "is an input" in err
    assert Path(output).read_bytes() == before


@pytest.mark.parametrize("denied", [os.W_OK, os.X_OK])
def test_a_closed_folder_is_named_before_the_solve(run, calls, monkeypatch, denied):
    monkeypatch.setattr(os, "access", lambda path, mode: not mode & denied)  # root passes the real check
    status, _, err = run("solve A.mtx -o x.npy")
    assert (status, calls) == (2, [])
    assert "permission denied" in err


def test_slow_convergence_exits_1_and_keeps_the_old_output(run):
    save_long_rhs()
    Path("x.txt").write_text("old")
    status, out, err = run(f"solve {HOPELESS} -o x.txt --json")
    report = json.loads(out)
    assert (status, report["solved"]) == (1, False)
    assert report["residual"] > 1e-12
    assert err == f"hlorasp: {report['failure']}\n"
    assert Path("x.txt").read_text() == "old"


def test_a_system_without_a_solution_exits_1(run):
    save_matrix("singular.mtx", np.ones((2, 2)))
    np.save("c.npy", [1.0, 2.0])
    status, _, err = run("solve singular.mtx --rhs c.npy -o x.npy")
    assert status == 1
    assert err.startswith("hlorasp: not solved")
    assert not Path("x.npy").exists()


def test_a_memory_limit_that_is_too_low_exits_1(run):
    status, _, err = run("solve --gallery poisson:12 --memory-limit 1k")
    assert status == 1
    assert err.startswith("hlorasp: out of memory")


def test_a_warning_is_one_line_and_still_a_success(run, monkeypatch):
    real = solve_command.solve_system

    def warn(*arguments, **options):
        warnings.warn("only\n1e-9", hlorasp.AccuracyWarning, stacklevel=1)
        return real(*arguments, **options)

    monkeypatch.setattr(solve_command, "solve_system", warn)
    status, out, err = run("solve A.mtx --json")
    assert (status, err, json.loads(out)["warnings"]) == (0, "hlorasp: warning: only 1e-9\n", ["only 1e-9"])


def test_a_warning_about_a_file_is_one_line(run):
    Path("P.mtx").write_text("%%MatrixMarket matrix coordinate pattern general\n1 1 1\n1 1 2.5\n")
    status, _, err = run("info P.mtx")
    assert (status, err.count("\n")) == (0, 1)
    assert err.startswith("hlorasp: warning: ")


def test_ctrl_c_while_writing_leaves_nothing_behind(run, monkeypatch):
    def interrupt(descriptor):
        raise KeyboardInterrupt

    monkeypatch.setattr(os, "fsync", interrupt)
    status, _, err = run("solve A.mtx -o x.txt")
    assert (status, err) == (130, "hlorasp: interrupted\n")
    assert sorted(os.listdir()) == ["A.mtx", "b.txt"]


@needs_matplotlib
@pytest.mark.parametrize(
    ("line", "status", "name", "magic"), [("A.mtx", 0, "p.png", b"\x89PNG"), (HOPELESS, 1, "p.PDF", b"%PDF")]
)
def test_plot_is_written_whether_solved_or_not(run, line, status, name, magic):
    save_long_rhs()
    assert run(f"solve {line} --plot {name}")[0] == status
    assert Path(name).read_bytes().startswith(magic)


@pytest.mark.parametrize(("module", "flag"), [("matplotlib.figure", "--plot p.png"), ("mpi4py", "--mpi")])
def test_a_missing_extra_is_named_before_the_solve(run, calls, monkeypatch, module, flag):
    monkeypatch.setitem(sys.modules, module, None)
    status, _, err = run(f"solve A.mtx {flag}")
    assert (status, calls) == (2, [])
    assert f"pip install {module.split('.')[0]}" in err


def test_info_counts_what_is_in_the_file(run):
    save_matrix("M.mtx", [[2, 0, 0.5, 0], [0, 0, 0, 0], [0.5, 0, -7, 0], [0, 0, 0, 1]])
    facts = json.loads(run("info M.mtx --json")[1])
    assert facts.pop("prediction")["algorithm"] == "dissection"
    assert facts | {"format": None} == {
        **{"matrix": "M.mtx", "format": None, "shape": [4, 4], "nonzeros": 5, "dtype": "float64"},
        **{"symmetry": "symmetric", "components": 3, "row_nonzeros": [0, 2], "magnitudes": [0.5, 7]},
        **{"non_finite": 0, "empty_rows": 1, "empty_columns": 1, "right_hand_sides": 0},
        "diagonal": {"positive": 2, "negative": 1, "zero": 1, "complex": 0},
    }


@pytest.mark.parametrize(
    ("dense", "text"),
    [
        ([[1, 2j], [-2j, 1]], "hermitian"),
        ([[1, 2j], [2j, 1]], "symmetric"),
        ([[1, 2], [3, 1]], "general"),
        (np.ones((2, 3)), "not square"),
        (np.zeros((2, 2)), "empty rows"),
    ],
)
def test_info_in_words(run, dense, text):
    sp.save_npz("M.npz", sp.csr_matrix(np.array(dense) * 1.0))
    status, out, _ = run("info M.npz")
    assert status == 0
    assert text in out


def test_info_predicts_the_factor(run):
    made = json.loads(run("solve --gallery poisson:14 --json")[1])["factorization"]["nbytes"]
    assert json.loads(run("info --gallery poisson:14 --json")[1])["prediction"]["nbytes"] == pytest.approx(made, 0.05)
    assert f"about {made / 1e6:.1f} MB" in run("info --gallery poisson:14")[1]


def test_help_shows_examples_and_statuses(run):
    status, out, _ = run("solve --help")
    assert status == 0
    assert "hlorasp solve --gallery" in out
    assert "exit status" in out


def test_module_prints_its_version():
    assert spawn("--version") == (0, f"hlorasp {hlorasp.__version__}\n", "")


def test_ranks_solve_together_and_report_once(system):
    A, b = system
    B = np.column_stack([b, b[::-1]])
    np.save("B.npy", B)
    status, out, err = spawn("solve A.mtx --rhs B.npy -o X.npy --mpi --json", mpiexec(3))
    assert status == 0, err
    assert json.loads(out)["processes"] == 3
    assert_allclose(np.load("X.npy"), np.linalg.solve(A, B), atol=1e-9)


@pytest.mark.parametrize("line", ["missing.mtx", "A.mtx --eps small"])
def test_ranks_agree_on_a_mistake(line):
    status, _, err = spawn(f"solve {line} --mpi", mpiexec(2))
    assert status == 2
    assert err.count("hlorasp: error") == 1


def test_a_foreign_launcher_is_noticed():
    status, _, err = spawn("solve A.mtx --mpi", SLURM_STEP_NUM_TASKS="4")
    assert status == 2
    assert "4 processes were launched but each believes it is alone" in err
