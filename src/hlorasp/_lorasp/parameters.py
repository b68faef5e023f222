"""The numerical constants of the paper's scheme. docs/method.md gives the reasons."""

from dataclasses import dataclass
from typing import NamedTuple


class DefaultEps(NamedTuple):
    """The first that fits the matrix, and then factors on it."""

    exact_up_to: int = 1200  # unknowns: even a dense factorization is under a gigaflop, so drop nothing
    relative: float = 0.1  # with the paper's truncation
    guided: tuple[float, float] = 0.02, 0.05  # with near-nullspace vectors: for short rows and for long ones
    convective: tuple[float, float, float] = 0.12, 0.05, 0.6  # times the skew part, and the bounds on that
    dominant: tuple[float, float] = 0.05, 0.03  # diffusion: of any kind, and definite
    diffusive_or_general: float = 0.02
    other: float = 0.015
    anisotropic: float = 0.25  # the diagonal then overstates the stiffness of smooth modes
    plane: float = 0.1
    tightenings: tuple[float, ...] = 0.1, 2e-3, 1e-5  # for each further attempt


@dataclass
class Parameters:
    # Truncation
    eps: DefaultEps = DefaultEps()  # noqa: RUF009
    decay: float = 0.7  # upper levels are cheap, so eps shrinks by level
    deepest_decay: float = 0.2
    weak: float = 0.5  # of eps: a neighbour's column that is compressed with the well-separated ones
    bundle: float = 0.5  # likewise, a sum of light columns
    negligible: float = 0.02  # likewise, a coupling that is dropped
    loose: float = 0.2  # a larger eps counts as this in those three
    one_basis_from: float = 1e-5  # eps from which rows and columns share a basis
    guided_by_constant: tuple[float, float] = 1e-3, 0.05  # the range of eps; in a flow it has no upper end
    hopeless_repairs: float = 0.2  # of the clusters of level 0: with more the matrix is taken for indefinite

    # Clusters
    long_rows: tuple[int, int] = 30, 45  # entries
    cluster_sizes: tuple[int, int, int] = 32, 64, 96  # for rows below, between and above those
    largest_for_rank: int = 128  # a cluster has twice a fixed rank, up to this
    plane_degree: int = 8  # mean neighbours of a cluster: about 6 in two dimensions, 14 in three
    small_rank: int = 7  # clusters merge by eight below this mean rank, else by four
    always_dense: int = 200  # unknowns
    dense_block: int = 96  # unknowns in a block of the dense level

    # Graphs without small separators
    mesh_reach: int = 300  # clusters within distance two, on average, that a mesh does not exceed
    unpruned_up_to: int = 4000  # unknowns
    kept_neighbours: int = 6

    # Ranks and threads
    plenty_of_nodes: int = 64  # for each rank; fewer merge by four, since small clusters are easier to share out
    fewest_nodes: int = 24  # for each rank; with fewer, rank 0 merges them without regard to their owners
    patch: int = 3  # of those clusters go to one rank
    fewest_to_spread: int = 16  # clusters; fewer are nearly all neighbours, and could only take turns
    least_shared: int = 600  # unknowns of a dense level that all ranks factor together
    most_shares: int = 12  # into which the largest boundary is cut, one for each colour
    regions: int = 600  # into which a rank's clusters are cut for the threads, at most
    fewest_regions: int = 32  # fewer would nearly all wait for each other
    least_region: int = 32**3  # entries in the diagonal blocks of a region of level 0


PARAMETERS = Parameters()
