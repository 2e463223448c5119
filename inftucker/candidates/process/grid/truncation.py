"""Keeping only the leading eigenvectors of a large grid's modes, as Xu, Yan and Qi (2012) do.

That is many times faster, and loses nothing where the latent vectors explain the data. Whether
they do shows in the residuals.
"""

import math

import numpy as np

from inftucker.candidates.base import Task
from inftucker.candidates.process.grid.posterior import GridPosterior
from inftucker.likelihoods import Gaussian
from inftucker.ops import _inner

MIN_COST = 5e8  # multiply-adds of one whole Kronecker product
MIN_KEPT, KEPT_PER_RANK = 32, 5
MAX_LEFT = 0.01  # the share of the residuals' variance that the dropped directions may explain


def sizes(task: Task) -> list[int | None] | None:
    """Return the eigenpairs to keep in each mode, or None if truncation is not worth a try."""
    shape, options = task.data.shape, task.options
    is_usual = options.inference == "variational" and not any(options.basis_sizes)
    if not is_usual or not isinstance(task.noise, Gaussian) or task.data.extras:
        return None
    kept = [max(MIN_KEPT, KEPT_PER_RANK * rank) for rank in options.ranks]
    kept_of_long = [count if n >= 3 * count else None for count, n in zip(kept, shape)]
    # Each entity needs many cells, for its own part of the residuals to be seen.
    is_large = math.prod(shape) * min(sum(shape), 3 * min(shape)) >= MIN_COST and len(shape) > 2
    return kept_of_long if is_large and any(kept_of_long) else None


def is_enough(posterior: GridPosterior) -> bool:
    """Whether, in each mode, the residuals' slices are as unrelated as noise is."""
    residuals = np.empty_like(posterior.mean)
    _inner.residual(residuals, posterior.precision, posterior.natural_mean, posterior.mean)
    for k in range(residuals.ndim):
        gram = _inner.mode_gram(residuals, residuals, k)
        spreads = np.sqrt(gram.diagonal()) + 1e-150
        values = np.linalg.eigvalsh(gram / spreads / spreads[:, None])
        # Noise alone has no eigenvalue above this (Marchenko and Pastur 1967).
        edge = np.median(values) * (1 + len(gram) / math.sqrt(residuals.size)) ** 2
        if np.maximum(values - edge, 0).mean() > MAX_LEFT:
            return False
    return True
