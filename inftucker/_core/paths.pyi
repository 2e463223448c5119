from numpy import ndarray

N_FEATURES: int

class Paths:
    @property
    def n_chains(self) -> int: ...
    def __init__(
        self,
        starts: ndarray,
        ends: ndarray,
        kinds: ndarray,
        weights: ndarray,
        n_relations: int,
        length: int,
        most_stems: int,
    ) -> None: ...
    def totals(self, n_threads: int) -> ndarray: ...
    def hits(self, facts: ndarray, n_threads: int) -> ndarray: ...
    def features(
        self, cells: ndarray, table: ndarray, from_tail: bool, n_threads: int
    ) -> ndarray: ...
    def add_rows(
        self,
        out: ndarray,
        cells: ndarray,
        table: ndarray,
        weights: ndarray,
        from_tail: bool,
        n_threads: int,
    ) -> None: ...

def sums(
    matrix: ndarray, rows: ndarray, members: ndarray, spans: ndarray, n_threads: int
) -> ndarray: ...
