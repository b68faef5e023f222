"""Compiled kernels. They hold no GIL while they work and know nothing of MPI.

``runtime``, ``memory``, ``workspace``
    The threads, the budget, and each thread's scratch space.
``lorasp/``
    The paper's scheme. Begin with ``step.pyx``.
``dissection/``
    Orderings, fronts and their compression. Begin with ``multifrontal.pyx``.
``smoother``, ``smoothing/`` and the modules that ``_pmultigrid`` names
    The vertex level.
``dense``, ``lapack``, ``pivoting``, ``simd/``
    Products and factorizations of dense blocks.
``layout``, ``waves``, ``sweep``, ``fronts``
    How a finished factor lies in its arrays, and the sweeps over its stages, its clusters and its fronts.
``columns``, ``vectors``, ``sparse``
    The loops of the Krylov methods.
The others
    The analysis of a matrix, whole solves of small systems, selected inversion, and the probes of the tests.
"""
