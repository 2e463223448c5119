"""The gaps of a Gaussian tensor whose precision matrix Q is quick to multiply by.

Given the observed cells y, the gaps have the precision Q_gg, and their mean x solves
Q_gg x = −Q_go y. Conjugate gradients find it. They are slow where the gaps of a fibre are closely
tied, so the inverses of those fibres' blocks of Q_gg precondition them.
"""

from collections.abc import Sequence
from copy import copy
from typing import Any, Protocol

import numpy as np

from inftucker.ops import _inner
from inftucker.ops._threads import current

_PROBE, _BLOCK = 4, 16
_LONG_BLOCK = 32
_LONG_PAYS = 1.0  # nats of ties per gap, from which longer blocks repay their cost
_LEAST_TIES = 0.25  # of the best mode's, for another mode's blocks to be worth applying
_PLAIN_ITERATIONS = 5  # after which a solve is worth the blocks
_ITERATIONS_PER_BUILD = 60  # after which old blocks are likely to cost more than new ones

Cuts = dict[int, int]  # from each mode that has blocks to the most gaps in one


class Precision(Protocol):
    """Q, for tensors of one shape and type."""

    def multiply(self, tensor: np.ndarray, out: np.ndarray) -> object:
        """Write Q `tensor` to `out`."""

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Return a normal tensor whose covariance is Q."""

    def diagonal(self) -> np.ndarray:
        """Return Q's diagonal, as a tensor."""

    def fibres(self, mode: int) -> tuple[np.ndarray, np.ndarray | None]:
        """Return Q within each fibre along `mode`, as `FibreBlocks.invert` takes it."""


class Aid(Protocol):
    """A further term of the preconditioner, for gaps that are too large for blocks."""

    def add(self, precision: Any, remainder: np.ndarray, out: np.ndarray) -> None:
        """Add the term times `remainder` to `out`. Both are vectors on the gaps."""


