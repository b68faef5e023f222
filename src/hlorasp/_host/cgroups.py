"""The processor time that Linux's control groups allow this process, as containers and batch systems set it."""

import math
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath


def cpu_quota(process: Path = Path("/proc/self")) -> float:
    """In cores: the tightest quota of the process's group and of those above it, or infinity."""
    try:
        return min(map(_quota_of, _groups(process)), default=math.inf)
    except (OSError, ValueError):  # another system, or no /proc
        return math.inf


def _groups(process: Path) -> Iterator[Path]:
    """The folders of those groups, as far as they are mounted."""
    paths = {}  # by the type of file system
    for line in _lines(process / "cgroup"):
        _, controllers, path = line.split(":", 2)
        if not controllers or "cpu" in controllers.split(","):
            paths["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in _lines(process / "mountinfo"):
        mount, _, source = line.partition(" - ")
        if (own := paths.get(source.partition(" ")[0])) is not None:
            root, folder = map(_unescaped, mount.split(" ")[3:5])
            if own.is_relative_to(root) and ".." not in own.parts:
                below = own.relative_to(root)
                yield from (Path(folder, group) for group in (below, *below.parents))


def _quota_of(group: Path) -> float:
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):  # version 2, version 1
        try:
            quota, period = (int(word) for name in names for word in (group / name).read_text().split())
        except (OSError, ValueError):  # the other version, another controller, or "max"
            continue
        if quota > 0 and period > 0:
            return quota / period
    return math.inf


def _lines(file: Path) -> list[str]:
    return file.read_text(errors="surrogateescape").splitlines()


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), path)
