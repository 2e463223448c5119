from collections.abc import Sequence

from numpy import ndarray

MODE_LIMIT: int

class Chain:
    def __init__(
        self,
        shape: Sequence[int],
        matrices: Sequence[ndarray | None],
        weighted: bool,
        n_threads: int,
    ) -> None: ...
    def __call__(
        self, tensor: ndarray, weights: ndarray | None = None, out: ndarray | None = None
    ) -> ndarray: ...

def weighted_if_ready(
    tensor: object, bases: object, weights: object, n_threads: int
) -> ndarray | None: ...
