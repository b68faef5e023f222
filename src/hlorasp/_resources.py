"""The frame around every public call: agreement on errors, threads, and progress."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

from ._options import Options
from ._parallel.team import Team
from ._progress import Progress
from ._threads import Pool, thread_pool


@contextmanager
def resources(team: Team, options: Options) -> Iterator[tuple[Pool, Progress]]:
    with (
        team.together(),
        thread_pool(options.threads or team.cores()) as pool,
        closing(Progress(options.progress, team.rank)) as progress,
    ):
        yield pool, progress
