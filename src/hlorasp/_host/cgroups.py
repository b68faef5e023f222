"""The processor time and the memory that Linux's control groups allow, as containers and batch systems set them."""

import math
import re
from functools import cache
from pathlib import Path, PurePosixPath

from .system import figure, read

_SELF = Path("/proc/self")
_UNLIMITED = 1 << 62  # version 1 has no word for it, only a huge number

# For versions 2 and 1: the files of a limit and of what is in use, and the lines of memory.stat that count the cache.
_MEMORY = (
    ("memory.max", "memory.current", ("active_file", "inactive_file", "slab_reclaimable")),
    ("memory.high", "memory.current", ("active_file", "inactive_file", "slab_reclaimable")),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", ("total_active_file", "total_inactive_file")),
)


def cpu_quota(process: Path = _SELF) -> float:
    """In cores: the tightest quota of the process's group and of those above it, or infinity."""
    return min(map(_quota_of, _groups(process, "cpu")), default=math.inf)


def memory_left(process: Path = _SELF) -> float:
    """In bytes: the least that any of those groups has left once its cache of files is dropped, or infinity."""
    room = math.inf
    for group, (limit_file, usage_file, cached) in _memory_limits(process):
        if (limit := _number(group / limit_file, _UNLIMITED)) < _UNLIMITED:
            statistics = read(group / "memory.stat")
            used = _number(group / usage_file, 0) - sum(figure(statistics, name) for name in cached)
            room = min(room, limit - max(used, 0))
    return room


@cache
def _memory_limits(process: Path) -> list[tuple[Path, tuple[str, str, tuple[str, ...]]]]:
    return [(group, files) for group in _groups(process, "memory") for files in _MEMORY if read(group / files[0])]


def _groups(process: Path, controller: str) -> list[Path]:
    """The folders of the process's group and of those above it, as far as they are mounted."""
    paths = {}  # by the type of file system
    for controllers, path in re.findall(r"^\d+:([^:]*):(.*)", read(process / "cgroup"), re.MULTILINE):
        if not controllers or controller in controllers.split(","):
            paths["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    groups: list[Path] = []
    for line in read(process / "mountinfo").splitlines():
        mount, _, source = line.partition(" - ")
        if (own := paths.get(source.partition(" ")[0])) is not None:
            root, folder = map(_unescaped, mount.split(" ")[3:5])
            if own.is_relative_to(root) and ".." not in own.parts:
                below = own.relative_to(root)
                groups += (Path(folder, group) for group in (below, *below.parents))
    return groups


def _quota_of(group: Path) -> float:
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):  # version 2, version 1
        try:
            quota, period = (int(word) for name in names for word in read(group / name).split())
        except ValueError:  # the other version, another controller, or "max"
            continue
        if quota > 0 and period > 0:
            return quota / period
    return math.inf


def _number(file: Path, otherwise: int) -> int:
    text = read(file).strip()
    return int(text) if text.isdecimal() else otherwise


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), path)
