"""The ``hlorasp`` command."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence

from hlorasp._cli import info, solve
from hlorasp._cli.arguments import parse
from hlorasp._cli.failures import EXPECTED, INTERRUPTED, PIPE_CLOSED, as_failure, plain_warnings
from hlorasp._cli.team import Team, mpi_team


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    team = Team()
    try:
        if "--mpi" in words:  # Before parsing, so that a mistake in the arguments is reported once.
            team = mpi_team()
        with team.running(), plain_warnings():
            return _run(words, team)
    except KeyboardInterrupt:
        _complain("interrupted", team)
        return INTERRUPTED
    except BrokenPipeError:
        # As in `hlorasp ... | head`. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    except EXPECTED as error:
        failure = as_failure(error)
        _complain(failure.message, team)
        return failure.status


def _run(words: list[str], team: Team) -> int:
    try:
        arguments = parse(words)
    except SystemExit:  # After --help or --version: mistakes raise ValueError.
        return 0
    if arguments.command == "info":
        info.run(arguments)
    else:
        solve.run(arguments, team)
    sys.stdout.flush()
    return 0


def _complain(message: str, team: Team) -> None:
    if team.is_root:
        print(f"hlorasp: {message}", file=sys.stderr)
