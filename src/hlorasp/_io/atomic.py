"""Replace a file in one step, so that no reader ever sees half of it."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a binary file whose content becomes `path` when the block ends without an exception.

    An old file passes on its permissions. On any failure it is untouched, and nothing else is left behind.
    """
    # Resolving writes through a symbolic link, as open() does, where a rename would replace the link.
    target = os.path.realpath(path)
    if os.path.exists(target) and not os.path.isfile(target):
        # A device or a pipe must not be renamed over, and open() has the right error for a folder.
        with open(path, "wb") as file:
            yield file
        return

    scratch = os.path.join(os.path.dirname(target), f".hlorasp-{secrets.token_hex(8)}.tmp")
    try:
        with _create(scratch, os.fspath(path)) as file:
            with suppress(OSError):  # there is no old file, or the file system has no permissions
                shutil.copymode(target, scratch)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(scratch, target)
    except BaseException:
        with suppress(OSError):
            os.unlink(scratch)
        raise


def _create(scratch: str, shown_as: str) -> BinaryIO:
    """Open a new file under the umask (`tempfile` would make it private); errors name the caller's path."""
    try:
        return open(scratch, "xb")
    except OSError as error:
        raise OSError(error.errno, error.strerror, shown_as) from None
