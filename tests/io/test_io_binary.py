"""Binary formats, archives and compression, and seeded damage to files of every format."""

import bz2
import gzip
import io
import lzma
import os
import random
import struct
import tarfile
import tracemalloc
import warnings
import zipfile
import zlib

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from numpy.testing import assert_array_equal

from hlorasp import read_matrix, read_vector
from hlorasp._io import compression, read_stored_system

A = np.array([[4, -1, 0, 0], [-1.5, 4, -1, 0], [0, -1, 4, -1], [0, 0, -1, 0.125]])
Z = A + 1j * np.diag([1, 0.5, -3], 1)
B = np.array([1.0, 2, 3, 4])


def written(writer, *arguments, **options):
    stream = io.BytesIO()
    writer(stream, *arguments, **options)
    return stream.getvalue()


def mtx(array):
    return written(scipy.io.mmwrite, array)


def mat(variables, **options):
    # The header's text holds the time of writing.
    content = written(scipy.io.savemat, variables, **options)
    return content if options.get("format") == "4" else b"MATLAB".ljust(116) + content[116:]


def tar(members):
    stream = io.BytesIO()
    with tarfile.open(fileobj=stream, mode="w") as archive:
        for name, content in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return stream.getvalue()


def petsc_mat(array, index=">i4", scalar=">f8"):
    matrix = sp.csr_array(array)
    integers = [1211216, *matrix.shape, matrix.nnz, *np.diff(matrix.indptr), *matrix.indices]
    return np.array(integers, index).tobytes() + matrix.data.astype(scalar).tobytes()


def petsc_vec(vector, index=">i4", scalar=">f8"):
    return np.array([1211214, len(vector)], index).tobytes() + np.asarray(vector, scalar).tobytes()


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "nameless").write_bytes(content)
        return tmp_path / "nameless"

    return save


def assert_system(path, matrix, rhs):
    system = read_stored_system(path)
    assert_array_equal(system.matrix.toarray(), matrix)
    assert_array_equal(system.rhs, rhs)
    assert_array_equal(read_vector(path), rhs)


def test_a_missing_file_is_an_os_error(tmp_path):
    with pytest.raises(FileNotFoundError):
        read_matrix(tmp_path / "none.mtx")


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress])
def test_compressed_files(saved, compress):
    packed = compress(mtx(sp.coo_array(A)))
    assert_array_equal(read_matrix(saved(packed)).toarray(), A)
    with pytest.raises(ValueError, match="damaged or cut short"):
        read_matrix(saved(packed[:-5]))


def test_bundle_with_a_right_hand_side_and_side_files(saved):
    members = {"m/._m.mtx": b"\0", "m/m_x.mtx": b"unread", "m/m_b.mtx": mtx(B[:, None]), "m/m.txt": b"notes"}
    assert_system(saved(gzip.compress(tar({**members, "m/m.mtx": mtx(sp.coo_array(A))}))), A, B)


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "bsr", "dia"])
@pytest.mark.parametrize("array", [A.astype(np.float32), Z[:, :2]], ids=["single", "complex"])
def test_scipy_npz(saved, layout, array):
    matrix = sp.bsr_array(array, blocksize=(2, 2)).asformat(layout)
    result = read_matrix(saved(written(sp.save_npz, matrix)))
    assert result.dtype == array.dtype
    assert_array_equal(result.toarray(), array)


def test_dense_numpy_files(saved):
    assert_array_equal(read_matrix(saved(written(np.save, np.asfortranarray(A, ">f8")))).toarray(), A)
    vector = read_vector(saved(written(np.save, np.arange(3))))
    assert (vector.tolist(), vector.dtype, vector.flags.writeable) == ([0, 1, 2], np.float64, True)
    assert_system(saved(written(np.savez, A=A, b=B, x=-B)), A, B)


@pytest.mark.parametrize("options", [{}, {"do_compression": True}, {"format": "4"}], ids=["v6", "v7", "v4"])
@pytest.mark.parametrize("matrix", [sp.csc_matrix(A), sp.csc_matrix(Z), Z], ids=["sparse", "complex", "dense"])
def test_matlab_variables(saved, options, matrix):
    path = saved(mat({"K": matrix, "rhs": B, "title": "words", "n": 4}, **options))
    assert_system(path, sp.csr_array(matrix).toarray(), B)


