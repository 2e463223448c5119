"""Refusing work that cannot fit in memory, before it starts."""

import ctypes
import os
import sys
from functools import cache

from inftucker.ops import _limits

_ASSUMED = 16 * 2**30  # where the system does not say


def capacity() -> int:
    """The bytes of memory that this process may have."""
    return int(min(_granted(), _limits.address_space()))


@cache
def _granted() -> float:
    return min(_physical(), _limits.memory())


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
    if n_bytes > (most := capacity()):
        holder = "this machine has" if most == _physical() else "this process's limits allow"
        raise MemoryError(
            f"{request} needs about {n_bytes / 1e9:,.1f} GB, and {holder} {most / 1e9:.1f} GB: "
            f"{remedy}"
        )
