"""Scores kept on disk, so that a long run can resume and slow peers are fitted once."""

import argparse
import hashlib
import json
from collections.abc import Callable
from functools import cache
from pathlib import Path

import inftucker
from support.harness import Row, say, timed


def add_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--cache",
        type=Path,
        metavar="FILE",
        help="keep scores here and reuse them; the scripts can share one file",
    )


@cache
def our_build() -> str:
    """A digest of the installed package. In a key, it keeps other builds' scores from reuse."""
    digest = hashlib.sha256()
    for path in sorted(Path(inftucker.__file__).parent.rglob("*")):
        if path.suffix in (".py", ".so", ".pyd"):
            digest.update(path.read_bytes())
    return f"inftucker {digest.hexdigest()[:8]}"


class Cache:
    """A file with one line of JSON per finished fit. It holds scores, never timings."""

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self._scores: dict[str, Row] = {}

    def get(self, key: str, compute: Callable[[], Row]) -> Row:
        """The scores under `key`, which must name all that they depend on."""
        if key not in self._scores:
            self._read()  # another run may be filling the same file
        if key not in self._scores:
            self._scores[key], seconds = timed(compute)
            say(f"{key}: {seconds:.1f} s")
            self._append(key)
        return self._scores[key]

    def _read(self) -> None:
        if self.path is None or not self.path.exists():
            return
        for line in self.path.read_text().splitlines():
            try:
                self._scores |= json.loads(line)
            except json.JSONDecodeError:  # cut off by an interrupted run
                continue

    def _append(self, key: str) -> None:
        if self.path is not None:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self.path.open("a") as stream:
                stream.write("\n" + json.dumps({key: self._scores[key]}))
