"""The compiled operations as the package uses them: few checks, on the current threads."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from inftucker._core import (
    census,
    cp,
    eigen,
    gaps,
    gram,
    intervals,
    kronecker,
    pairs,
    rows,
    simplex,
    sites,
    slices,
    spectrum,
    truncated,
    vectors,
)
from inftucker.ops._threads import current

NO_NEIGHBOUR = census.NO_NEIGHBOUR
OPEN = intervals.OPEN
Chain = kronecker.Chain
Gaps = gaps.Gaps
FibreBlocks = gaps.FibreBlocks
CompiledNoise = tuple[str, np.ndarray, float]
SiteState = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, tuple[np.ndarray, np.ndarray]]


def chain(
    shape: Sequence[int], matrices: Sequence[np.ndarray | None], weighted: bool = False
) -> Chain:
    """Plan a multi-mode product, or a weighted Kronecker multiply, for repeated use."""
    return Chain(shape, matrices, weighted, current())


def product(
    tensor: np.ndarray, matrices: Sequence[np.ndarray | None], out: np.ndarray | None = None
) -> np.ndarray:
    """Return tensor ×ₖ matrices[k], in the tensor's type."""
    cast = [None if m is None else m.astype(tensor.dtype, copy=False) for m in matrices]
    return chain(tensor.shape, cast)(tensor, None, out)


def mode_product(
    tensor: np.ndarray, matrix: np.ndarray, mode: int, out: np.ndarray | None = None
) -> np.ndarray:
    """Return the product of one mode with `matrix`, in the tensor's type."""
    return product(tensor, [matrix if k == mode else None for k in range(tensor.ndim)], out)


def mode_gram(left: np.ndarray, right: np.ndarray, mode: int) -> np.ndarray:
    """Return left₍mode₎ right₍mode₎ᵀ in float64."""
    return gram.mode_gram(left, right, mode, current())


def eigenpairs(matrices: Sequence[np.ndarray]) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return the eigenvalues and eigenvectors of symmetric matrices, which are overwritten."""
    values = eigen.decompose(matrices, current())
    return [(found, matrix.T) for found, matrix in zip(values, matrices)]


class Spectrum:
    """The tensor x = ⊗ factors, never formed. Sums take it times `scale`, and times `cells`."""

    def __init__(self, factors: Sequence[np.ndarray]) -> None:
        self.shape = tuple(map(len, factors))
        # Rows long enough to vectorise, yet enough of them to share among threads.
        longest = max(512, math.isqrt(math.prod(self.shape)))
        self._split = len(factors) - 1
        while self._split > 1 and math.prod(self.shape[self._split :]) < longest // 4:
            self._split -= 1
        self._rows = spectrum.outer(factors[: self._split])
        self._columns = spectrum.outer(factors[self._split :])

    def pair(self, scale: float) -> tuple[np.ndarray, np.ndarray]:
        """Two vectors whose outer product is scale x."""
        return self._rows * scale, self._columns

    def shrinkage(self, scale: float, cells: np.ndarray | None = None) -> tuple[float, float]:
        """The sum of x/(1+x), and its derivative by log(scale)."""
        return spectrum.shrinkage(self.pair(scale), cells, False, current())

    def log_determinant(self, scale: float, cells: np.ndarray | None = None) -> float:
        """The sum of log(1+x)."""
        return spectrum.shrinkage(self.pair(scale), cells, True, current())[0]

    def margins(
        self, scale: float, cells: np.ndarray | None = None, *, shrunk: bool = False
    ) -> list[np.ndarray]:
        """For each mode, x or x/(1+x) summed over the other modes."""
        by_row, by_column = spectrum.margins(self.pair(scale), cells, shrunk, current())
        first, last = self.shape[: self._split], self.shape[self._split :]
        return spectrum.fold(by_row, first) + spectrum.fold(by_column, last)

    def fill(self, scale: float, out: np.ndarray, *, shrunk: bool = False) -> np.ndarray:
        """Write 1/(1+x), or x/(1+x), to `out`."""
        spectrum.fill_filter(self.pair(scale), float(not shrunk), float(shrunk), out, current())
        return out


def add_scaled(out: np.ndarray, x: Spectrum, scale: float, cells: np.ndarray) -> None:
    """Add scale x cells to `out`."""
    spectrum.add_scaled(out, x.pair(scale), cells, current())


def combine(out: np.ndarray, a: float, x: np.ndarray, b: float, y: np.ndarray) -> float:
    """Set out = a x + b y, and return the sum of out²."""
    return vectors.combine(out, a, x, b, y, current())


def rescale(out: np.ndarray, a: float, x: np.ndarray) -> float:
    """Set out = a x, and return the sum of out²."""
    return combine(out, a, x, 0.0, x)


def multiply(out: np.ndarray, x: np.ndarray, weights: np.ndarray) -> float:
    """Set out = weights x, and return the sum of weights x²."""
    return vectors.multiply(out, x, weights, current())


def add_normals(x: np.ndarray, spread: float, rng: np.random.Generator) -> np.ndarray:
    """Add normal noise to each cell of `x`, several times as fast as NumPy draws it."""
    vectors.disturb(x, False, spread, rng.bit_generator.random_raw(), current())
    return x


def times_normals(x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Multiply each cell of `x` by a standard normal number."""
    vectors.disturb(x, True, 1.0, rng.bit_generator.random_raw(), current())
    return x


