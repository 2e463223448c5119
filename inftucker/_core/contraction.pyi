from collections.abc import Sequence

from numpy import ndarray

class Cells:
    def __init__(
        self,
        slabs: ndarray,
        slab_of: ndarray,
        features: Sequence[ndarray],
        entity_of: Sequence[ndarray],
        n_threads: int,
    ) -> None: ...
    def values(self) -> ndarray: ...
    def gradients(self, pull: ndarray) -> tuple[ndarray, list[ndarray]]: ...
