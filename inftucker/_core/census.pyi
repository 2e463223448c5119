from numpy import ndarray

NO_NEIGHBOUR: int

def distances(known: ndarray, before: ndarray, after: ndarray, n_threads: int) -> None: ...
