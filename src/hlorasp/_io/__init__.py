"""Reading and writing matrices and vectors in files."""

from .atomic import atomic_write
from .read import StoredSystem, read_matrix, read_stored_system, read_vector
from .write import check_vector_path, write_vector

__all__ = [
    "StoredSystem",
    "atomic_write",
    "check_vector_path",
    "read_matrix",
    "read_stored_system",
    "read_vector",
    "write_vector",
]
