"""The compiled parts of the models of links, and the choice of the best few scores.

Each takes the number of threads last; callers pass `n_threads()`.
"""

from inftucker._core.best import places as best_places
from inftucker._core.bilinear import Learner
from inftucker._core.bilinear import scores as triple_products
from inftucker._core.paths import N_FEATURES as N_PATH_FEATURES
from inftucker._core.paths import Paths
from inftucker._core.paths import sums as sums_of_members
from inftucker.ops._threads import current as n_threads

__all__ = [
    "N_PATH_FEATURES",
    "Learner",
    "Paths",
    "best_places",
    "n_threads",
    "sums_of_members",
    "triple_products",
]
