"""The ``hlorasp`` command."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence

from .._host.system import is_closed_pipe
from . import info, solve
from .arguments import parse
from .failures import EXPECTED, INTERRUPTED, PIPE_CLOSED, as_failure, plain_warnings
from .job import Job, mpi_job


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    job = Job()
    try:
        if "--mpi" in words:  # Before parsing, so that a mistake in the arguments is reported once.
            job = mpi_job()
        with job.running(), plain_warnings():
            return _run(words, job)
    except KeyboardInterrupt:
        _complain("interrupted", job)
        return INTERRUPTED
    except EXPECTED as error:
        if is_closed_pipe(error):  # As in `hlorasp ... | head`. Python would complain again when it flushes at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return PIPE_CLOSED
        failure = as_failure(error)
        _complain(failure.message, job)
        return failure.status


def _run(words: list[str], job: Job) -> int:
    try:
        arguments = parse(words)
    except SystemExit:  # After --help or --version: mistakes raise ValueError.
        return 0
    if arguments.command == "info":
        info.run(arguments)
    else:
        solve.run(arguments, job)
    sys.stdout.flush()
    return 0


def _complain(message: str, job: Job) -> None:
    if job.is_root:
        print(f"hlorasp: {message}", file=sys.stderr)
