from collections.abc import Sequence

from numpy import ndarray

class Learner:
    def __init__(
        self, vectors: ndarray, squares: ndarray, most_facts: int, most_rivals: int, first_free: int
    ) -> None: ...
    def step(
        self,
        facts: ndarray,
        rivals: Sequence[ndarray],
        log_weights: Sequence[ndarray],
        weights: Sequence[float],
        penalty: float,
        rate: float,
        n_threads: int,
    ) -> None: ...

def scores(vectors: ndarray, cells: ndarray, n_threads: int) -> ndarray: ...
