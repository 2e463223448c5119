from numpy import ndarray

def forward(
    between: ndarray, whitener: ndarray, spread: ndarray, n_threads: int
) -> tuple[ndarray, ndarray]: ...
def backward(
    features: ndarray,
    transposed_whitener: ndarray,
    spread: ndarray,
    by_features: ndarray,
    by_norms: ndarray,
    n_threads: int,
) -> ndarray: ...
