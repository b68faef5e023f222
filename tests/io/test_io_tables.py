"""Matrices as tables of text: plain ones, and those of Abaqus, hypre, PETSc and Octave."""

import typing

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from hlorasp import read_matrix, read_vector
from hlorasp._io import FORMATS, read_stored_system
from hlorasp._io.read import FileFormat

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

A = np.array([[4.5, -1, 0, 0], [-1.5, 4, -1, 0], [0, -1, 4, -2], [0.25, 0, -1, 0.125]])
S = A + A.T


@pytest.fixture
def saved(tmp_path):
    def save(text, name="table"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return save


def entries(line, matrix=A, base=1):
    places = zip(*np.nonzero(matrix), strict=True)
    return "".join(line.format(i=i + base, j=j + base, v=matrix[i, j], k=k) + "\n" for k, (i, j) in enumerate(places))


def rows(delimiter, first=""):
    return "".join(first.format(k) + delimiter.join(map(str, row)) + "\n" for k, row in enumerate(A))


TABLES = {
    "from 1": entries("{i} {j} {v}"),
    "from 0": entries("{i},{j},{v}", base=0),
    "savetxt": "# i j v\n" + entries("{i:.18e}\t{j:.18e}\t{v:.18e}"),
    "header": "Stiffness\nfrom, to, weight\n" + entries("{i}, {j}, {v}"),
    "other order": "value,column,row\n" + entries("{v},{j},{i}"),
    "pandas": ",row,col,data\n" + entries("{k},{i},{j},{v}", base=0),
    "numbered lines": entries("{k} {i} {j} {v}", 8 * A).replace(".0\n", "\n"),
    "decimal commas": entries("{i};{j};{v}").replace(".", ","),
    "spconvert": entries("{i} {j} {v}") + "4 4 0\n",
    "summed": entries("{i} {j} {v}", A / 2) * 2,
    "three sizes": "4 4 11\n" + entries("{i} {j} {v}"),
    "three sizes from 0": "4 4 11\n" + entries("{i} {j} {v}", base=0),
    "shape": "4 4\n" + entries("{i} {j} {v}"),
    "order and count": "4 11\n" + entries("{i} {j} {v}"),
    "dense": rows(","),
    "dense with sizes": "4 4\n" + rows(" "),
    "dense pandas": ",0,1,2,3\n" + rows(",", "{},"),
    "dense pandas without index": "0,1,2,3\n" + rows(","),
    "dense pandas without header": rows(",", "{},"),
    "printed": str(A),
    "MATLAB literal": "A = [" + rows(" ").replace("\n", "; ", 3) + "];",
    "hypre": "0 3 0 3\n" + entries("{i} {j} {v:.14e}", base=0),
    "hypre from 1": "1 4 1 4\n" + entries("{i} {j} {v:.14e}"),
    "Abaqus": entries("{i},3, {j},3, {v:.15e}", base=-2),
    "PETSc for MATLAB": "%Mat Object: 1 MPI process\n%  type: seqaij\n% Size = 4 4 \n% Nonzeros = 11 \n"
    "zzz = zeros(11,3);\nzzz = [\n" + entries("{i} {j}  {v:.16e}") + "];\n Mat_0 = spconvert(zzz);\n",
    "PETSc dense": "Mat Object: 1 MPI process\n  type: seqdense\n" + rows(" "),
}


@pytest.mark.parametrize("name", TABLES)
def test_tables_of_one_matrix(saved, name):
    scale = 8 if name == "numbered lines" else 1
    assert_array_equal(read_matrix(saved(TABLES[name])).toarray(), scale * A)


@pytest.mark.parametrize(
    "text",
    [
        entries("{i} {j} {v.real} {v.imag}", A + 1j * A.T),
        entries("{i},{j},{v}", A + 1j * A.T),
        "0 3 0 3\n" + entries("{i} {j} {v.real:.14e} , {v.imag:.14e}", A + 1j * A.T, 0),
    ],
    ids=["two columns", "one word", "hypre"],
)
def test_complex_entries(saved, text):
    assert_array_equal(read_matrix(saved(text)).toarray(), A + 1j * A.T)


def test_a_small_table_is_dense_unless_it_could_be_triplets(saved):
    assert_array_equal(read_matrix(saved("4 1 0\n1 4 1\n0 1 4\n")).toarray(), [[4, 1, 0], [1, 4, 1], [0, 1, 4]])
    path = saved("1 1 2\n2 2 4\n3 3 8\n")
    with pytest.raises(ValueError, match="'dense' or 'triplets'"):
        read_matrix(path)
    assert_array_equal(read_matrix(path, format="triplets").toarray(), np.diag([2, 4, 8]))
    assert_array_equal(read_matrix(path, format="dense").toarray(), np.loadtxt(path))


def test_one_triangle_is_mirrored_only_where_the_format_says_so(saved):
    with pytest.warns(UserWarning, match="only the upper triangle"):
        assert_array_equal(read_matrix(saved(entries("{i} {j} {v}", np.triu(S)))).toarray(), np.triu(S))
    abaqus = entries("7,{i}, 7,{j}, {v}", np.tril(S))
    assert_array_equal(read_matrix(saved(abaqus)).toarray(), S)
    with pytest.warns(UserWarning, match="only the lower triangle"):
        assert_array_equal(read_matrix(saved("*MATRIX INPUT, TYPE=UNSYMMETRIC\n" + abaqus)).toarray(), np.tril(S))
    petsc = "Mat Object: 1 MPI process\n  type: seqsbaij\nrow 0: (0, 4.)  (1, -1.) \nrow 1: (1, 3.) \n"
    assert_array_equal(read_matrix(saved(petsc)).toarray(), [[4, -1], [-1, 3]])


REFUSED = {
    "line 3: expected an index, found 2.5": entries("{i} {j} {v}").replace("2 1", "2.5 1"),
    "line 3: expected an index, found -2": entries("{i} {j} {v}").replace("2 1", "-2 1"),
    "line 12: this line has 2 values": entries("{i} {j} {v}") + "4 4\n",
    "line 1: this line looks like a size with 12 entries, but 11": "4 4 12\n" + entries("{i} {j} {v}"),
    "line 9: the entry is outside the 3 x 3": "3 3\n" + entries("{i} {j} {v}"),
    "decimal comma": entries("{i},{j},{v}").replace(".", ","),
    "two indices and no value": entries("{i} {j}"),
    "found one row or column": "1.5\n2\n",
    "dense 2 x 3 matrix or a list of 2": "1 2 3\n4 5 6\n",
    "columns of another rank": "0 1 0 1\n" + entries("{i} {j} {v}", A[:2], 0),
    "rows of some ranks are missing": "2 3 2 3\n2 2 1.0\n3 3 1.0\n",
    "line 1: the keyword '.USER ELEMENT": "*USER ELEMENT, NODES=2\n*MATRIX,TYPE=STIFFNESS\n1.0,\n",
    "line 3: expected 'row 1:'": "Mat Object: 1\nrow 0: (0, 4.)\nrow 1: (0, 1.)  (1, 3\n",
    "line 3: 'x' is not a number": "Mat Object: 1\nrow 0: (0, 4.)  (1, 1.)\nrow 1: (0, x)\n",
    "has 1 of its 2 values": "# name: A\n# type: sparse matrix\n# nnz: 2\n# rows: 2\n# columns: 2\n1 1 4\n",
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(saved, message):
    with pytest.raises(ValueError, match=message):
        read_matrix(saved(REFUSED[message]))


def test_the_files_of_all_hypre_ranks_are_joined(saved):
    lines = entries("{i} {j} {v:.14e}", base=0).splitlines(keepends=True)
    saved("2 3 2 3\n" + "".join(lines[5:]), "A.00001")
    assert_array_equal(read_matrix(saved("0 1 0 1\n" + "".join(lines[:5]), "A.00000")).toarray(), A)
    saved("2 2\n2 3.5e+00\n", "b.00001")
    assert_array_equal(read_vector(saved("0 1\n0 1.5e+00\n1 2.5e+00\n", "b.00000")), [1.5, 2.5, 3.5])


def test_abaqus_load_cases(saved):
    text = "** loads\n*CLOAD, REAL\n1, 2, 2.\n1, 1, 1.\n*CLOAD, IMAGINARY\n1, 2, 3.\n*CLOAD, REAL\n1, 1, 5.\n"
    assert_array_equal(read_vector(saved(text)), [[1, 5], [2 + 3j, 0]])
    with pytest.warns(UserWarning, match="only the loaded unknowns"):
        read_vector(saved("*CLOAD, REAL\n8, 2, 2.\n"))


def test_petsc_views_of_a_system(saved):
    system = read_stored_system(
        saved(
            "Mat Object: 2 MPI processes\n  type: mpiaij\nrow 0: (0, 4. + 1. i)  (1, -1.) \nrow 1: (0, 2. - 0.5 i) \n"
            "Vec Object: x 2 MPI processes\n  type: mpi\nProcess [0]\n0.\nProcess [1]\n0.\n"
            "Vec Object: load 2 MPI processes\n  type: mpi\nProcess [0]\n1. - 2. i\nProcess [1]\n3.\n"
        )
    )
    assert_array_equal(system.matrix.toarray(), [[4 + 1j, -1], [2 - 0.5j, 0]])
    assert (system.rhs.tolist(), system.unread) == ([1 - 2j, 3], ("x",))
    with pytest.warns(UserWarning, match="six digits"):
        assert_array_equal(read_vector(saved("Vec Object: 1 MPI process\n  type: seq\n1.\n1.14286\n")), [1, 1.14286])


OCTAVE = {
    "c": ("cell\n# rows: 1\n# columns: 1\n# name: <cell-element>\n# type: scalar\n7", None),
    "title": ("string\n# elements: 1\n# length: 5\nwords", None),
    "s": ("scalar struct\n# ndims: 2\n 1 1\n# length: 1\n# name: v\n# type: complex scalar\n(1,-2)", [[1 - 2j]]),
    "dense": ("global matrix\n# rows: 2\n# columns: 3\n 1 2 3\n 4 5 6", [[1, 2, 3], [4, 5, 6]]),
    "whole": ("int32 matrix\n# ndims: 2\n 2 2\n  1\n  2\n  3\n  4", [[1, 3], [2, 4]]),
    "z": (
        "sparse complex matrix\n# nnz: 2\n# rows: 2\n# columns: 3\n2 1 (1,2)\n1 2 (3,0)",
        [[0, 3, 0], [1 + 2j, 0, 0]],
    ),
    "d": ("diagonal matrix\n# rows: 2\n# columns: 2\n5\n6", [[5, 0], [0, 6]]),
    "r": ("double_range\n# base, limit, increment\n1 2.2 0.5", [[1, 1.5, 2]]),
}


def test_octave_variables(saved):
    variables = (f"# name: {name}\n# type: {text}\n\n\n" for name, (text, _) in OCTAVE.items())
    path = saved("# Created by Octave\n" + "".join(variables))
    for name, (_, expected) in OCTAVE.items():
        if expected is not None:
            assert_array_equal(read_matrix(path, name=name).toarray(), expected)
    assert read_stored_system(path, name="dense").unread == ("s.v", "whole", "z", "d", "r")


def test_the_annotation_lists_every_format():
    assert set(typing.get_args(FileFormat)) == set(FORMATS)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1,5\t-2,25\n3\t4,5\n", [[1.5, -2.25], [3, 4.5]]),
        ("7\t2\n1,5E-03\t2,5E+00\n", [[7, 2], [0.0015, 2.5]]),
        ("Last in kN\tMoment, Nm\r\n-0,5\t1\r\n\t\r\n2,75\t3\r\n", [[-0.5, 1], [2.75, 3]]),
        ('node\tLast\n1\t"0,5"\n2\t"1,25"\n', [0.5, 1.25]),
        ("1,\t5\n7,\t2\n0,\t3\n", [[1, 5], [7, 2], [0, 3]]),
    ],
)
def test_decimal_commas_between_tabs(tmp_path, text, expected):
    (tmp_path / "b.txt").write_bytes(text.encode("utf-16"))
    assert read_vector(tmp_path / "b.txt").tolist() == expected


def test_doubts_about_commas_between_tabs(tmp_path):
    path = tmp_path / "A.txt"
    path.write_bytes(b"row\tcol\tWert\n1\t1\t4\n1\t2\t-1,5\n2\t1\t0,25\n2\t2\t3\n")
    assert read_matrix(path).toarray().tolist() == [[4, -1.5], [0.25, 3]]
    path.write_bytes(b"1,234\t5,678\n9,100\t2\n")
    with pytest.warns(UserWarning, match="if the commas group digits"):
        read_vector(path)
    for text, cause in (b"1,5\t2.5\n3\t4\n", "decimal comma"), (b"1,5\t2\t3\n4\t\t5\n", "missing"):
        path.write_bytes(text)
        with pytest.raises(ValueError, match=cause):
            read_vector(path)
