"""The estimator: it checks arguments and joins the parts."""

from inftucker.model.estimator import ConvergenceWarning, InfTucker
from inftucker.model.fold_in import FoldIn
from inftucker.model.fitted import NotFittedError

__all__ = ["ConvergenceWarning", "FoldIn", "InfTucker", "NotFittedError"]
