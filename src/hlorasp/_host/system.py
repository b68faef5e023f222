"""What differs between Linux, macOS and Windows. The kernels' part of that is in ``_kernels/system.h``."""

import ctypes
import errno
import math
import mmap
import os
import re
import sys
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache

if sys.platform == "win32":
    _kernel = ctypes.WinDLL("kernel32")
else:
    import resource


def affinity(process: int = 0) -> set[int]:
    """The processors on which the calling thread, or on Linux another process, may run."""
    if hasattr(os, "sched_getaffinity"):
        return set(os.sched_getaffinity(process))
    count = os.cpu_count() or 1
    if sys.platform == "win32":
        own, whole = ctypes.c_uint64(), ctypes.c_uint64()
        _kernel.GetProcessAffinityMask(ctypes.c_void_p(-1), ctypes.byref(own), ctypes.byref(whole))
        if own.value != whole.value:  # the masks cover one group of 64 processors, and a host may have more
            return {processor for processor in range(64) if own.value >> processor & 1}
    return set(range(count))


def set_affinity(processors: Iterable[int]) -> None:
    """Of the calling thread. Only on Linux does a thread inherit the binding of the one that started it."""
    if hasattr(os, "sched_setaffinity"):
        with suppress(OSError):
            os.sched_setaffinity(0, processors)


@cache
def core_of(processor: int) -> int:
    """A number that the hyperthreads of one core have in common."""
    if sys.platform == "win32":
        size = ctypes.c_uint32(1 << 16)
        table = (ctypes.c_uint64 * (size.value // 8))()  # records of four words: a mask, its meaning, and details
        if _kernel.GetLogicalProcessorInformation(table, ctypes.byref(size)):
            for mask, meaning in zip(table[0::4], table[1::4], strict=True):
                if meaning & 0xFFFFFFFF == 0 and mask >> processor % 64 & 1:
                    return processor // 64 * 64 + int(mask).bit_length()
    elif sys.platform == "darwin":
        return processor * _sysctl("hw.physicalcpu") // _sysctl("hw.logicalcpu")
    elif first := re.match(r"\d+", read(f"/sys/devices/system/cpu/cpu{processor}/topology/thread_siblings_list")):
        return int(first[0])
    return -1 - processor


def parent_name() -> str:
    return read(f"/proc/{os.getppid()}/comm").strip()


def free_memory() -> float:
    """Bytes that the host can give without swapping; infinite where it does not say."""
    if sys.platform == "win32":
        status = (ctypes.c_uint64 * 8)(64)  # MEMORYSTATUSEX, which begins with its size
        physical, committable = 2, 4
        return min(status[physical], status[committable]) if _kernel.GlobalMemoryStatusEx(status) else math.inf
    elif sys.platform == "darwin":
        return _sysctl("hw.memsize") * (_sysctl("kern.memorystatus_level") or 100) / 100  # per cent not in use
    else:
        return 1024 * figure(read("/proc/meminfo"), "MemAvailable") or math.inf


def own_memory(kind: str) -> int:
    """Bytes of this process, by their name in Linux's /proc/self/status. Elsewhere 0."""
    return 1024 * figure(read("/proc/self/status"), kind)


def free_address_space() -> float:
    """Bytes that ``ulimit -v`` and ``ulimit -d`` leave to this process."""
    room = math.inf
    if sys.platform != "win32":
        for limit, kind in (resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData"):
            if (most := resource.getrlimit(limit)[0]) != resource.RLIM_INFINITY:
                room = min(room, most - own_memory(kind))
    return room


def can_map(nbytes: int) -> bool:
    try:
        if sys.platform == "win32":
            mmap.mmap(-1, nbytes).close()
        else:
            mmap.mmap(-1, nbytes, mmap.MAP_PRIVATE).close()
    except OSError:
        return False
    return True


def after_fork(reset: Callable[[], object]) -> None:
    """Call `reset` in every forked child."""
    if sys.platform != "win32":
        os.register_at_fork(after_in_child=reset)


def yield_processor() -> None:
    if sys.platform == "win32":
        time.sleep(0)
    else:
        os.sched_yield()


def is_closed_pipe(error: BaseException) -> bool:
    """Windows reports a write to one as an invalid argument. An invalid path, unlike that, has a file name."""
    invalid = isinstance(error, OSError) and error.errno == errno.EINVAL and error.filename is None
    return isinstance(error, BrokenPipeError) or (invalid and sys.platform == "win32")


def read(path: str | os.PathLike[str]) -> str:
    """A file in which Linux describes itself, or "" if there is none."""
    try:
        with open(path, "rb", buffering=0) as file:
            return file.read().decode("utf-8", "surrogateescape")
    except OSError:
        return ""


def figure(table: str, name: str) -> int:
    """The number in the line of such a file that begins with `name`, or 0."""
    found = re.search(rf"^{name}:?\s+(\d+)", table, re.MULTILINE)
    return int(found[1]) if found else 0


def _sysctl(name: str) -> int:
    value, size = ctypes.c_int64(), ctypes.c_size_t(8)
    ctypes.CDLL(None).sysctlbyname(name.encode(), ctypes.byref(value), ctypes.byref(size), None, ctypes.c_size_t(0))
    return value.value
