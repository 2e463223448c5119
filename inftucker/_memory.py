"""Refusing work that cannot fit in memory, before it starts."""

import os
from functools import cache
from pathlib import Path

_ASSUMED = 16 * 2**30  # where the system does not say
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@cache
def capacity() -> int:
    """The bytes of memory that this machine, or its container, has."""
    try:
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, OSError, ValueError):
        total = _ASSUMED
    limits = [
        Path(name).read_text().strip() for name in _CONTAINER_LIMITS if os.access(name, os.R_OK)
    ]
    return min([total, *(int(limit) for limit in limits if limit.isdecimal())])


def require(n_bytes: float, request: str, remedy: str) -> None:
    """Raise MemoryError if `request` needs more than there is."""
    if n_bytes > capacity():
        raise MemoryError(
            f"{request} needs about {n_bytes / 1e9:,.1f} GB, and this machine has "
            f"{capacity() / 1e9:.1f} GB: {remedy}"
        )
