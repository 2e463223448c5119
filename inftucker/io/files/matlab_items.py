"""A variable of a .mat file, whichever version holds it."""

from collections.abc import Callable
from typing import Any, NamedTuple

from inftucker.io.files.candidates import Variable

KIND = "a MATLAB file"
REAL_CLASSES = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
MOST_ELEMENTS = 20_000  # that are looked at in structs and cell arrays


class Item(NamedTuple):
    """`load` gives an array, with a string for each row of text.

    `parts` gives what a struct, object or cell array holds, by subscripts such as ".X" or "{2}".
    """

    variable: Variable
    load: Callable[[], Any]
    parts: Callable[[], dict[str, "Item"]] = dict
