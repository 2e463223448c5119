"""How large a file may be. Readers check these before they allocate."""

import math
import zipfile

from inftucker.data.checks import MAX_MODES
from inftucker.ops import _memory

MAX_CELLS = 2**30  # of a dense array: 8 GiB as float64
MAX_LISTED_GRID = 10**8  # cells of a whole grid that is predicted from a list of cells
MAX_LENGTH = 10**8  # entities in one mode
MAX_ARRAY_BYTES = 8 * 2**30  # one array, unpacked
MAX_TEXT_BYTES = 4 * 2**30  # a table or .tns file, unpacked
_BEST_COMPRESSION = 1100  # a little above what deflate can reach
_SMALL_BYTES = 2**26


def check_modes(what: str, order: int) -> None:
    """Refuse a number of modes that no model takes."""
    if not 2 <= order <= MAX_MODES:
        raise ValueError(f"{what} has {order} mode(s), but a tensor needs 2 to {MAX_MODES}")


def check_shape(what: str, shape: tuple[int, ...]) -> None:
    """Refuse a tensor, dense or sparse, with too many modes or an empty or overlong one."""
    check_modes(what, len(shape))
    for mode, length in enumerate(shape):
        if not 1 <= length <= MAX_LENGTH:
            raise ValueError(
                f"mode {mode} of {what} has length {length:,}, outside the limit of 1 to "
                f"{MAX_LENGTH:,}"
            )


def check_array(what: str, shape: tuple[int, ...], itemsize: int = 8) -> None:
    """Refuse an array with too many cells or bytes."""
    cells = math.prod(shape)
    if cells > MAX_CELLS:
        raise ValueError(
            f"{what} has {cells:,} cells, above the limit of {MAX_CELLS:,}: "
            "list its known cells in a .tns file instead"
        )
    check_bytes(what, cells * itemsize, MAX_ARRAY_BYTES)


def check_memory(what: str, shape: tuple[int, ...]) -> None:
    """Refuse an array that this machine cannot hold twice: as it is stored, and as float64."""
    _memory.require(16 * math.prod(shape), f"reading {what}", "cut it into parts")


def check_stored(what: str, declared: int, stored: int) -> None:
    """Refuse to allocate `declared` bytes that no compression could have packed into `stored`."""
    if declared > max(_BEST_COMPRESSION * stored, _SMALL_BYTES):
        raise ValueError(
            f"{what} declares {declared:,} bytes, and the file holds {stored:,}: it is damaged or "
            "nearly all unwritten; save it again, or list its known cells in a table"
        )


def check_archive(archive: zipfile.ZipFile, limit: int) -> None:
    """Refuse a zip file with a member that declares too many bytes."""
    for member in archive.infolist():
        check_bytes(repr(member.filename[:60]), member.file_size, limit)
        check_stored(repr(member.filename[:60]), member.file_size, member.compress_size)


def check_bytes(what: str, size: int, limit: int) -> None:
    """Refuse `size` unpacked bytes above `limit`."""
    if size > limit:
        raise ValueError(f"{what} unpacks to more than the limit of {limit:,} bytes")
