"""How a reader says what is wrong with a file."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager


class Fault(Exception):
    """A defect in the bytes being read. Readers do not know the file's name: `located` adds it."""

    def __init__(self, cause: str, line: int | None = None, member: str | None = None) -> None:
        super().__init__(cause)
        self.cause = cause
        self.line = line
        self.member = member

    def located(self, name: str) -> str:
        """The message for the user, on one line whatever the file or its name holds."""
        member = f" ({self.member})" if self.member else ""
        line = f", line {self.line}" if self.line else ""
        return "".join(c if c.isprintable() else "?" for c in f"{name}{member}{line}: {self.cause}")


def quoted(text: str) -> str:
    """A piece of the file, short enough for a message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


@contextmanager
def damaged(what: str) -> Iterator[None]:
    """Blame the file for a failure inside another library's decoder, which may raise almost any type."""
    try:
        yield
    except (Fault, MemoryError):
        raise
    except Exception as error:
        raise Fault(f"the {what} is damaged or cut short ({str(error)[:100] or type(error).__name__})") from None