def test_suitesparse_matlab_structure(saved):
    other = sp.csc_matrix(np.eye(4))
    problem = {"name": "m", "Zeros": other, "A": sp.csc_matrix(A), "b": B[:, None], "aux": {"A": other, "b": -B}}
    assert_system(saved(mat({"Problem": problem, "cells": np.array([1, "a"], object)})), A, B)


def test_a_variable_b_of_another_length_is_no_right_hand_side(saved):
    assert read_stored_system(saved(mat({"A": A, "b": B[:3]}))).rhs is None


@pytest.mark.parametrize("index", [">i4", ">i8"])
@pytest.mark.parametrize("scalar", [">f4", ">f8", ">c8", ">c16"])
def test_petsc_builds(saved, index, scalar):
    array = Z if "c" in scalar else A
    path = saved(petsc_mat(array, index, scalar) + petsc_vec(B, index, scalar) + petsc_vec(-B, index, scalar))
    assert_system(path, array, B)
    assert read_matrix(path).dtype == np.dtype(scalar[1:])


def test_petsc_dense_matrix_lone_vector_and_appended_real_data(saved):
    dense = struct.pack(">4i", 1211216, 2, 4, -1) + A[:2].astype(">f8").tobytes()
    assert_array_equal(read_matrix(saved(dense)).toarray(), A[:2])
    assert_array_equal(read_vector(saved(petsc_vec(B))), B)
    assert_system(saved(petsc_mat(Z, scalar=">c16") + petsc_vec(B, scalar=">c16") + petsc_vec([1, 2, 3])), Z, B)


def test_petsc_tells_float64_from_complex64(saved):
    rng = np.random.default_rng(0)
    for scale in 10.0 ** rng.uniform(-9, 9, 40):
        for array in A * scale, (A * scale).astype(np.float32), np.ceil(A * scale + 1), rng.normal(size=(4, 4)) * scale:
            assert_array_equal(read_matrix(saved(petsc_mat(array))).toarray(), array)
    for array in rng.normal(size=(5, 5)) + 1j * rng.normal(size=(5, 5)), 0.3j * A:
        assert_array_equal(read_matrix(saved(petsc_mat(array, scalar=">c8"))).toarray(), array.astype(np.complex64))
    with pytest.warns(UserWarning, match="complex64"):
        read_matrix(saved(petsc_mat(A + 0.1j * np.eye(4), scalar=">c8")))


def test_a_petsc_matrix_cut_anywhere_is_refused(saved):
    content = petsc_mat(A)
    for size in range(4, len(content)):
        with pytest.raises(ValueError, match="cut short"):
            read_matrix(saved(content[:size]))


def test_a_cut_petsc_system_is_not_taken_for_a_matrix_of_wider_scalars(saved):
    content = petsc_mat(A) + petsc_vec(np.arange(20))
    with pytest.raises(ValueError, match="cut short"):
        read_matrix(saved(content[: len(petsc_mat(A, scalar=">c16"))]))


def broken_npz(**changes):
    parts = {"format": "csr", "shape": [2, 2], "data": [1.0, 2.0], "indices": [0, 1], "indptr": [0, 1, 2]} | changes
    return written(np.savez, **{name: part for name, part in parts.items() if part is not None})


