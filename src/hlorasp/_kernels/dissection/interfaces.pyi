from ..._base.types import Array
from ..workspace import Workspace
from .subdomain import Subdomain

def add_diagonal_blocks(subdomain: Subdomain, order: Array, clusters: Array, blocks: Array) -> None: ...
def add_coupling_grams(
    space: Workspace,
    subdomain: Subdomain,
    places: Array,
    clusters: Array,
    left: Array,
    right: Array,
    least: int,
    grams: Array,
) -> None: ...
def coarsened(
    space: Workspace, subdomain: Subdomain, places: Array, clusters: Array, left: Array, right: Array
) -> Subdomain: ...
def sum_parts(
    first: int, last: int, starts: Array, sources: Array, parts: Array, offsets: Array, blocks: Array
) -> None: ...
def write_dense(subdomain: Subdomain, out: Array) -> None: ...
def times_vectors(subdomain: Subdomain, x: Array, out: Array) -> None: ...
