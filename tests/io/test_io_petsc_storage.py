"""Files that a real PETSc writes from each of its storages. Debian's is python3-petsc4py-real."""

import os
import subprocess
import warnings
from pathlib import Path

import numpy as np
import pytest
import scipy
import scipy.sparse as sp

import hlorasp


def matrices():
    rng = np.random.default_rng(0)
    general = np.where(rng.random((24, 24)) < 0.15, rng.integers(1, 40, (24, 24)) / 8, 0) + 9 * np.eye(24)
    kept = ~np.isin(np.arange(24), [0, 1, 2, 3, 9, 20, 21, 22, 23])
    holes = (general + general.T) * np.outer(kept, kept)
    return {"general": general, "symmetric": general + general.T, "empty_rows": holes}


@pytest.fixture(scope="module", params=[1, 2], ids=["one-rank", "two-ranks"])
def folder(request, tmp_path_factory):
    debian = sorted(Path("/usr/lib/petscdir").glob("*/*-real"))
    if os.name != "posix" or not debian:
        pytest.skip("Debian's PETSc is not installed")
    folder = tmp_path_factory.mktemp("petsc")
    for name, A in matrices().items():
        np.save(folder / name, A)
    launcher = ["mpiexec.openmpi", "--allow-run-as-root", "--oversubscribe", "-n", str(request.param)]
    command = [*launcher, "/usr/bin/python3", Path(__file__).with_name("write_petsc_files.py")]
    environment = {"PATH": os.defpath, "PETSC_DIR": debian[-1], "PYTHONPATH": debian[-1] / "lib/python3/dist-packages"}
    subprocess.run(command, env=environment, cwd=folder, check=True, timeout=200)
    return folder


@pytest.mark.unsanitized
@pytest.mark.parametrize("ending", ["txt", "m", "bin"])
@pytest.mark.parametrize("storage", ["aij", "baij", "sbaij"])
def test_every_block_size(folder, storage, ending):
    paths = sorted(folder.glob(f"*-{storage}-*.{ending}"))
    assert len(paths) == (8 if storage == "sbaij" else 12)
    for path in paths:
        if (storage, ending) == ("sbaij", "bin"):
            with pytest.warns(UserWarning, match="only the upper triangle") as caught:
                A = hlorasp.read_matrix(path)
            A = eval(str(caught[0].message).partition(", use ")[2], {"A": A, "scipy": scipy})
        else:
            with warnings.catch_warnings():
                warnings.simplefilter("error")
                A = hlorasp.read_matrix(path)
        assert np.array_equal(A.toarray(), matrices()[path.name.partition("-")[0]]), path.name


def test_a_block_triangle_with_general_blocks_is_no_half(tmp_path):
    A = sp.csr_array(np.kron([[1, 2], [0, 3]], [[4.0, 1], [2, 5]]))
    integers = np.r_[1211216, 4, 4, A.nnz, np.diff(A.indptr), A.indices]
    (tmp_path / "A").write_bytes(integers.astype(">i4").tobytes() + A.data.astype(">f8").tobytes())
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert (hlorasp.read_matrix(tmp_path / "A") != A).nnz == 0
