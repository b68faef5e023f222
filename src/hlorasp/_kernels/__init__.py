"""Compiled kernels. They hold no GIL while they work and know nothing of MPI.

``lorasp/``
    The paper's scheme. Begin with ``step.pyx``.
``dissection/``, ``crew``, ``fronts``
    Nested dissection, the threads within its kernels, and the sweeps over its fronts.
``dense``, ``lapack``, ``pivoting``, ``simd/``
    Both: products and factorizations of dense blocks.
``sweep``, ``layout``
    Both: the sweeps over clusters, and how a finished factor lies in its arrays.
``graph``, ``sparse``, ``transversal``, ``vectors``
    Both: the analysis of the matrix, and the loops of the Krylov methods.
``mesh``, ``galerkin``, ``smoother``, ``smoothing/``, ``rows``
    The vertex level: the mesh behind a pattern, the passes over the values, and the cycle's loops.
``direct``, ``inversion``, ``partition``
    Whole solves of small systems, selected inversion, and the division of a graph among ranks.
``memory``, ``scalars``, ``hashing``, ``sorting``
    Both: the budget, the scalar types and small inline helpers.
``probes``
    The tests and the microbenchmarks.
"""
