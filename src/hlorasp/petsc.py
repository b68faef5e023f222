"""hlorasp as a preconditioner for petsc4py, and so for FEniCSx and Firedrake.

Select it with ``-pc_type python -pc_python_type hlorasp.petsc.Preconditioner``, or in code::

    pc.setType("python")
    pc.setPythonContext(hlorasp.petsc.Preconditioner(eps=0.01))
"""

import logging
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ._adapters.analyses import factorize
from ._api.factorization import Factorization
from ._base.errors import HloraspError
from ._base.options import Options
from ._base.types import Trans
from ._parallel.team import Team, team_of
from ._petsc.database import database_options
from ._petsc.matrix import local_rows, near_nullspace

__all__ = ["Preconditioner"]

_logger = logging.getLogger("hlorasp")


@dataclass
class _State:
    """What a context knows of one ``PC``."""

    options: dict[str, Any] = field(default_factory=dict)  # from the database, which may be cleared afterwards
    team: Team = field(default_factory=Team)
    structure: list[Any] = field(default_factory=list)  # what `refactor` cannot change: pattern and near-nullspace
    factorization: Factorization | None = None
    failure: str | None = None

    def clear(self) -> None:
        self.structure, self.factorization, self.failure = [], None, None

    def factor(self, rows: Any, comm: Any, options: dict[str, Any]) -> None:
        """Renew the factorization, by `refactor` if all ranks can. After an error there is none."""
        team, structure = team_of(comm), [rows.indptr, rows.indices, options["near_nullspace"]]
        same_team = team is self.team or team.size == self.team.size == 1
        same = same_team and self.factorization is not None and all(map(np.array_equal, self.structure, structure))
        previous = self.factorization if _everywhere(team, same) else None
        self.team, self.structure, self.factorization = team, structure, None
        self.factorization = factorize(rows, comm=comm, **options) if previous is None else previous.refactor(rows)


class Preconditioner:
    """The context of a PETSc ``PC`` of type ``python``, for an assembled matrix on any number of ranks.

    Parameters
    ----------
    **options
        Those of `hlorasp.factorize`, except ``comm``. The options database overrides them, as in
        ``-pc_hlorasp_eps 0.01``. A near-nullspace set on the matrix is used unless one is given here.

    Attributes
    ----------
    factorization : Factorization or None
        That of the last set-up. None before it, after `reset`, and if it failed.

    Notes
    -----
    PETSc calls the methods. If the values of a matrix cannot be factored, the ``PC`` gets a failed reason and nothing
    is raised, so that SNES and TS can try another step.
    """

    def __init__(self, **options: Any) -> None:
        if "comm" in options:
            raise TypeError("the preconditioner takes no comm: it uses the communicator of the PETSc matrix")
        Options.from_keywords(options)
        self._options = options
        self._states: defaultdict[int, _State] = defaultdict(_State)  # by the handle of the PC
        self.factorization: Factorization | None = None

    def setFromOptions(self, pc: Any) -> None:
        """Take the options under the prefix of `pc`."""
        state = self._states[pc.handle]
        options = state.options | database_options(pc)
        if options != state.options:
            state.options = options
            state.clear()

    def setUp(self, pc: Any) -> None:
        """Factor the second of the operators."""
        self.setFromOptions(pc)
        state, matrix = self._states[pc.handle], pc.getOperators()[1]
        self.factorization = state.failure = None
        can_fail = hasattr(pc, "setFailedReason")  # petsc4py 3.18 has only exceptions
        options = {"near_nullspace": near_nullspace(matrix), **self._options, **state.options}
        comm = matrix.getComm().tompi4py() if matrix.getComm().getSize() > 1 else None
        rows, reason = local_rows(matrix), "NOERROR"
        try:
            state.factor(rows, comm, options)
        except (MemoryError, ValueError) as error:
            reason = _failed_reason(error, state.team, rows, options)
            if not (reason and can_fail):
                raise
            state.failure = str(error)
            if state.team.rank == 0:
                _logger.warning("the hlorasp preconditioner failed: %s", state.failure)
        if can_fail:
            pc.setFailedReason(getattr(pc.FailedReason, reason))
        self.factorization = state.factorization

    def apply(self, pc: Any, x: Any, y: Any) -> None:
        """One sweep. After a failure, or if `x` is not finite, `y` is infinite: that is how a KSP learns of it."""
        self._apply(pc, x, y, "N")

    def applyTranspose(self, pc: Any, x: Any, y: Any) -> None:
        """`apply` with the transpose."""
        self._apply(pc, x, y, "T")

    def view(self, pc: Any, viewer: Any) -> None:
        """Print the table of levels, or why there is none. Viewers that take no text get nothing."""
        if viewer.getType() == "ascii":
            state = self._states[pc.handle]
            absent = f"hlorasp failed: {state.failure}" if state.failure else "hlorasp: not set up yet"
            for line in str(state.factorization or absent).splitlines():
                viewer.printfASCII(f"{line}\n")

    def reset(self, pc: Any) -> None:
        """Free the factorization, and keep the options."""
        self._states[pc.handle].clear()
        self.factorization = None

    def destroy(self, pc: Any) -> None:
        """Forget `pc`."""
        self._states.pop(pc.handle, None)

    def _apply(self, pc: Any, x: Any, y: Any, trans: Trans) -> None:
        state = self._states[pc.handle]
        if state.factorization is None and state.failure is None:
            self.setUp(pc)  # PETSc does not repeat it for a new context or new options
        if state.factorization is not None:
            b = x.getArray(readonly=True)
            try:
                y.setArray(state.factorization.apply(b, trans))
                return
            except ValueError:  # on all ranks
                if _everywhere(state.team, np.isfinite(b).all()):
                    raise
        y.set(np.inf)


def _failed_reason(error: Exception, team: Team, rows: Any, options: dict[str, Any]) -> str:
    """PETSc's name for an error that all ranks have met. Empty if the call is at fault, and not the values."""
    if isinstance(error, MemoryError):
        return "FACTOR_OUTMEMORY"
    if isinstance(error, HloraspError):
        return "FACTOR_NUMERIC_ZEROPIVOT"
    # Values are refused if they are not finite, or not of the kind that was claimed.
    acceptable = options.get("kind", "auto") == "auto" and np.isfinite(rows.data).all()
    return "" if _everywhere(team, acceptable) else "FACTOR_OTHER"


def _everywhere(team: Team, flag: Any) -> bool:
    with team.together():
        return team.all(flag)
