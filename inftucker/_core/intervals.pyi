from numpy import ndarray

OPEN: float

def terms(
    low: ndarray, high: ndarray, mean: ndarray, variance: ndarray, n_threads: int
) -> ndarray: ...
def sweep(
    precision: ndarray,
    centres: ndarray,
    bounds: tuple[ndarray, ndarray, ndarray],
    values: ndarray,
    seed: int,
    alike: bool,
    n_threads: int,
) -> None: ...
