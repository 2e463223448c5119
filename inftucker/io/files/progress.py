"""A progress bar for reading and writing."""

from collections.abc import Iterable
from contextvars import ContextVar
from typing import TypeVar

from tqdm import tqdm

DELAY = 1.0  # seconds, so that quick work shows none
IS_SHOWN = ContextVar("is_shown", default=False)
Item = TypeVar("Item")


def progress(items: Iterable[Item], task: str, unit: str) -> Iterable[Item]:
    """Return the `items`, counted in a bar on standard error if that `IS_SHOWN`."""
    return tqdm(items, task, unit=unit, delay=DELAY, leave=False, disable=not IS_SHOWN.get())
