"""The constants of the planner. `python -m bench costs` fits the prices; docs/method.md gives the reasons."""

from dataclasses import dataclass
from typing import NamedTuple


@dataclass
class Prices:
    """Seconds on a nominal core. Only their ratios matter."""

    flop: float = 16e-12  # real and in single precision, within a large product
    entry: float = 6e-9  # of an exact factor, beside the flops
    front: float = 2e-6
    compressing: float = 3.0  # a compressed dissection, over its fronts alone
    ordered_link: float = 0.2e-6
    ordered_node: float = 1e-6
    scaled_link: float = 8e-9  # all that comes before the ordering
    start: float = 1e-3
    lorasp_link: float = 0.4e-6
    lorasp_start: float = 0.03
    vertex_link: float = 0.03e-6  # the smoother and the coarse matrix
    swept_byte: float = 0.2e-9  # for one right-hand side
    swept_entry: float = 0.2e-9  # for each of many
    iterated_link: float = 1e-9
    iterated_row: float = 25e-9
    iteration: float = 1e-4
    byte: float = 1e-9  # that are worth spending to save one byte of the factor


class LoraspSize(NamedTuple):
    """The entries for each row of a factor by the paper's scheme. A pair is for three dimensions, and for a plane."""

    row: tuple[float, float] = 31, 18  # for one entry in a row of the matrix, at this eps:
    eps: float = 0.03
    least_eps: float = 1e-6  # that stands for zero
    by_length: float = 0.6  # the power of the matrix's row length
    by_eps: tuple[float, float] = 0.45, 0.17  # and of a tightening
    by_mode: float = 0.15  # the share that each near-nullspace vector adds
    most: float = 20  # times the cube root of the unknowns
    flops: float = 2  # over the entries times those of a row
    peak: float = 1.25  # over the factor's bytes


@dataclass
class Parameters:
    # What is expected before it is known
    columns: int = 3  # right-hand sides of a kept factorization
    single_iterations: int = 3  # with an exact factor in single precision
    dissection_iterations: int = 22  # more with a compressed one, at the first of `dissection_eps`
    lorasp_iterations: int = 18
    vertex_iterations: int = 18  # at best
    plane_share: float = 0.35  # of an exact factor's cost, which that of a plane mesh's vertices has
    node_links: tuple[float, float] = 27, 11.5  # of a node of quadratic tetrahedra, and triangles
    coarse_columns: int = 8  # for each of the whole problem's: a loose coarse factor costs as much as these would
    flops_by_width: float = 12  # of an exact factor, over the cube of a grid's width
    flops_by_size: float = 0.7  # and over unknowns times entries, since an irregular mesh seems wider than it is
    mesh_width: float = 0.3  # of the unknowns; a wider graph has no small separators
    hub_degree: int = 500  # from which the search for that width does not pass through an unknown
    mesh_entries: tuple[float, float] = 2.5, 6  # of an exact factor, by node pair and log2 or cube root of the nodes
    shell_entries: float = 3  # and at most, over the squared width
    mesh_flops: float = 2.5  # over the entries times their mean in a column
    plane_width: float = 25  # the squared width of a plane mesh over its unknowns, at most
    lorasp_size: LoraspSize = LoraspSize()  # noqa: RUF009
    full_rank: tuple[int, int] = 3000, 2000  # unknowns in a subdomain whose front does not shrink: any, and definite
    rank_growth: float = 0.2  # the power of a tightening by which those grow
    iteration_decay: float = 0.45  # and by which the iterations fall

    # Memory
    row_bytes: int = 120  # booked for index arrays, scalings and vectors beside the matrix
    usual_row_bytes: int = 85  # that those take
    graph_share: float = 0.3  # of the matrix's bytes, in its graph; a general matrix has its transpose instead
    working_copy: float = 0.8  # the memory of a compression's fronts, over that of the factor in their precision
    peak_margin: float = 1.2  # for threads, delayed pivots and the heap: too low a figure does more harm
    trifle: int = 1 << 24  # bytes for which the host is not asked

    # Candidates
    dissection_eps: tuple[float, ...] = 0.05, 0.01, 1e-3, 1e-5  # for few right-hand sides; for more, or after a failure
    short_rows: int = 30  # entries; with more, the paper's scheme stores as much as an exact factor
    strongest_flow: float = 10  # `Traits.convection`; beyond it, the paper's scheme neither compresses nor converges
    single_risk: float = 1.1  # on the cost of an attempt that may have to be discarded
    compressed_risk: float = 1.25
    worth_a_risk: float = 0.05  # seconds
    worth_tightening: float = 8  # the cost of an exact factor, over that of the last attempt

    # Patience, in iterations
    least_patience: int = 8
    leeway: float = 3  # on the iterations that were expected
    vertex_verdict: int = 10  # after which the vertex level's rate counts
    usual_patience: int = 120  # where the next attempt has no price yet

    # A sequence of systems
    most_growth: float = (
        0.2  # of the entries: a pattern with more beyond the analysed one, or with that share fewer, is new
    )
    stale_verdict: int = 4  # iterations after which the factor of an earlier matrix is judged, at least
    stake: float = 0.05  # of a step's cost, which may be lost on that factor
    analysis_share: float = 0.25  # of a factor's cost: what reusing an analysis without an ordering saves
    forgetting: float = 1.2  # by which the change that was too much for an old factor grows, each time it is heeded
    review: int = 8  # factors after which the choice is made anew
    recent_solutions: int = 3  # from which a first guess is built for a new matrix
    guess_basis: int = 12  # and the most for an unchanged one
    least_novelty: float = 1e-12  # of a solution beside the others
    worth_guessing: float = 0.75  # the share of the squared load that a guess must explain
    banded_entries: int = 400_000  # of one small matrix, solved again and again by its band, before a factor is kept
    always_banded: int = 2000  # entries


PRICES, PARAMETERS = Prices(), Parameters()
