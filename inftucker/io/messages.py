"""Wording shared by the readers' errors."""

import contextlib
from collections.abc import Collection, Iterable, Iterator


def option(name: str) -> str:
    """An option of `read_tensor`, spelled for both the command line and Python."""
    return f"--{name.replace('_', '-')} ({name}= in Python)"


def quoted(text: object) -> str:
    """Text from a file, short and safe to print."""
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listing(items: Iterable[str], most: int = 20) -> str:
    """The first few `items`, joined by commas."""
    items = list(items)
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


def unused(name: str, taken: Collection[str]) -> str:
    """`name`, with underscores added until it is not `taken`."""
    return unused(name + "_", taken) if name in taken else name


def ask_unlisted() -> ValueError:
    """The error for a list of cells that leaves the others undefined."""
    return ValueError(
        "the file lists only some cells: say whether the others are 'missing' or 'zero' "
        f"with {option('unlisted')}"
    )


@contextlib.contextmanager
def naming(path: object) -> Iterator[None]:
    """Start the message of any ValueError with `path`."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error.__cause__


@contextlib.contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Turn whatever another library's parser raises on a bad file into one ValueError."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        cause = str(error).partition("\n")[0][:120] or type(error).__name__
        raise ValueError(f"damaged, cut short or not {kind} ({cause})") from error
