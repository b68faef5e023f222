"""Compiled kernels. They hold no GIL while they work and know nothing of MPI."""
