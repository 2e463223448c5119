"""The estimator: it checks arguments and joins the parts."""

from inftucker.model.estimator import ConvergenceWarning, InfTucker
from inftucker.model.fitted import NotFittedError
from inftucker.model.fold_in import FoldIn

__all__ = ["ConvergenceWarning", "FoldIn", "InfTucker", "NotFittedError"]
