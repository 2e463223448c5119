"""What a container, a batch system or `ulimit` allows this process. Infinity means no limit."""

import math
import mmap
import re
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_ROOT = Path("/")


def cpus() -> float:
    """The least CPU quota among this process's control groups and their ancestors."""
    least = math.inf
    for group in _groups("cpu"):
        words = _words(group / "cpu.max") or [
            *_words(group / "cpu.cfs_quota_us"),
            *_words(group / "cpu.cfs_period_us"),
        ]
        if len(words) == 2 and all(word.isdecimal() and int(word) for word in words):
            least = min(least, int(words[0]) / int(words[1]))
    return least


def memory() -> float:
    """The least memory limit among this process's control groups and their ancestors, in bytes."""
    words = [
        word
        for group in _groups("memory")
        for name in ("memory.max", "memory.limit_in_bytes")
        for word in _words(group / name)
    ]
    return min((int(word) for word in words if word.isdecimal()), default=math.inf)


def address_space() -> float:
    """The bytes that `ulimit -v` and `ulimit -d` leave, beyond those already mapped."""
    if sys.platform == "win32":
        return math.inf
    import resource

    least = math.inf
    for kind, field in ((resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5)):
        limit = resource.getrlimit(kind)[0]
        if limit != resource.RLIM_INFINITY:
            pages = _words(_ROOT / "proc/self/statm")
            least = min(least, max(0, limit - (int(pages[field]) * mmap.PAGESIZE if pages else 0)))
    return least


def _groups(controller: str) -> Iterator[Path]:
    """The folders of the groups, of version 1 or 2, in which `controller` may bind this process."""
    paths = {}
    for line in _text(_ROOT / "proc/self/cgroup").splitlines():
        names, _, path = line.partition(":")[2].partition(":")
        if not names or controller in names.split(","):
            paths["cgroup" if names else "cgroup2"] = PurePosixPath(path)
    for line in _text(_ROOT / "proc/self/mountinfo").splitlines():
        mount, _, system = (half.split() for half in line.partition(" - "))
        if len(mount) < 5 or len(system) < 3 or system[0] not in paths:
            continue
        if system[0] == "cgroup" and controller not in system[2].split(","):
            continue
        # A container's mount may show only its own branch of the tree.
        branch, place = (
            re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), word) for word in mount[3:5]
        )
        own, folder = paths[system[0]], _ROOT / place.lstrip("/")
        yield folder
        if own.is_relative_to(branch) and ".." not in own.parts:
            for name in own.relative_to(branch).parts:
                folder /= name
                yield folder


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def _words(path: Path) -> list[str]:
    return _text(path).split()
