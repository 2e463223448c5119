from numpy import ndarray

def step(
    state: tuple[ndarray, ...],
    momentum: float,
    memory: float,
    pace: float,
    count: int,
    n_threads: int,
) -> None: ...
