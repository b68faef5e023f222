"""The eigenvalues of a Hermitian pencil that lie nearest to a shift."""