REFUSED = {
    "column index does not fit": broken_npz(indices=[0, 2]),
    "row index does not fit": broken_npz(format="csc", indices=[0, -1]),
    "pointers do not run in order": broken_npz(indptr=[0, 3, 2]),
    "lacks its array 'indptr'": broken_npz(indptr=None),
    "out of all proportion": broken_npz(format="coo", shape=[10**10, 10**10], row=[0, 1], col=[0, 1]),
    "pickled objects": written(np.save, np.array([None], object)),
    "not numbers": written(np.save, np.array([["a"]])),
    "header promises": written(np.save, A).replace(b"(4, 4), }" + b" " * 10, b"(4, 40000000000), }"),
    r"array of shape \(4,\)": written(np.save, B),
    "v7.3 .*'-v7'": b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM",
    "arrays are: K, M; name the matrix A": mat({"K": sp.csc_matrix(A), "M": sp.csc_matrix(A)}),
    "MATLAB file is damaged or cut short": mat({"A": sp.csc_matrix(A)})[:-20],
    "does not fit the 4 x 4": mat({"A": sp.csc_matrix(A)}).replace(
        struct.pack("3i", 1, 2, 3), struct.pack("3i", 1, 2, 9)
    ),
    "found no matrix": petsc_vec(B),
    "expected one matrix in the archive, found a.mtx, b.mtx": tar({"a.mtx": mtx(A), "b.mtx": mtx(A)}),
    r"nameless \(m/m.mtx\), line 1: ": tar({"m/m.mtx": b"words\n"}),
    "tar archive is damaged": tar({"m.mtx": mtx(np.eye(2)), "m_b.mtx": mtx(np.eye(2))})[:1024],
    "too many times": gzip.compress(gzip.compress(gzip.compress(gzip.compress(gzip.compress(mtx(A)))))),
    "Git LFS": b"version https://git-lfs\n",
    "not recognized": bytes(range(256)),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(saved, message):
    with pytest.raises(ValueError, match=message):
        read_matrix(saved(REFUSED[message]))


def zipped(content):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data.npy", content)
    return stream.getvalue()


def in_matlab_file(content):
    packed = zlib.compress(content)
    return b"MATLAB".ljust(124) + b"\0\1IM" + struct.pack("<2I", 15, len(packed)) + packed


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, zipped, in_matlab_file])
def test_enormous_expansion_is_refused_without_taking_the_memory(saved, monkeypatch, pack):
    monkeypatch.setattr(compression, "_FREE_BYTES", 1 << 16)
    path = saved(pack(bytes(16 << 20)))
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="expands more than"):
            read_matrix(path)
        assert tracemalloc.get_traced_memory()[1] < 10 << 20
    finally:
        tracemalloc.stop()


SEEDS = {
    "coordinate": mtx(sp.coo_array(Z + Z.conj().T)),
    "array": mtx(A + A.T),
    "harwell-boeing": b"title\n5 1 1 2 1\nRSA 2 2 3 0\n(3I2) (3I1) (1P2D9.2) (2F4.1)\nF 1 0\n"
    b" 1 3 4\n122\n 1.00D+00-2.00D+00\n 3.00D+00\n 1.0-2.0\n",
    "csv": b',"a",b\n0,1.5,2+1j\n1,-3e2,4\n',
    "bundle": tar({"m/m.mtx": mtx(sp.coo_array(A)), "m/m_b.mtx": mtx(B[:, None])})[:2560],
    "matlab": mat({"Problem": {"A": sp.csc_matrix(Z), "b": B}}),
    "matlab compressed": mat({"A": sp.csc_matrix(A)}, do_compression=True),
    "matlab 4": mat({"A": sp.csc_matrix(A), "b": B}, format="4"),
    "petsc": petsc_mat(A) + petsc_vec(B),
    "npy": written(np.save, A),
    "npz": written(sp.save_npz, sp.csr_array(A), compressed=False),
    "xz": lzma.compress(mtx(A)),
}
PIECES = [
    b"",
    b"\n",
    b" ",
    b"-",
    b".",
    b",",
    b"e",
    b"0",
    b"9" * 12,
    b"\0",
    b"\xff" * 4,
    b"\x7f\xff\xff\xff",
    b"%",
    b'"',
]


def mutated(content, rng):
    content = bytearray(content)
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(content) + 1)
        piece = rng.choice(PIECES) if rng.random() < 0.6 else rng.randbytes(1)
        content[at : at + rng.choice([0, 1, len(piece), len(piece), len(piece)])] = piece
    return bytes(content[: rng.randrange(len(content))] if rng.random() < 0.1 else content)


@pytest.mark.parametrize("name", SEEDS)
def test_damage_gives_a_one_line_error_or_a_valid_result(saved, name):
    """Set HLORASP_FUZZ_ROUNDS for a longer run."""
    rng = random.Random(name)
    refusals = 0
    for _ in range(int(os.environ.get("HLORASP_FUZZ_ROUNDS", "100"))):
        path = saved(mutated(SEEDS[name], rng))
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)
                if name != "csv":
                    read_stored_system(path).matrix.check_format(full_check=True)
                assert read_vector(path).ndim in (1, 2)
        except ValueError as error:
            assert str(error).startswith(str(path)) and "\n" not in str(error)
            refusals += 1
    assert refusals > 0
