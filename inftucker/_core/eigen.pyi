from collections.abc import Sequence

from numpy import ndarray

def decompose(matrices: Sequence[ndarray], n_threads: int) -> list[ndarray]: ...
