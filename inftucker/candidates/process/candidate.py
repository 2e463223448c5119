"""The tensor process as a candidate, in each of its forms."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from inftucker.candidates import limits
from inftucker.candidates.base import Candidate, Fit, Task
from inftucker.candidates.process import classes, folded
from inftucker.candidates.process.entries import adapter as entries
from inftucker.candidates.process.entries.engine import inducing_counts
from inftucker.candidates.process.grid import engine as grid
from inftucker.candidates.process.grid import low_rank
from inftucker.data.observations import Observations
from inftucker.data.options import AUTO, Options
from inftucker.inference.progress import Progress
from inftucker.likelihoods import Categorical, Gaussian

_FITS: dict[str, Any] = {
    "grid": grid.fit,
    "folded": folded.fit,
    "classes": classes.fit,
    "entries": entries.fit,
}
FORMS = tuple(_FITS)
_PRODUCTS_PER_FIT = 500  # Kronecker products, in the solves of all the steps
_MATRIX_COST = 2e4  # of a fit, for each cell of a mode's covariance matrix
_ENTRIES_COST = 1e10
_ENTRIES_SECONDS, _SECONDS_PER_ENTRY = 0.6, 5e-6
# Of a whole fit on the grid: for each multiply-add of one product; for each pair of a mode's
# entities; and for each triple, where the mode's whole eigenbasis is needed.
_SECONDS_PER_PRODUCT, _SECONDS_PER_PAIR, _SECONDS_PER_TRIPLE = 7.5e-9, 1.5e-6, 2e-8
_EASY_FILL, _MOST_EFFORT = 0.4, 6  # an emptier grid takes more iterations, up to so many times
_EVEN_SLICE_CELLS = 16


@dataclass(frozen=True)
class Process(Candidate):
    """`form` is one of `FORMS`. Its `options` leave no kernel, inference or type open."""

    form: str
    options: Options = field(hash=False)

    @classmethod
    def of(cls, form: str, task: Task) -> "Process":
        """Return the process with the defaults that suit this form and the task."""
        options, noise = task.options, task.noise
        is_discrete = noise.is_binary or form == "classes"
        if is_discrete:
            kernel, gamma = ("rbf", 0.25) if form == "entries" else ("matern32", 0.5)
        elif form != "entries":
            kernel, gamma = "matern52+linear", 0.25
        else:
            kernel, gamma = "rbf" if task.fill < limits.MIN_GRID_FILL else "rbf+linear", 0.25
        inference = options.inference
        if inference == AUTO:
            is_sharp = is_discrete and form != "entries" and _evenly_seen(task.data)
            is_sharp &= len(task.data.shape) > 2  # an entity of a matrix has few cells
            inference = "map" if options.l1 is not None or is_sharp else "variational"
        is_exact = inference == "em" or (inference == "map" and isinstance(noise, Gaussian))
        settled = replace(
            options,
            kernels=[kernel if own == AUTO else own for own in options.kernels],
            gammas=[own or gamma for own in options.gammas],
            inference=inference,
            dtype=options.dtype or np.dtype(np.float64 if is_exact else np.float32),
        )
        return cls(form, settled)

    def name(self, task: Task) -> str:
        return self.form

    def obstacle(self, task: Task) -> str | None:
        if self.form == "entries":
            return None
        if self.form == "folded":
            if not task.findings.period:
                return "the lack of a long mode with a season"
            if not self.options.ranks[task.findings.long_modes[0]]:
                return "a rank of 0"
        return limits.obstacle_to_grid(task, self._grid_shape(task))

    def cost(self, task: Task) -> float:
        if self.form == "entries":
            return _ENTRIES_COST
        shape = self._grid_shape(task)
        products = _PRODUCTS_PER_FIT * math.prod(shape) * sum(shape)
        return products + _MATRIX_COST * sum(n * n for n in shape)

    def seconds(self, task: Task) -> float:
        """Return about how long a fit takes on two cores, as bench/sweep.py measures it."""
        if self.form == "entries":
            return _ENTRIES_SECONDS + _SECONDS_PER_ENTRY * task.fill * task.data.size
        shape = self._grid_shape(task)
        size, fill = math.prod(shape), 1 if task.data.zero_weight else task.fill
        effort = min(max(_EASY_FILL / max(fill, 1e-9), 1), _MOST_EFFORT)
        total = _SECONDS_PER_PRODUCT * effort * size * sum(shape)
        for n in shape:
            is_low_rank = low_rank.suits(n, size // n) and fill * size / n >= _EVEN_SLICE_CELLS
            total += _SECONDS_PER_PAIR * n**2 + _SECONDS_PER_TRIPLE * n**3 * (not is_low_rank)
        return total

    def require_memory(self, task: Task) -> None:
        """Refuse a fit that cannot fit in memory."""
        shape, options = task.data.shape, self.options
        assert options.dtype is not None
        if self.form == "entries":
            counts = inducing_counts(shape, options.basis_sizes)
            limits.require_factors(shape, options.ranks, counts)
        else:
            limits.require_grid(self._grid_shape(task), options.dtype.itemsize)

    def fit(
        self, task: Task, rng: np.random.Generator, progress: Progress, earlier: Any = None
    ) -> Fit:
        has_company = (task.is_draft or earlier is not None) and not limits.obstacle_to_plain(task)
        settled = replace(task, options=self.options, has_company=has_company)
        return _FITS[self.form](settled, rng, progress, earlier)

    def _grid_shape(self, task: Task) -> tuple[int, ...]:
        if self.form == "folded":
            return folded.shape_of(task)
        if isinstance(task.noise, Categorical):
            return (*task.data.shape, len(task.noise.classes))
        return task.data.shape


def _evenly_seen(data: Observations) -> bool:
    """Whether few entities have far fewer cells than is usual, as some do in half a network.

    One best latent vector for such an entity would be overconfident.
    """
    for k in range(len(data.shape)) if not data.zero_weight else ():
        counts = data.totals(k, ~np.isnan(data.cells[0]))
        if np.mean(counts[counts > 0] < counts.mean() / 3) > 0.1:
            return False
    return True
