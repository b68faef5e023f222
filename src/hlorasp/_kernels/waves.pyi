from collections.abc import Sequence

from .._base.types import Array

class Run:
    headers: Array
    slots: Array
    values: Array
    def sweep(self, vector: Array, forwards: bool, transposed: bool) -> None: ...

class Waves:
    def __init__(self, waves: Sequence[Sequence[Sequence[Run]]], ghosts: Array, owners: Array) -> None: ...
    def sweep(self, vector: Array, forwards: bool, transposed: bool) -> None: ...

def make_ghosts(tasks: list[list[Array]], length: int) -> Array: ...
