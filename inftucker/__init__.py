"""Infinite Tucker Decomposition: fill the gaps of a multiway array, with error bars."""

from inftucker import ops, plot
from inftucker.analysis.pooling import pool
from inftucker.data.entries import Entries
from inftucker.data.example import load_il2
from inftucker.data.tensor_data import TensorData
from inftucker.io.files import read_tensor
from inftucker.likelihoods import Likelihood
from inftucker.model import ConvergenceWarning, InfTucker
from inftucker.model.evaluation.selection import cross_validate, select
from inftucker.model.loading import load
from inftucker.results import FoldIn, NotFittedError
from inftucker.version import __version__ as __version__

__all__ = [
    "ConvergenceWarning",
    "Entries",
    "FoldIn",
    "InfTucker",
    "Likelihood",
    "NotFittedError",
    "TensorData",
    "cross_validate",
    "load",
    "load_il2",
    "ops",
    "plot",
    "pool",
    "read_tensor",
    "select",
]
