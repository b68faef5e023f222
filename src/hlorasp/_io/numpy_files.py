"""NumPy's `.npy` and `.npz`, and SciPy's sparse `.npz`.

`numpy.load` allocates what a header asks for, and `scipy.sparse.load_npz` does not look at the indices.
"""

from __future__ import annotations

import io
import math
import warnings
import zipfile

import numpy as np

from .assemble import check_shape, expand_pointers, floating, from_coordinates
from .compression import Allowance
from .contents import Contents, Dense, Sparse, pick_by_name
from .faults import Fault, damaged, quoted


def matches_npy(data: bytes) -> bool:
    return data.startswith(b"\x93NUMPY")


def matches_npz(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def read_npy(data: bytes) -> Contents:
    return Contents("NumPy .npy", floating(_array(data)), lone=True)


def read_npz(data: bytes, allowance: Allowance) -> Contents:
    arrays = _members(data, allowance)
    if "format" not in arrays or "data" not in arrays:
        numeric = {name: floating(array) for name, array in arrays.items() if array.dtype.kind in "biufc"}
        return pick_by_name("NumPy .npz", numeric)
    with damaged("name of the sparse format"):
        layout = str(arrays["format"].astype(str).item())
    try:
        return Contents(f"SciPy .npz ({layout})", _sparse(layout, arrays), lone=True)
    except KeyError as error:
        raise Fault(f"the {layout} matrix lacks its array {error}") from None


def _array(data: bytes) -> Dense:
    stream = io.BytesIO(data)
    with damaged(".npy header"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the header is a Python literal, and a broken one makes the compiler warn
        major, _ = np.lib.format.read_magic(stream)
        read_header = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
        shape, fortran_order, dtype = read_header(stream)
    if dtype.hasobject:
        raise Fault("the array holds pickled objects, which are never loaded; use scipy.sparse.save_npz for a matrix")
    check_shape(shape)
    promised, held = math.prod(shape) * dtype.itemsize, len(data) - stream.tell()
    if promised != held:
        cause = "is cut short" if held < promised else "goes on after its array"
        raise Fault(f"the file {cause}: the header promises {promised} bytes of data, and there are {held}")
    with damaged(".npy array"):
        return np.frombuffer(data, dtype, offset=stream.tell()).reshape(shape, order="F" if fortran_order else "C")


def _members(data: bytes, allowance: Allowance) -> dict[str, Dense]:
    arrays = {}
    with damaged("zip archive"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if not members:
            raise Fault("the zip archive holds no NumPy arrays; unpack it and give the file itself")
        allowance.spend(sum(member.file_size for member in members))
        for member in members:
            # zipfile bounds what it decompresses only for deflate, and only when it is given a size.
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise Fault("the zip archive uses a compression method that NumPy does not write")
            with archive.open(member) as stream:
                arrays[member.filename.removesuffix(".npy")] = _array(stream.read(member.file_size + 1))
    return arrays


def _sparse(layout: str, arrays: dict[str, Dense]) -> Sparse:
    extents, values = arrays["shape"], arrays["data"]
    if extents.shape != (2,) or extents.dtype.kind not in "iu":
        raise Fault("the sparse array does not have two dimensions")
    shape = int(extents[0]), int(extents[1])
    check_shape(shape)
    if layout == "csr":
        return from_coordinates(
            expand_pointers(arrays["indptr"], shape[0], values.size), arrays["indices"], values, shape
        )
    if layout == "csc":
        return from_coordinates(
            arrays["indices"], expand_pointers(arrays["indptr"], shape[1], values.size), values, shape
        )
    if layout == "coo":
        with damaged("list of coordinates"):
            rows, columns = arrays["coords"] if "coords" in arrays else (arrays["row"], arrays["col"])
        return from_coordinates(rows, columns, values, shape)
    if layout == "bsr":
        return _from_blocks(arrays["indptr"], arrays["indices"], values, shape)
    if layout == "dia":
        return _from_diagonals(arrays["offsets"], values, shape)
    raise Fault(f"the sparse format {quoted(layout)} is unknown")


def _from_blocks(pointers: Dense, indices: Dense, blocks: Dense, shape: tuple[int, int]) -> Sparse:
    if blocks.ndim != 3 or 0 in blocks.shape[1:] or shape[0] % blocks.shape[1] or shape[1] % blocks.shape[2]:
        raise Fault(f"blocks of shape {blocks.shape[1:]} do not tile the {shape[0]} x {shape[1]} matrix")
    count, height, width = blocks.shape
    grid_shape = shape[0] // height, shape[1] // width
    grid = from_coordinates(expand_pointers(pointers, grid_shape[0], count), indices, np.ones(count), grid_shape)
    block, row, column = np.unravel_index(np.arange(blocks.size), blocks.shape) if count else np.zeros((3, 0), int)
    rows, columns = grid.row.astype(np.int64)[block] * height + row, grid.col.astype(np.int64)[block] * width + column
    return from_coordinates(rows, columns, blocks.ravel(), shape)


def _from_diagonals(offsets: Dense, diagonals: Dense, shape: tuple[int, int]) -> Sparse:
    if diagonals.ndim != 2 or offsets.shape != diagonals.shape[:1] or offsets.dtype.kind not in "iu":
        raise Fault("the diagonals do not match their offsets")
    diagonal, columns = np.nonzero(floating(diagonals))
    rows = columns - offsets.astype(np.int64)[diagonal]
    inside = (rows >= 0) & (rows < shape[0]) & (columns < shape[1])
    return from_coordinates(rows[inside], columns[inside], diagonals[diagonal, columns][inside], shape)
