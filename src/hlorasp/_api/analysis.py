"""`analyze` and the object that it returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from .._base.options import OptionKeywords, Options
from .._base.types import Matrix
from .._check.system import read_system
from .._factor.choice import DIAGONAL
from .._factor.factored import Symbolic, own_options
from .._parallel.resources import resources
from .._parallel.team import team_of
from .._plan.attempts import Attempts, factor_for_later, factor_successor, with_advice
from .._plan.memory import whole_peak
from .._plan.reuse import carry_over
from .factorization import Factorization

if TYPE_CHECKING:
    from typing_extensions import Unpack


@dataclass(frozen=True, eq=False)
class Analysis:
    """What follows from a matrix's pattern, and what its factorization will cost. `analyze` makes it.

    It never changes, so several threads may use it at once. The figures are predictions, for all ranks together.

    Attributes
    ----------
    algorithm : str
        The one that `factorize` tries first.
    flops : float
        Of that factorization.
    nbytes : int
        The memory of its factor.
    peak_bytes : int
        The most memory that making it takes, above the caller's matrix.
    """

    algorithm: str
    flops: float
    nbytes: int
    peak_bytes: int
    _options: Options = field(repr=False)
    _symbolic: Symbolic = field(repr=False)

    def factorize(self, A: Matrix) -> Factorization:
        """Factor a matrix with the options that `analyze` was given.

        Parameters
        ----------
        A : sparse array or matrix, or 2-D array
            With no entry outside the stored pattern of the matrix that was analysed.

        Returns
        -------
        Factorization

        Raises
        ------
        ValueError
            If the pattern differs.
        """
        assert self._symbolic.pattern is not None
        with resources(self._symbolic.pattern.team, self._options) as (pool, progress):
            return Factorization(factor_successor(A, self._symbolic, self._options, pool, progress))


class LastAnalysis:
    """`factorize` for an adapter, which reuses the last analysis where the pattern and the options repeat.

    It holds no factor and no values. Several threads may call it at once.
    """

    def __init__(self) -> None:
        self._last: tuple[object, Symbolic | None] = None, None

    def factorize(self, A: Matrix, **keywords: Any) -> Factorization:
        team = team_of(keywords.pop("comm", None))
        with team.together():
            options = Options.from_keywords(keywords)
            with resources(team, options) as (pool, progress):
                system = read_system(A, team, pool)
                options, (last, known) = own_options(options, system), self._last
                key = team.comm, options.shared(), options.near_nullspace is None
                alike = team.all(key == last and isinstance(options.partition, str))
                system, known = carry_over(system, known if alike else None)
                factored = factor_for_later(system, options, pool, progress, known)
        self._last = key, factored.symbolic
        return Factorization(factored)


def analyze(A: Matrix, **options: Unpack[OptionKeywords]) -> Analysis:
    """Order a sparse matrix and choose its factor, without making it.

    Parameters
    ----------
    A : sparse array or matrix, or 2-D array
        As for `factorize`. Its values count too: they show its symmetry, and steer the choice.
    **options
        Those of `factorize`.

    Returns
    -------
    Analysis
        With the predicted `algorithm`, `flops`, `nbytes` and `peak_bytes`, and a method `factorize`.

    Examples
    --------
    >>> import hlorasp
    >>> A = hlorasp.gallery.poisson((10, 10, 10))
    >>> analysis = hlorasp.analyze(A)
    >>> f = analysis.factorize(2 * A)
    >>> analysis.algorithm, round(f.nbytes / analysis.nbytes, 1)
    ('dissection', 1.0)
    """
    keywords: dict[str, Any] = dict(options)
    team = team_of(keywords.pop("comm", None))
    with team.together():
        checked = Options.from_keywords(keywords)
        with resources(team, checked) as (pool, progress):
            system = read_system(A, team, pool)
            checked = own_options(checked, system)
            attempts = with_advice(lambda: Attempts(system, checked, pool, progress, None))
            forecast = with_advice(attempts.foresee)
            symbolic = attempts.planner.symbolic
            peak = whole_peak(system, symbolic, forecast.peak, getattr(A, "nnz", 0))
    assert symbolic.choice is not None
    algorithm = "lorasp" if symbolic.choice == DIAGONAL else symbolic.choice.algorithm
    return Analysis(algorithm, forecast.flops, int(forecast.nbytes), peak, checked, symbolic)
