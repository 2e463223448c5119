from numpy import ndarray

def table(left: ndarray, columns: ndarray, is_radial: bool, n_threads: int) -> ndarray: ...
def decay(
    x: ndarray, shape: tuple[float, float, float, float, bool], n_threads: int
) -> tuple[ndarray, ndarray]: ...
def pull_back(
    left: ndarray,
    columns: ndarray,
    is_radial: bool,
    by_matrix: ndarray,
    slopes: ndarray | None,
    n_threads: int,
) -> tuple[ndarray, ndarray]: ...
