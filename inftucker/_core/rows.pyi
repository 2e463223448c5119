from numpy import ndarray

def fill(
    precision: ndarray, missing: ndarray, values: ndarray, variances: ndarray, n_threads: int
) -> ndarray: ...