class GapSolver:
    """Solves on the True cells of `mask`. The preconditioner outlives small changes of Q.

    A solver for much the same gaps and Q can lend its `cuts`, which saves the search for them.
    """

    def __init__(
        self, mask: np.ndarray, dtype: np.dtype, cuts: Cuts | None = None, aids: Sequence[Aid] = ()
    ) -> None:
        self.cuts, self._aids = cuts, aids
        self.gaps = _inner.Gaps(mask)
        self._spread, self._image = np.zeros(mask.shape, dtype), np.empty(mask.shape, dtype)
        self._vectors = np.empty((4, self.gaps.count), dtype)
        self._variances = np.empty(self.gaps.count, dtype)
        self._inverse_diagonal: np.ndarray | None = None
        self._blocks: dict[int, _inner.FibreBlocks] = {}
        self._age = 0.0  # in iterations, of the preconditioner

    def twin(self) -> "GapSolver":
        """Return a solver for another thread. It shares the blocks, and so never renews them."""
        twin = copy(self)
        twin._spread, twin._image = np.zeros_like(self._spread), np.empty_like(self._image)
        twin._vectors, twin._age = np.empty_like(self._vectors), -np.inf
        return twin

    def expire(self) -> None:
        """Say that Q has changed much, so that the next solve makes its preconditioner anew."""
        self._age = _ITERATIONS_PER_BUILD + 1

    def gather(self, tensor: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """Return a tensor's values in the gaps."""
        out = np.empty_like(self._vectors[0]) if out is None else out
        self.gaps.gather(tensor, out, current())
        return out

    def scatter(self, values: np.ndarray, tensor: np.ndarray) -> np.ndarray:
        """Put `values` in the gaps of `tensor`, and return it."""
        self.gaps.scatter(values, tensor, current())
        return tensor

    def fill(
        self,
        precision: Precision,
        tensor: np.ndarray,
        threshold: float,
        limit: int,
        rng: np.random.Generator | None = None,
    ) -> bool:
        """Move the gaps of `tensor` to their mean or, given `rng`, to a draw.

        Return whether the squared error, in posterior variances, fell to about `threshold` within
        `limit` iterations.
        """
        if not self.gaps.count:
            return True
        precision.multiply(tensor, self._image)
        if rng is not None:
            _inner.combine(self._image, 1.0, self._image, 1.0, precision.draw(rng))
        solution = self.gather(tensor)
        converged = self._iterate(precision, solution, self._image, threshold, limit)
        self.scatter(solution, tensor)
        return converged

    def draw_error(
        self, precision: Precision, noise: np.ndarray, threshold: float, limit: int
    ) -> np.ndarray:
        """Return a draw of the gaps less their mean, given `noise` of covariance Q."""
        error = np.zeros_like(self._vectors[0])
        if self.gaps.count:
            self._iterate(precision, error, noise, threshold, limit)
        return error

    def variances(self, precision: Precision, least_ties: float = 0) -> np.ndarray:
        """Return each gap's variance were all gaps outside its block known: a lower bound.

        Blocks made for this serve later solves, unless their ties per gap are below `least_ties`.
        """
        self._build(precision, True, least_ties)
        return self._variances

    def _iterate(
        self,
        precision: Precision,
        solution: np.ndarray,
        excess: np.ndarray,
        threshold: float,
        limit: int,
    ) -> bool:
        """Conjugate gradients, from a `solution` that overshoots the right side by `excess`."""
        remainder, direction, image, eased = self._vectors
        self.gather(excess, remainder)
        is_bare = self._inverse_diagonal is None and not self._blocks
        if is_bare or self._age > _ITERATIONS_PER_BUILD:
            self._build(precision, bool(self._blocks))
        energy, is_fresh = self._ease(precision, remainder, eased), True
        for count in range(limit):
            if not energy > threshold:
                break
            if count == _PLAIN_ITERATIONS and not self._blocks:
                self._build(precision, True)
                energy, is_fresh = self._ease(precision, remainder, eased), True
            if is_fresh:
                direction[:], is_fresh = eased, False
            precision.multiply(self.scatter(direction, self._spread), self._image)
            curvature = float(direction @ self.gather(self._image, image))
            if not curvature > 0:  # rounding is all that is left
                break
            _inner.combine(solution, 1.0, solution, -energy / curvature, direction)
            _inner.combine(remainder, 1.0, remainder, -energy / curvature, image)
            previous, energy = energy, self._ease(precision, remainder, eased)
            _inner.combine(direction, 1.0, eased, energy / previous, direction)
            self._age += 1
        return energy <= threshold

    def _ease(self, precision: Precision, remainder: np.ndarray, out: np.ndarray) -> float:
        """Apply the preconditioner, and return the remainder's square under it."""
        if not self._blocks:
            assert self._inverse_diagonal is not None
            _inner.multiply(out, remainder, self._inverse_diagonal)
        for number, blocks in enumerate(self._blocks.values()):
            blocks.apply(remainder, out, number > 0, current())
        if len(self._blocks) > 1:
            _inner.rescale(out, 1 / len(self._blocks), out)
        for aid in self._aids:
            aid.add(precision, remainder, out)
        return float(remainder @ out)

    def _build(self, precision: Precision, with_blocks: bool, least_ties: float = 0) -> None:
        self._age = 0
        if not with_blocks:
            self._inverse_diagonal = 1 / self.gather(precision.diagonal())
            return
        self._variances[:] = 0
        if self.cuts and not self._blocks:
            self._blocks = {k: _inner.FibreBlocks(self.gaps, k, n) for k, n in self.cuts.items()}
        for mode, blocks in self._blocks.items():
            self._invert(blocks, precision.fibres(mode))
        self._blocks = self._blocks or self._best_blocks(precision, least_ties)

    def _invert(
        self, blocks: _inner.FibreBlocks, fibres: tuple[np.ndarray, np.ndarray | None]
    ) -> float:
        ties = blocks.invert(*fibres, self._vectors[2], current())
        np.maximum(self._variances, self._vectors[2], out=self._variances)
        return ties

    def _best_blocks(self, precision: Precision, least: float) -> dict[int, _inner.FibreBlocks]:
        """Return the inverted blocks of the modes along which the gaps are most closely tied."""
        found, ties, sizes = {}, {}, {}
        for mode, length in enumerate(self.gaps.shape):
            fibres = precision.fibres(mode)
            if least:  # small blocks show weak ties at a fraction of the memory
                ties[mode] = self._invert(_inner.FibreBlocks(self.gaps, mode, _PROBE), fibres)
                if ties[mode] * (_BLOCK - 1) / (_PROBE - 1) < least * self.gaps.count:
                    continue
            for longest in (_BLOCK, _LONG_BLOCK):
                found[mode], sizes[mode] = _inner.FibreBlocks(self.gaps, mode, longest), longest
                ties[mode] = self._invert(found[mode], fibres)
                if length <= longest or ties[mode] < _LONG_PAYS * self.gaps.count:
                    break
            if least and ties[mode] < least * self.gaps.count:
                del found[mode]
        best = max(ties, key=ties.__getitem__)
        self.cuts = {k: sizes[k] for k in found if k == best or ties[k] > _LEAST_TIES * ties[best]}
        return {k: found[k] for k in self.cuts}


def gap_numbers(mask: np.ndarray) -> np.ndarray:
    """Return each gap's place in a vector on the gaps, and −1 for other cells."""
    return np.where(mask, np.cumsum(mask).reshape(mask.shape) - 1, -1)
