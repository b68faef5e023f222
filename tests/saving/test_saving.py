"""Saved factorizations open whole, and damaged ones are refused."""

import contextlib
import copy
import os
import pickle
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

import hlorasp
import systems
from hlorasp._saving import container, section

VERSION_1 = Path(__file__).parents[1] / "data" / "version-1.hlorasp"
VERSION_3 = VERSION_1.with_name("version-3.hlorasp")


def version_1_matrix():
    """The file holds this with eps=0, cluster_size=2 and near_nullspace=ones. It is never written anew."""
    line = sp.diags_array([-1.5, 2, -0.5], offsets=[-1, 0, 1], shape=(7, 7))
    return sp.csr_array(sp.kronsum(line, line))[np.roll(np.arange(49), 3)]


def test_version_1_still_opens():
    f, A, b = hlorasp.load(VERSION_1), version_1_matrix(), np.arange(49.0)
    assert (f.shape, f.dtype, f.stats.kind, f.stats.eps) == ((49, 49), np.float64, "general", 0)
    assert len(f.stats.levels) > 1
    assert f.apply(b) == pytest.approx(np.linalg.solve(A.toarray(), b))
    assert f.solve(b, trans="T") == pytest.approx(np.linalg.solve(A.T.toarray(), b))
    assert f.refactor(2 * A).apply(b) == pytest.approx(f.apply(b) / 2)
    assert f.slogdet() == pytest.approx(tuple(np.linalg.slogdet(A.toarray())))
    old_pickle = b"chlorasp._factorization\n_from_bytes\n(" + pickle.dumps(VERSION_1.read_bytes(), 3)[2:-1] + b"tR."
    assert np.array_equal(pickle.loads(old_pickle).apply(b), f.apply(b))


def version_2_matrix():
    """The file holds this with algorithm="dissection", eps=0.001 and two threads. It is never written anew."""
    line = sp.diags_array([-1.5, 2, -0.5], offsets=[-1, 0, 1], shape=(20, 20))
    return systems.with_identity_rows(sp.csr_array(sp.kronsum(line, line)), np.arange(400) % 37 == 0)


def test_version_2_still_opens():
    f, A, b = hlorasp.load(VERSION_1.with_name("version-2.hlorasp")), version_2_matrix(), np.arange(400.0)
    assert (f.stats.algorithm, f.stats.kind, f.stats.eps) == ("dissection", "general", 0.001)
    assert len(f.stats.levels) > 1
    assert systems.relative_error(f.apply(b), np.linalg.solve(A.toarray(), b)) < 0.01
    assert f.solve(b, trans="T") == pytest.approx(np.linalg.solve(A.T.toarray(), b))
    assert f.refactor(2 * A).solve(b) == pytest.approx(f.solve(b) / 2)


def version_3_matrix():
    """The file holds this with algorithm="pmultigrid": quadratic elements on a line, times themselves."""
    stiffness, mass = np.zeros((2, 13, 13))
    for at in range(0, 12, 2):
        stiffness[at : at + 3, at : at + 3] += [[7, -8, 1], [-8, 16, -8], [1, -8, 7]]
        mass[at : at + 3, at : at + 3] += [[4, 2, -1], [2, 16, 2], [-1, 2, 4]]
    whole = sp.csr_array(np.kron(stiffness, mass) + 1.5 * np.kron(mass, stiffness))
    return systems.with_identity_rows(whole, np.arange(169) < 13)


def test_version_3_still_opens():
    f, A, b = hlorasp.load(VERSION_3), version_3_matrix(), np.arange(169.0)
    result = f.iterate(b)
    assert (f.stats.algorithm, f.stats.kind) == ("pmultigrid", "spd")
    assert result.iterations < 15
    assert systems.relative_error(result.x, np.linalg.solve(A.toarray(), b)) < 1e-9
    assert systems.relative_error(f.refactor(2 * A).solve(b), result.x / 2) < 1e-9
    assert f.slogdet() == pytest.approx(tuple(np.linalg.slogdet(A.toarray())))


