from collections.abc import Sequence

from numpy import ndarray

def owners(indices: ndarray, split: int, count: int) -> ndarray: ...
def key_table(indices: ndarray) -> tuple[ndarray, int]: ...
def alias_table(weights: ndarray, count: int) -> ndarray: ...
def sketch(
    indices: ndarray, values: ndarray, mode: int, length: int, width: int
) -> tuple[ndarray, ndarray]: ...
def draw(
    listed: tuple[ndarray, ndarray],
    n_drawn: int,
    zeros: tuple[int, int, float, ndarray, Sequence[ndarray], int, int, int] | None,
    seed: int,
    n_threads: int,
) -> tuple[ndarray, ndarray, ndarray, ndarray]: ...
