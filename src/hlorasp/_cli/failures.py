"""Which errors are the user's to mend, and the exit status and single line that each becomes."""

from __future__ import annotations

import contextlib
import sys
import warnings
from collections.abc import Iterator

from hlorasp import HloraspError

NOT_SOLVED = 1
BAD_INPUT = 2
INTERRUPTED = 130  # 128 plus the signal, as a shell reports it.
PIPE_CLOSED = 141


class Failure(Exception):
    """The end of a command, in a form that can be sent to other ranks."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(status, message)
        self.status = status
        self.message = message


# Anything else is a bug, and keeps its traceback.
EXPECTED = (Failure, HloraspError, MemoryError, ValueError, OSError, ImportError)


def as_failure(error: Exception) -> Failure:
    if isinstance(error, Failure):
        return error
    text = one_line(error)
    if isinstance(error, HloraspError):
        return Failure(NOT_SOLVED, f"not solved: {text}")
    if isinstance(error, MemoryError):
        return Failure(NOT_SOLVED, f"out of memory: {text}" if text else "out of memory")
    if isinstance(error, OSError) and error.filename and error.strerror:
        text = f"{error.filename}: {error.strerror}"
    return Failure(BAD_INPUT, f"error: {text}")


def print_warning(message: object, *origin: object) -> None:
    print(f"hlorasp: warning: {one_line(message)}", file=sys.stderr)


@contextlib.contextmanager
def plain_warnings() -> Iterator[None]:
    """Show warnings, such as a reader's, without Python's file name and source line."""
    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = print_warning  # type: ignore[assignment]
        yield


def one_line(message: object) -> str:
    return " ".join(line.strip() for line in str(message).splitlines())
