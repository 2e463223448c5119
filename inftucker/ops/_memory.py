"""Refusing work that cannot fit in memory, before it starts."""

import ctypes
import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

_ASSUMED = 16 * 2**30  # where the system does not say
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@cache
def capacity() -> int:
    """The bytes of memory that this machine, or its container, has."""
    limits = [_physical()]
    for name in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # no container, or "max"
            limits.append(int(Path(name).read_text()))
    return min(limits)


def _physical() -> int:
    if sys.platform == "win32":
        kilobytes = ctypes.c_ulonglong()
        ctypes.windll.kernel32.GetPhysicallyInstalledSystemMemory(ctypes.byref(kilobytes))
        return 1024 * kilobytes.value or _ASSUMED
    try:
        n_pages = os.sysconf("SC_PHYS_PAGES")
    except (OSError, ValueError):
        return _ASSUMED
    return n_pages * os.sysconf("SC_PAGE_SIZE") if n_pages > 0 else _ASSUMED


def require(n_bytes: float, request: str, remedy: str) -> None:
    """Raise MemoryError if `request` needs more than there is."""
    if n_bytes > capacity():
        raise MemoryError(
            f"{request} needs about {n_bytes / 1e9:,.1f} GB, and this machine has "
            f"{capacity() / 1e9:.1f} GB: {remedy}"
        )