def normals(shape: Sequence[int], rng: np.random.Generator, dtype: Any = float) -> np.ndarray:
    """Return standard normal numbers."""
    return add_normals(np.zeros(shape, dtype), 1.0, rng)


def residual(
    out: np.ndarray, precision: np.ndarray, natural_mean: np.ndarray, mean: np.ndarray
) -> float:
    """Set out = natural_mean − precision mean, and return the sum of out²/precision."""
    return vectors.residual(out, precision, natural_mean, mean, current())


def accumulate(mean: np.ndarray, squares: np.ndarray, draw: np.ndarray, count: int) -> None:
    """Update a running mean and sum of squared deviations by draw number `count`, from 1."""
    vectors.accumulate(mean, squares, draw, count, current())


def conjugate_gradients(
    operator: Callable[[np.ndarray, np.ndarray], object],
    solution: np.ndarray,
    remainder: np.ndarray,
    preconditioner: np.ndarray,
    work: Sequence[np.ndarray],
    threshold: float,
    limit: int,
) -> bool:
    """Improve a `solution` of (I + A) x = b in place, given its `remainder` b − (I + A) x.

    `operator(x, out)` writes A x, and `work` is two spare arrays. Return whether the
    preconditioned square of the remainder fell to `threshold` within `limit` iterations.
    """
    direction, image = work
    n_threads = current()
    energy = multiply(direction, remainder, preconditioner)
    for _ in range(limit):
        if not energy > threshold:
            break
        operator(direction, image)
        step = energy / vectors.curvature(image, direction, n_threads)
        previous = energy
        energy = vectors.advance(
            solution, remainder, step, direction, image, preconditioner, n_threads
        )
        vectors.redirect(direction, energy / previous, remainder, preconditioner, n_threads)
    return energy <= threshold


def probit_expectation(mean: np.ndarray, y: np.ndarray, offset: float, out: np.ndarray) -> float:
    """Write E[z] − offset for z ~ N(mean + offset, 1) given y; return the sum of log P(y)."""
    return truncated.probit_expectation(mean, y, offset, out, current())


def update_sites(
    noise: CompiledNoise,
    y: np.ndarray,
    state: SiteState,
    damping: float,
    given: np.ndarray | None = None,
) -> tuple[float, np.ndarray]:
    """One expectation-propagation pass; returns the sites' log evidence and its gradient."""
    return sites.update(noise, y, state, given, damping, current())


def cavities(state: SiteState) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of each cell given all the others."""
    mean, variance = np.empty_like(state[0]), np.empty_like(state[0])
    sites.marginals(state, False, mean, variance, current())
    return mean, variance


def posterior_variance(state: SiteState, out: np.ndarray) -> np.ndarray:
    """The variance of each cell given all cells."""
    sites.marginals(state, True, None, out, current())
    return out


def integrate(
    noise: CompiledNoise,
    y: np.ndarray,
    mean: np.ndarray,
    variance: np.ndarray,
    weights: np.ndarray,
    *,
    of_log: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Integrate a likelihood, or its log, against normal distributions; see src_c/sites."""
    y, mean, variance = (np.ascontiguousarray(a, np.float64) for a in (y, mean, variance))
    return sites.integrate(noise, y, mean, variance, weights, of_log, current())


def pair_table(left: np.ndarray, right: np.ndarray, is_radial: bool) -> np.ndarray:
    """Return |u − v|², or u·v + 1, for each row u of `left` and v of `right`."""
    return pairs.table(
        np.ascontiguousarray(left), np.ascontiguousarray(right.T), is_radial, current()
    )


def pull_pairs(
    left: np.ndarray,
    right: np.ndarray,
    is_radial: bool,
    by_matrix: np.ndarray,
    slopes: np.ndarray | None,
) -> tuple[np.ndarray, np.ndarray]:
    """Turn the gradient by a function of `pair_table` into those by `left` and `right`."""
    left, columns = np.ascontiguousarray(left), np.ascontiguousarray(right.T)
    return pairs.pull_back(left, columns, is_radial, by_matrix, slopes, current())


