"""Guards for HDF5 files, which may point to other files and declare data that they lack."""

from typing import Any

from inftucker.io.files import limits


def is_own(group: Any, name: str, h5py: Any) -> bool:
    """Whether a member of `group` is no link to elsewhere."""
    return isinstance(group.get(name, getlink=True), h5py.HardLink)


def is_elsewhere(dataset: Any) -> bool:
    """Whether a dataset's bytes are in another file."""
    return bool(dataset.external or dataset.is_virtual)


def check_stored(what: str, dataset: Any, file_size: int) -> None:
    """Refuse a dataset whose declared size the file cannot back."""
    stored = min(dataset.id.get_storage_size(), file_size)
    limits.check_stored(what, (dataset.size or 0) * dataset.dtype.itemsize, stored)
