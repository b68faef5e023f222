"""Recognize a file by its content, never by its name, and hand it to its reader."""

from __future__ import annotations

from dataclasses import replace

from . import bundle, harwell_boeing, matlab, matrix_market, numpy_files, petsc, table
from .compression import Allowance, unwrap
from .contents import Contents
from .faults import Fault
from .text import normalized

_MOST_LAYERS = 4  # of compression and archives
_KNOWN = "Matrix Market, Harwell-Boeing, Rutherford-Boeing, a SuiteSparse bundle, MATLAB, PETSc binary, .npz or .npy"
_FOREIGN = {
    b"\x89HDF": "this is an HDF5 file; read it with h5py and save the matrix with scipy.sparse.save_npz",
    b"\x28\xb5\x2f\xfd": "this file is compressed with Zstandard; decompress it first",
    b"\x1f\x9d": "this file is compressed with Unix compress; decompress it first with gunzip",
    b"version https://git-lfs": "this is a Git LFS pointer; fetch the real file with 'git lfs pull'",
    b"<!doctype html": "this is a web page; the download probably failed",
    b"<html": "this is a web page; the download probably failed",
}


def parse(data: bytes, allowance: Allowance, *, tables: bool, layers: int = 0) -> Contents:
    """Read any known format. Plain `tables` are for vectors only: as a matrix, one could be rows or triplets."""
    if layers > _MOST_LAYERS:
        raise Fault("the file is compressed or archived too many times over; unpack it first")
    data, method = unwrap(data, allowance)
    if method:
        contents = parse(data, allowance, tables=tables, layers=layers + 1)
        return replace(contents, format=f"{contents.format}, {method}")
    if bundle.matches(data):
        return bundle.read(data, lambda member: parse(member, allowance, tables=False, layers=layers + 1))
    if numpy_files.matches_npy(data):
        return numpy_files.read_npy(data)
    if numpy_files.matches_npz(data):
        return numpy_files.read_npz(data, allowance)
    if petsc.matches(data):
        return petsc.read(data)
    if matlab.matches(data):
        return matlab.read(data, allowance)
    for start, advice in _FOREIGN.items():
        if data[: len(start)].lower() == start.lower():
            raise Fault(advice)
    return _parse_text(data, tables)


def _parse_text(data: bytes, tables: bool) -> Contents:
    text = normalized(data)
    if text is None:
        raise Fault(f"the format is not recognized, or the header is damaged; expected {_KNOWN}")
    if text.isspace():
        raise Fault("the file is empty")
    if matrix_market.matches(text):
        return matrix_market.read(text)
    if harwell_boeing.matches(text):
        return harwell_boeing.read(text)
    if tables:
        return table.read(text)
    raise Fault(
        f"the format is not recognized; expected {_KNOWN}. A list of 'row column value' lines needs the line "
        "'%%MatrixMarket matrix coordinate real general' and a line 'rows columns entries' above it",
        1,
    )
