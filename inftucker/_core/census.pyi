from numpy import ndarray

NO_NEIGHBOUR: int

def distances(known: ndarray, before: ndarray, after: ndarray, n_threads: int) -> None: ...
def walk(
    known: ndarray,
    order: ndarray,
    starts: ndarray,
    ranks: ndarray,
    stride: int,
    before: ndarray,
    after: ndarray,
) -> bool: ...
