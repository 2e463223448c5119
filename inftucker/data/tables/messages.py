"""Wording shared by the readers' errors."""

import contextlib
from collections.abc import Iterable, Iterator


def option(name: str) -> str:
    """An option of `read_tensor`, spelled for both the command line and Python."""
    return f"--{name} ({name}= in Python)"


def quoted(text: object) -> str:
    """Text from a file, short and safe to print."""
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listing(items: Iterable[str]) -> str:
    """The first few `items`, joined by commas."""
    items = list(items)
    rest = f" and {len(items) - 20} more" if len(items) > 20 else ""
    return ", ".join(items[:20]) + rest


def ask_unlisted() -> ValueError:
    """The error for a list of cells that leaves the others undefined."""
    return ValueError(
        "the file lists only some cells: say whether the others are 'missing' or 'zero' "
        f"with {option('unlisted')}"
    )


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
