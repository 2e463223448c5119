"""Writing a file completely or not at all."""

import contextlib
import errno
import io
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO


class _Checked(io.BufferedWriter):
    """NumPy writes past a file that shows its descriptor, and then misses a full disk."""

    def fileno(self) -> int:
        raise io.UnsupportedOperation("fileno")


def new_file(path: Path) -> io.BufferedWriter:
    """Open a file that does not exist yet. Every failed write to it raises an error."""
    return _Checked(io.FileIO(path, "xb"))


def check_writable(path: str | os.PathLike[str]) -> Path:
    """Return the file that writing to `path` would replace, or raise the OSError it would meet."""
    target = Path(os.path.realpath(path))
    name = os.fspath(path)
    if target.is_dir():
        raise IsADirectoryError(errno.EISDIR, "this is a folder: give a file name", name)
    if not target.parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, "its folder does not exist", name)
    if target.exists() and not target.is_file():
        raise OSError(errno.EINVAL, "this is not a regular file", name)
    if not os.access(target.parent, os.W_OK | os.X_OK):
        raise PermissionError(errno.EACCES, "its folder is read-only", name)
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, "the file is read-only", name)
    return target


@contextlib.contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a binary file that becomes `path` when the block ends without an exception.

    A symbolic link is followed. An existing file keeps its permissions; a new one gets those
    of the umask.
    """
    target = check_writable(path)
    draft = target.with_name(f".{target.name[:40]}.{secrets.token_hex(8)}.tmp")
    try:
        with new_file(draft) as file:
            with contextlib.suppress(OSError):  # a new file, or a disk without permissions
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(io.BufferedWriter.fileno(file))
        os.replace(draft, target)
    except BaseException as error:
        with contextlib.suppress(OSError):
            draft.unlink()
        if isinstance(error, OSError) and error.strerror and not error.filename:
            error.filename = os.fspath(path)
        raise