@pytest.mark.parametrize(
    ("name", "dtype"),
    [("spd", "f"), ("saddle", "d"), ("zero-diagonal", "d"), ("hermitian", "F"), ("complex-symmetric", "D")],
)
def test_round_trips(name, dtype, tmp_path):
    A = systems.make(name).astype(dtype)
    f = hlorasp.factorize(
        A, eps=np.float32(0.01), rank=np.int64(30), partition=np.arange(A.shape[0]) // 24, progress=lambda *_: 0
    )
    f.save(tmp_path / "factor")
    b = systems.random_like(A)
    for other in (hlorasp.load(str(tmp_path / "factor")), pickle.loads(pickle.dumps(f)), copy.deepcopy(f)):
        assert (other.stats, other.dtype, str(other)) == (f.stats, f.dtype, str(f))
        assert np.array_equal(other.solve(b), f.solve(b))
        assert np.array_equal(other.refactor(A).apply(b), f.apply(b))


def test_the_empty_matrix_round_trips():
    assert pickle.loads(pickle.dumps(hlorasp.factorize(np.zeros((0, 0))))).solve(np.zeros(0)).shape == (0,)


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    def disk_full(file, *_):
        file.write(b"half")
        raise OSError("disk full")

    (tmp_path / "factor").write_bytes(b"old")
    monkeypatch.setattr(container, "_write", disk_full)
    with pytest.raises(OSError, match="disk full"):
        hlorasp.load(VERSION_1).save(tmp_path / "factor")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def test_cut_or_altered_files_are_refused(tmp_path):
    whole, path = VERSION_1.read_bytes(), tmp_path / "factor"
    for at in [*range(48), *range(48, len(whole), 397)]:
        for damaged in (whole[:at], whole[:at] + bytes([whole[at] ^ 0x10]) + whole[at + 1 :]):
            path.write_bytes(damaged)
            with pytest.raises(ValueError, match=r"damaged|not a factorization"):
                hlorasp.load(path)


def test_a_newer_version_is_named():
    whole = VERSION_1.read_bytes()
    with pytest.raises(ValueError, match="format version 9"):
        container.from_bytes(whole[:8] + b"\x09" + whole[9:])


def places(node):
    for key, child in node.items() if isinstance(node, dict) else enumerate(node):
        yield node, key
        if isinstance(child, dict | list):
            yield from places(child)


def damage(tree, rng):
    spots = [spot for spot in places(tree) if isinstance(spot[0][spot[1]], np.ndarray) or rng.random() < 0.2]
    node, key = spots[rng.integers(len(spots))]
    value, numbers = node[key], [-1, 0, 1, 2, 7, 48, 49, 50, 2**15, 2**31 - 1]
    if not isinstance(value, np.ndarray) or not value.size:
        others = [*numbers, 2**70, None, "spd", "complex128", [], {}, [[]], 0.5, np.zeros(3)]
        node[key] = others[rng.integers(len(others))]
    elif rng.random() < 0.7:
        value.flat[rng.integers(value.size)] = rng.choice(numbers)
    else:
        others = [
            value[1:],
            value.ravel()[:, None],
            value.astype("f"),
            value.astype("i8"),
            value + 0j,
            np.concatenate([value] * 2),
        ]
        node[key] = others[rng.integers(len(others))]


@pytest.mark.parametrize(("path", "n"), [(VERSION_1, 49), (VERSION_3, 169)])
def test_damage_behind_a_valid_checksum_cannot_crash(path, n):
    whole, refused, count = path.read_bytes(), 0, int(os.environ.get("HLORASP_SEEDS", "400"))
    for seed in range(count):
        tree = section.unpack(np.frombuffer(whole[24:], np.uint8).copy())
        damage(tree, np.random.default_rng(seed))
        body = np.concatenate(section.pack(tree)).tobytes()
        try:
            f = hlorasp._api.factorization._from_bytes(whole[:16] + len(body).to_bytes(8, "little") + body)
        except ValueError:
            refused += 1
            continue
        limited = [MemoryError] * (tree["options"].get("memory_limit") is not None)  # the damage may have set one
        with np.errstate(all="ignore"), contextlib.suppress(*limited):
            assert f.apply(np.ones((n, 2))).shape == (n, 2)
            assert f.iterate(np.ones(n), maxiter=3).x.shape == (n,)
            if path == VERSION_1:  # the vertex level would factor the matrix anew
                f.slogdet()
    assert refused > count / 3
