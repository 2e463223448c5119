from numpy import ndarray

def moments(
    mean: ndarray, y: ndarray, out_mean: ndarray, out_variance: ndarray, n_threads: int
) -> bool: ...
def probit_expectation(
    mean: ndarray, y: ndarray, offset: float, out: ndarray, n_threads: int
) -> float: ...
