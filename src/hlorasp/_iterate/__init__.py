"""Krylov methods, and the checks that decide whether their result may be returned."""
