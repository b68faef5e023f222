"""Reading and writing matrices and vectors in files."""
