"""The frame around every public call: agreement on errors, threads, and progress.

The smallest solves take microseconds, so nothing is started or looked up here before it is needed.
"""

import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial

from .._base.options import Options
from .._base.progress import Progress
from .._host.blas import blas_limit
from .._host.cores import mpi_forbids_threads
from .team import Team
from .threads import Pool


def resources(team: Team, options: Options) -> AbstractContextManager[tuple[Pool, Progress]]:
    own = _OwnResources(team, options)
    return own if type(team) is Team else _together(team, own)


class _OwnResources:
    """The part that concerns no other rank."""

    __slots__ = ("_pool", "_progress")

    def __init__(self, team: Team, options: Options) -> None:
        self._pool = Pool(1 if options.threads == 1 else partial(_thread_count, team, options.threads))
        self._progress = Progress(options.progress, team.rank)

    def __enter__(self) -> tuple[Pool, Progress]:
        try:
            blas_limit.acquire(self)
            self._pool.__enter__()
        except BaseException:
            self.__exit__(None, None, None)
            raise
        return self._pool, self._progress

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        try:
            self._pool.__exit__()
        finally:
            blas_limit.release(self)
            self._progress.close()


@contextmanager
def _together(team: Team, own: _OwnResources) -> Iterator[tuple[Pool, Progress]]:
    with team.together(), own as entered:
        yield entered


def _thread_count(team: Team, requested: int | None) -> int:
    if not mpi_forbids_threads():
        return requested or team.cores()
    if requested:
        message = f"MPI was initialized with MPI_THREAD_SINGLE, so hlorasp runs one thread and not threads={requested}"
        warnings.warn(f"{message}; more need MPI_THREAD_FUNNELED", RuntimeWarning, stacklevel=1)
    return 1
