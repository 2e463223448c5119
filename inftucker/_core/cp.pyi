from numpy import ndarray

def sweeps(
    tensor: ndarray,
    factors: list[ndarray],
    free: ndarray,
    others: ndarray | None,
    nonnegative: bool,
    count: int,
) -> tuple[float, ndarray]: ...
