"""The numerical constants of nested dissection. docs/method.md gives the reasons."""

from dataclasses import dataclass
from typing import NamedTuple

from .._partition.effort import Effort


class Prices(NamedTuple):
    """Nanoseconds, by which a front joins its parent or not."""

    front: float = 300.0
    update: float = 0.7  # for an entry handed to the parent
    entry: float = 15.0  # of the factor: its memory, and every sweep
    flop: float = 0.02


@dataclass
class Parameters:
    least_fill_links: int = 1_000_000  # a graph with no more is first ordered by least fill alone
    worth_dissecting: float = 8e3  # flops for each link, from which a dissection is likely to save its own time
    leaf: int = 200  # nodes that are ordered by least fill, and not dissected
    ordered_at_once: int = 3000  # nodes that are one task
    ordering_threads: int = 16  # each has arrays for the whole graph, and more would wait for the first separators
    small_effort: Effort = Effort()  # noqa: RUF009
    large_effort: Effort = Effort(seeds=3, trials=6, patience=300, passes=10)  # noqa: RUF009
    large_share: float = 1 / 40  # of the graph: such parts have the separators that cost most
    grid_like: float = 1.1  # a ball's rim that costs no more, over the separator found, is tried on the halves too
    prices: Prices = Prices()  # noqa: RUF009
    symbolic_parts: int = 32  # into which threads cut the search for the fronts
    worth_tasks: float = 3e8  # flops, or as much time; a smaller tree is one task
    tasks: int = 256  # that a large tree's work is cut into, roughly
    least_task: float = 3e7  # flops
    first_subdomain: int = 3000  # the most unknowns in a subdomain when compression begins
    fewest_subdomains: int = 16
    last_merges: int = 3  # are made without another compression
    growth: float = 4.0  # of the subdomains between two compressions
    least_cluster: int = 12  # unknowns that are worth compressing
    least_gain: float = 0.1  # share of a cluster that must be fine for it to be split
    scaling_floor: float = 1e-3  # smaller pivots of an indefinite cluster are scaled as this
    fine_pivot: float = 0.2  # a direction with a smaller pivot stays coarse
    band: int = 3  # layers of nodes on each side of a cut between ranks, within which its separator is sought
    band_effort: Effort = Effort(patience=300, passes=10)  # noqa: RUF009
    thin_rims: float = 0.03  # share of the unknowns up to which the cuts of a repartitioning need no such search
    imbalance: float = 0.01  # share of a group's unknowns that a half may gain for a lighter separator
    waiting_flops: float = 5.0  # for which a shared compression holds up all ranks, over the cube of a cluster's size
    compressing_ranks: int = 9  # of a group: its clusters are too few for more


PARAMETERS = Parameters()
