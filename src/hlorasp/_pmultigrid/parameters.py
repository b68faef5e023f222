"""The vertex level's tuning constants. None of them decides whether an answer is right."""

from dataclasses import dataclass


@dataclass
class Parameters:
    sampled_rows: int = 200  # for the first look, and for each test of the basis
    weak_diagonal: float = 0.01  # of an equilibrated row: below it the row is a constraint
    larger: float = 1.3  # a vertex has at least this many times the neighbours of one of its edges
    usually_larger: float = 1.45  # and away from the boundary
    holes: tuple[float, ...] = (0.0, 0.15, 0.3)  # shares of a row that a container may lack, tried in turn
    promising: tuple[float, float] = (0.25, 0.63)  # the least shares of sampled rows with two such, for the last two
    likeness: float = 0.55  # the least share of columns that two unknowns of a node have in common
    vertex_likeness: float = 0.7  # and of a vertex; in a scalar problem two vertices share at most 0.6
    node_likeness: float = 0.8  # and the share of nodes
    rare: float = 1 / 8  # of the number of vertices: a kind of group that is rarer stays coarse
    twin_ratios: tuple[float, float] = (1.1, 30)  # of two diagonal entries that tell nodes apart; more is a penalty
    least_fine: float = 0.25  # of the unknowns; with fewer the matrix lacks the structure
    least_with_holes: float = 0.55  # likewise; on linear tetrahedra up to 0.4 seem fine if holes are allowed for
    enough_fine: float = 0.65  # no more holes are allowed for once this share is fine
    annihilated: float = 2e-3  # a row's sum over the sum of its moduli, if the vector is the constant
    telling: float = 0.02  # the same, if it is to decide between the two bases; a mass term leaves some
    held_defect: float = 0.02  # the same in a row that lacks a held neighbour, at least
    coherent: float = 0.15  # by which a row's share of coupling to its own component exceeds that by chance
    hat_coupling: float = -0.55  # a scaled vertex's sum over the other vertices: -1 if hierarchical, over -0.4 if not
    placings: int = 2  # rounds that order the unknowns along the edges of cubic and higher Lagrange elements
    unit_sweeps: int = 40  # that recover the constant in unknown units
    # A row is a sliver's if its scaled squared norm is over these quantiles of the fine rows', times these factors.
    slivers: tuple[tuple[float, float], ...] = ((0.75, 1.2), (0.92, 1.05))
    chunk_entries: int = 24_000  # of the matrix, in the nodes that a thread sweeps at a time
    sweeps: int = 2  # of Gauss-Seidel on each side of the coarse correction
    probed_chunks: int = 12  # on which the smoother is tried
    probe_sweeps: int = 6  # before its rate is measured, and for measuring it
    iterations: tuple[float, float] = (5.5, 7.5)  # times one less the probe's rate, if Lagrange and if hierarchical
    most_iterations: int = 100  # that may be expected, unless the caller names the algorithm


PARAMETERS = Parameters()
