"""Saved factorizations. docs/saving.md describes the format."""

from .container import from_bytes, load, save, to_bytes

__all__ = ["from_bytes", "load", "save", "to_bytes"]
