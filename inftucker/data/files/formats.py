"""Which format a file name stands for."""

from collections.abc import Collection
from pathlib import Path

_FORMATS = {
    ".npy": "npy",
    ".npz": "npz",
    ".mat": "mat",
    ".tns": "tns",
    ".tns.gz": "tns",
    ".csv": "table",
    ".csv.gz": "table",
    ".tsv": "table",
    ".tsv.gz": "table",
    ".txt": "table",
}


def suffix_of(path: Path) -> str:
    """The suffix in lower case, with the one before it if it is ``.gz``."""
    return "".join(path.suffixes[-2:] if path.suffix.lower() == ".gz" else [path.suffix]).lower()


def format_of(path: Path, among: Collection[str] = frozenset(_FORMATS.values())) -> str:
    """One of "npy", "npz", "mat", "tns" and "table"."""
    known = [suffix for suffix, kind in _FORMATS.items() if kind in among]
    if suffix_of(path) not in known:
        raise ValueError(f"cannot tell the format: the name must end in one of {', '.join(known)}")
    return _FORMATS[suffix_of(path)]
