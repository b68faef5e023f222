"""The hierarchical factorization and its sweeps: one code path for serial, threaded and distributed runs."""
