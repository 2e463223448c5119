from numpy import ndarray

_Model = tuple[str, ndarray, float]
_State = tuple[ndarray, ndarray, ndarray, ndarray, tuple[ndarray, ndarray]]

KINDS: dict[str, int]

def update(
    model: _Model, y: ndarray, state: _State, given: ndarray | None, damping: float, n_threads: int
) -> tuple[float, ndarray]: ...
def marginals(
    state: _State, posterior: bool, out_mean: ndarray | None, out_variance: ndarray, n_threads: int
) -> None: ...
def integrate(
    model: _Model,
    y: ndarray,
    mean: ndarray,
    variance: ndarray,
    weights: ndarray,
    of_log: bool,
    n_threads: int,
) -> tuple[ndarray, ndarray]: ...