def decay(
    x: np.ndarray,
    rate: float,
    *,
    root: bool,
    linear: float = 0,
    square: float = 0,
    softening: float = 0,
) -> tuple[np.ndarray, np.ndarray]:
    """Return (1 + linear s + square s²) exp(√softening − s), and its derivative by x.

    s is rate x, or with `root` √(rate x + softening).
    """
    return pairs.decay(x, (rate, softening, linear, square, root), current())


def fill_rows(
    precision: np.ndarray, missing: np.ndarray, values: np.ndarray, variances: np.ndarray
) -> np.ndarray:
    """Write the means and variances of the gaps in rows that are N(0, precision⁻¹).

    Return the sum of the gaps' covariance matrices. Neighbours with the same gaps share the work.
    """
    return rows.fill(precision, missing, values, variances, current())


def interval_terms(
    low: np.ndarray, high: np.ndarray, mean: np.ndarray, variance: np.ndarray
) -> np.ndarray:
    """Return (3, n): log P(low < x < high) for a normal x, and its slope and curvature in the mean.

    Where the ends are equal, it is the log density.
    """
    low, high, mean, variance = (
        np.ascontiguousarray(a, float) for a in (low, high, mean, variance)
    )
    return intervals.terms(low, high, mean, variance, current())


def sweep_intervals(
    precision: np.ndarray,
    centres: np.ndarray,
    bounds: tuple[np.ndarray, np.ndarray, np.ndarray],
    values: np.ndarray,
    seed: int,
    alike: bool,
) -> None:
    """Take one Gibbs step in each of the normal rows' `values` that is cut to an interval."""
    intervals.sweep(precision, centres, bounds, values, seed, alike, current())


def cp_sweeps(
    tensor: np.ndarray,
    factors: list[np.ndarray],
    nonnegative: bool,
    count: int,
    fixed: Sequence[int] = (),
    others: np.ndarray | None = None,
) -> tuple[float, np.ndarray]:
    """Improve CP `factors` in place, but for the `fixed` modes'. See src_c/cp/cp.pyx."""
    free = np.array([k not in fixed for k in range(len(factors))])
    return cp.sweeps(tensor, factors, free, others, nonnegative, count)


def neighbour_distances(known: np.ndarray, mode: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each cell's steps along `mode` to the nearer and the farther side's known cell.

    The cell itself does not count. A side with no known cell gives `NO_NEIGHBOUR`.
    """
    before, after = np.empty((2, *known.shape), np.uint16)
    slabs = np.ascontiguousarray(known).reshape(
        math.prod(known.shape[:mode]), known.shape[mode], -1
    )
    census.distances(slabs, before, after, current())
    return np.minimum(before, after), np.maximum(before, after)


def distances_at(
    known: np.ndarray, mode: int, order: np.ndarray, cells: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """The same at some (n, K) `cells`, along an `order`; or None if that would be no quicker."""
    stride, ranks = math.prod(known.shape[mode + 1 :]), np.empty(len(order), np.int64)
    ranks[order] = np.arange(len(order))
    starts = np.ravel_multi_index(tuple(cells.T), known.shape) - cells[:, mode] * stride
    before, after = np.empty((2, len(cells)), np.uint16)
    line, flags = np.ascontiguousarray(order, np.int64), np.ascontiguousarray(known)
    if not census.walk(flags, line, starts, ranks[cells[:, mode]], stride, before, after):
        return None
    return np.minimum(before, after), np.maximum(before, after)


def on_simplex(gram: np.ndarray) -> np.ndarray:
    """Return the w ≥ 0, with a sum of 1, that makes wᵀ `gram` w least."""
    return simplex.weights(np.ascontiguousarray(gram, float))


def slice_sums(
    values: np.ndarray,
    indices: np.ndarray | None,
    mode: int,
    unit: np.ndarray,
    centre: np.ndarray | float = 0.0,
    within: tuple[np.ndarray | float, np.ndarray | float] = (-np.inf, np.inf),
) -> np.ndarray:
    """Return (4, n): each slice's count, and its sums of z, z² and |z|. z is value/unit − centre.

    `values` are an array, or those at (count, K) `indices`. A value counts if it is not NaN, and
    value/unit lies `within` the bounds.
    """
    frames = np.column_stack(np.broadcast_arrays(unit, centre, *within)).astype(float)
    cells = None if indices is None else np.ascontiguousarray(indices, np.int64)
    return slices.sums(np.require(values, float, ["C", "A"]), cells, mode, frames).T
