import numpy as np

def local(
    values: np.ndarray,
    are_fills: np.ndarray,
    rows: np.ndarray,
    weights: np.ndarray,
    wanted: np.ndarray,
    firsts: np.ndarray,
    selves: np.ndarray,
    window: int,
    n_near: int,
    nugget: float,
    fill_noise: float,
    n_threads: int,
) -> tuple[np.ndarray, np.ndarray]: ...
