"""The estimator: it checks arguments and joins the parts."""

from inftucker.model.estimator import ConvergenceWarning, InfTucker

__all__ = ["ConvergenceWarning", "InfTucker"]
