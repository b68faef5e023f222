"""The vertex level: p-multigrid for elements of higher order, from the matrix alone. Begin with ``build.py``."""
