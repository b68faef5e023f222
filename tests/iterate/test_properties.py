"""Seeded random systems and options: the result is accurate, or a documented warning or error comes."""

import os
import warnings

import numpy as np
import pytest
import scipy.sparse as sp

import hlorasp
import systems
from hlorasp import gallery


def random_pattern(rng):
    n = int(rng.choice([2, 9, 60, 300, 700, 1400], p=[0.1, 0.15, 0.25, 0.25, 0.15, 0.1]))
    side = max(1, round(n ** (1 / (dimension := rng.integers(2, 4)))))
    links = gallery.poisson((side,) * dimension)
    n = links.shape[0]
    extra = rng.integers(n, size=(2, int(n * rng.choice([0, 0.05, 1]))))
    if rng.random() < 0.2:
        extra = np.hstack([extra, [np.zeros(n, int), np.arange(n)]])
    return sp.csr_array(links + sp.csr_array((np.ones(extra.shape[1]), tuple(extra)), shape=(n, n)))


def random_matrix(rng, dtype):
    A = random_pattern(rng).astype(np.result_type(dtype, "d"))
    A.data = rng.standard_normal(A.nnz) + (1j * rng.standard_normal(A.nnz) if dtype in "FD" else 0)
    n, kind = A.shape[0], rng.choice(["spd", "hermitian", "symmetric", "general", "saddle"])
    A = A if kind == "general" else A + (A.T if kind == "symmetric" else A.conj().T)
    if kind == "spd":
        A = A + sp.diags_array(abs(A) @ np.ones(n) * rng.choice([1.001, 2]))
    if kind == "saddle":
        A = A - sp.diags_array(A.diagonal() * (rng.random(n) < 0.4))
    left, right = 10.0 ** (rng.choice([0, 0, 1, 4]) * rng.uniform(-1, 1, (2, n)))
    A = sp.diags_array(left) @ A @ sp.diags_array(right if kind == "general" else left)
    return sp.csr_array(A * rng.choice([1, -1, 1e-6, 1e9])).astype(dtype)


def random_options(rng):
    choices = {
        "eps": [0, 1e-8, 1e-3, 0.3], "rank": [0, 2, 20], "truncation": ["relative"], "kind": ["general"],
        "cluster_size": [1, 5, 16, 200], "partition": ["metis"], "precision": ["single", "double"], "threads": [1, 3],
    }  # fmt: skip
    options = {name: values[rng.integers(len(values))] for name, values in choices.items() if rng.random() < 0.25}
    options["algorithm"] = str(rng.choice(["auto", "lorasp", "dissection"]))
    if options["algorithm"] == "dissection":
        options = {name: options[name] for name in options.keys() - {"rank", "truncation", "cluster_size", "partition"}}
        options |= {"eps": 0.05} if rng.random() < 0.5 else {}
    return options


@pytest.mark.parametrize("seed", range(int(os.environ.get("HLORASP_SEEDS", "150"))))
def test_never_a_wrong_answer(seed):
    rng = np.random.default_rng(seed)
    dtype, trans = str(rng.choice(list("fdFD"))), str(rng.choice(list("NTH")))
    A, options = random_matrix(rng, dtype), random_options(rng)
    if rng.random() < 0.2:
        options["near_nullspace"] = rng.standard_normal((A.shape[0], 2))
    dense = systems.oriented(A, trans).toarray().astype(np.result_type(dtype, "d"))
    b = (dense @ systems.random_like(A, *[(), (3,)][seed % 2], seed=seed)).astype(dtype)
    rtol, failure = 1e-4 if dtype in "fF" else 1e-9, None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", hlorasp.AccuracyWarning)
        try:
            x = hlorasp.solve(A, b, rtol=rtol, trans=trans, maxiter=200, **options)
        except (hlorasp.ConvergenceError, hlorasp.SingularMatrixError) as error:
            failure = error
    if failure is not None:
        handicapped = options.get("eps") or "rank" in options or options.get("precision") == "single"
        assert isinstance(failure, hlorasp.ConvergenceError) if handicapped else np.linalg.cond(dense) > 1e14
    elif caught:
        assert np.linalg.norm(b - dense @ x) <= 20 * np.finfo(dtype).eps * np.linalg.norm(abs(dense) @ abs(x))
    elif not b.any():
        assert not x.any()
    else:
        assert systems.residual(dense, x, b) <= rtol
        rows = 1 / np.maximum(abs(dense).max(axis=1), 1e-300)
        assert systems.residual(rows[:, None] * dense, x, (rows * b.T).T) <= 1.001 * rtol
        if len(dense) < 400 and (condition := np.linalg.cond(dense)) < 1e12:
            assert systems.relative_error(x, np.linalg.solve(dense, b)) <= 2 * rtol * condition
