import os
import stat

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal

from hlorasp import read_vector
from hlorasp._io import atomic_write, write_vector

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def read_text(folder, text, encoding="utf-8"):
    (folder / "b.txt").write_bytes(text.encode(encoding))
    return read_vector(folder / "b.txt").tolist()


@pytest.mark.parametrize(
    "text",
    [
        "1.5\n-2\n300\n",
        "1.5 -2 300",
        "1.5,-2,300\n",
        "load\r\n1.5D+00\r\n\r\n-2 # why\r\n+3e2\r\n",
        'Results of run 7\n""\nload (kN)\n"1.5"\n"-2"\n"300"\n',
        "1.5% first\n-2 % 2 of 3\n300\n",
        "1,5;\n-2;\n3,0e2;\n",
        "[  1.5  -2.\n 300. ]\n",
        "array([[1.5],\n  [-2. ],\n  [300. ]], dtype=float32)",
        "[1.5, -2, 300]",
        "b = [\n1.5\n-2\n300\n];\n",
        "Node No.,load\n7,1.5\n9,-2\n20,300\n",
        "load,node\n1.5,1\n-2,2\n300,3\n",
        "node,dof,load\n1,1,1.5\n1,2,-2\n2,1,300\n",
        ",b\n10,1.5\n11,-2\n15,300\n",
        "row,col,value\n2,0,300\n0,0,1.5\n1,0,-2\n",
        "1.5,\n-2,\n300,\n,\n",
        ",0\n0,1.5\n1,-2\n2,300\n",
        '"","x"\n"1",1.5\n"2",-2\n"3",300\n',
        '"x"\n"1" 1.5\n"2" -2\n"3" 300\n',
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_spellings_of_one_vector(tmp_path, text, encoding):
    assert read_text(tmp_path, text, encoding) == [1.5, -2, 300]


@pytest.mark.parametrize("text", ["1 5\n2 25\n", "1\t5\n2\t25\n", "1;5\n2;25\n", "1, 5\n2, 25\n", "a;b\n1;5,0\n2;25\n"])
def test_columns(tmp_path, text):
    assert read_text(tmp_path, text) == [[1, 5], [2, 25]]


@pytest.mark.parametrize(
    "text",
    [
        "1 1.5\n2 -2\n3 300\n",
        "0.0e+00 1.5\n1.0e+00 -2\n2.0e+00 300\n",
        "Knoten;Last\n101;1,5\n105;-2\n230;300\n",
        "1 1 1.5\n2 1 -2\n3 1 300\n",
        ",b\n2,300\n0,1.5\n1,-2\n",
        "node,load\n1,1.5\n1,-2\n2,300\n",
    ],
)
def test_an_index_that_takes_a_guess_is_dropped_with_a_warning(tmp_path, text):
    with pytest.warns(UserWarning, match="b.txt: .*(index|keeps every column)"):
        assert read_text(tmp_path, text) == [1.5, -2, 300]
    assert read_vector(tmp_path / "b.txt", format="dense").ndim == 2


@pytest.mark.parametrize(
    ("text", "expected", "message"),
    [
        ("a,b\n1,5\n2,25\n", [[1, 5], [2, 25]], "decimal comma"),
        ("1,250;2\n3;4,500\n", [[1.25, 2], [3, 4.5]], "group digits"),
        ("0.5 1\n2.5 2\n4.5 3\n", [[0.5, 1], [2.5, 2], [4.5, 3]], "column 2 counts the rows"),
    ],
)
def test_the_likelier_reading_comes_with_a_warning(tmp_path, text, expected, message):
    with pytest.warns(UserWarning, match=message):
        assert read_text(tmp_path, text) == expected


def test_a_column_is_picked_by_its_name(tmp_path):
    assert read_text(tmp_path, "node,snow,wind\n1,0.5,3\n2,1.5,4\n") == [[0.5, 3], [1.5, 4]]
    assert read_vector(tmp_path / "b.txt", name="wind").tolist() == [3, 4]
    with pytest.raises(ValueError, match="'rain'; choose from: node, snow, wind"):
        read_vector(tmp_path / "b.txt", name="rain")


@pytest.mark.parametrize("show", [str, repr, lambda array: str(array.tolist())])
@pytest.mark.parametrize("shape", [(40,), (3, 30)])
@pytest.mark.parametrize("unit", [1, 1 - 0.5j])
def test_printed_arrays(tmp_path, show, shape, unit):
    array = np.random.default_rng(0).integers(-99, 99, shape) / 8 * unit
    assert_array_equal(read_text(tmp_path, show(array)), array)


def test_complex_numbers(tmp_path):
    assert read_text(tmp_path, "(1e-1+2e+1j)\n3-4i\n-1e-2j\n5\n(1+-2j)\n") == [0.1 + 20j, 3 - 4j, -0.01j, 5, 1 - 2j]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,5\n2,25\n", "line 1: .*decimal comma"),
        ("load\n3\n1.234,5\n", "line 3: .*decimal comma"),
        ("1,234.5\n2,000.5\n", "line 1: .*digit groups"),
        ("1,5;2.5\n", "line 1: .*decimal comma"),
        ("Kraft, N\n1,5\n2,25\n", "line 2: .*decimal comma"),
        ("load (kN,total)\n1,5\n2,25\n", "line 2: .*decimal comma"),
        ("a,b\n1,5\n2,05\n", "line 2: .*decimal comma"),
        ("a,b\n3\n1,5\n", "line 3: .*decimal comma"),
        ("a,b\n1,5,2,5\n", "line 2: .*decimal commas"),
        ("a,b\n1.5%,3%\n", "line 2: '1.5%' has a percent sign"),
        ("1.5 %\n2 %\n", "line 1: .*percent sign"),
        ("2\t1.5%\t3\n", "line 1: .*percent sign"),
        ("1 1 0.5\n1 2 1.5\n2 1 2.5\n2 2 3.5\n", "first two columns look like indices"),
        ("[1. 2. ... 5. 6.]", "printed with '...'"),
        ("[1. 2.\n 3.", "not closed"),
        ("1,5 2,5\n", "line 1: .*decimal comma"),
        ("1 2\n3\n", "line 2: this line has 1 values, but line 1 has 2"),
        ("1.5x\n2\n", "line 1: '1.5x' is not a number"),
        ("l.5\n2\n", "line 1: 'l.5' is not a number"),
        ("NA\n2\n", "line 1: 'NA' is not a number"),
        ("a,b\nabout 1.5,2\n3,4\n", "line 2: 'about 1.5' is not a number"),
        ("1\n#DIV/0!\n2\n", "line 2: '#DIV/0!'"),
        ('x\n""\n2\n', "line 2: a value is missing"),
        ("a,b\n1.5,\n2.5,\n", "line 2: a value is missing"),
        ("1\n1_0\n", "line 2: '1_0'"),
        ("load\n", "no numbers"),
    ],
)
def test_ambiguous_or_broken_text(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        read_text(tmp_path, text)


@pytest.mark.parametrize("ending", [".npy", ".mtx", ".TXT", ".csv", ".mat"])
@pytest.mark.parametrize("shape", [(5,), (5, 3)])
@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex64, np.complex128])
def test_written_vectors_lose_nothing(tmp_path, ending, shape, dtype):
    real, imaginary = np.random.default_rng(0).normal(size=(2, *shape)) ** 9
    x = (real + 1j * imaginary if np.dtype(dtype).kind == "c" else real).astype(dtype)
    path = tmp_path / f"x{ending}"
    write_vector(path, x)
    other_reader = {
        ".npy": np.load,
        ".mtx": scipy.io.mmread,
        ".TXT": lambda name: np.loadtxt(name, complex),
        ".csv": lambda name: np.loadtxt(name, complex, delimiter=","),
        ".mat": lambda name: scipy.io.loadmat(name)["x"],
    }[ending]
    assert_array_equal(other_reader(str(path)).reshape(shape), x)
    assert_array_equal(read_vector(path), x)


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "x"
    path.write_bytes(b"old")
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == b"old"


@pytest.mark.skipif(os.name != "posix", reason="needs a umask and symbolic links")
def test_atomic_write_follows_links_and_the_umask(tmp_path):
    (tmp_path / "link").symlink_to("x")
    previous = os.umask(0o027)
    try:
        with atomic_write(tmp_path / "link") as file:
            file.write(b"new")
    finally:
        os.umask(previous)
    assert (tmp_path / "x").read_bytes() == b"new"
    assert stat.S_IMODE((tmp_path / "x").stat().st_mode) == 0o640


def test_atomic_write_keeps_a_private_file_private(tmp_path):
    path = tmp_path / "x"
    path.touch(mode=0o600)
    with atomic_write(path) as file:
        assert stat.S_IMODE(os.fstat(file.fileno()).st_mode) == 0o600
        file.write(b"new")
    assert (path.read_bytes(), stat.S_IMODE(path.stat().st_mode)) == (b"new", 0o600)


def test_atomic_write_names_the_target_in_its_error(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"x\.npy"), atomic_write(tmp_path / "no" / "x.npy"):
        pass
