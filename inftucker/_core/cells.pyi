from collections.abc import Callable
from typing import TypeAlias

from numpy import ndarray

_Profile: TypeAlias = tuple[float, ...] | Callable[[ndarray], tuple[ndarray, ndarray | None]] | None

class Cells:
    def __init__(
        self,
        modes: list[tuple[list[tuple[bool, _Profile]], ndarray, list[ndarray]]],
        indices: ndarray,
        amplitude: float,
        jitter: float,
        keeps_partials: bool,
        n_threads: int,
    ) -> None: ...
    def moments(self, core: ndarray) -> ndarray: ...
    def gradients(
        self, by_mean: ndarray, by_variance: ndarray
    ) -> tuple[float, float, ndarray, list[list[ndarray]]]: ...

def normal_loss(
    y: ndarray, mean: ndarray, variance: ndarray, weights: ndarray, log_sd: float
) -> tuple[float, ndarray, ndarray, float]: ...
