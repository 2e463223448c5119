"""All that can be asked of a finished fit. Plots and reports read this, and not the estimator."""

from inftucker.results.attributes import NotFittedError
from inftucker.results.fold_in import FoldIn
from inftucker.results.methods import Results

__all__ = ["FoldIn", "NotFittedError", "Results"]
