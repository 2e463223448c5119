"""Infinite Tucker Decomposition: fill the gaps of a multiway array, with error bars."""

from inftucker import ops
from inftucker.data.entries import Entries
from inftucker.likelihoods import Likelihood
from inftucker.model import ConvergenceWarning, FoldIn, InfTucker, NotFittedError
from inftucker.storage import load

__version__ = "0.1.0"
__all__ = [
    "ConvergenceWarning",
    "Entries",
    "FoldIn",
    "InfTucker",
    "Likelihood",
    "NotFittedError",
    "load",
    "ops",
]
