from numpy import ndarray

def step(
    state: ndarray,
    plain: list[tuple[int, int, float, float, float, ndarray]],
    posteriors: list[tuple[int, int, float, float, float, ndarray, ndarray, float, ndarray]],
    settings: tuple[float, float, float, int],
    writes_reach: bool,
    n_threads: int,
) -> float: ...
def mirrored(mean: ndarray, log_spreads: ndarray, seed: int, n_threads: int) -> ndarray: ...
