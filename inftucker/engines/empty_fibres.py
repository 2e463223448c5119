"""Exact inverses of a precision matrix on the fibres that are all gaps."""

import numpy as np

_LEAST_LENGTH = 8  # a shorter fibre has little in it that small blocks would miss


class EmptyFibres:
    """Those along one `mode`. On each, Q is V diag(d) Vᵀ, and so its inverse is V diag(1/d) Vᵀ.

    What all the cells of such a fibre have in common is by far its least certain part. Blocks of a
    few dozen gaps cannot see it, and a solve with them alone ends long before it has found it.
    """

    def __init__(self, mask: np.ndarray, mode: int, is_empty: np.ndarray) -> None:
        self.mode, self._is_empty = mode, is_empty
        members = np.moveaxis(gap_numbers(mask), mode, -1)[is_empty]
        self._entities = members[0] >= 0  # the others are neither known nor solved for
        self._members = np.ascontiguousarray(members[:, self._entities])

    @classmethod
    def of(cls, mask: np.ndarray, known: np.ndarray, n_modes: int) -> list["EmptyFibres"]:
        """Return those of the first `n_modes` modes: gaps of `mask`, with no `known` cell."""
        modes = [k for k in range(n_modes) if mask.shape[k] >= _LEAST_LENGTH]
        found = {k: np.asarray(mask.any(axis=k) & ~known.any(axis=k)) for k in modes}
        return [cls(mask, k, is_empty) for k, is_empty in found.items() if is_empty.any()]

    def invert(self, table: np.ndarray, basis: np.ndarray | None) -> None:
        """Take each fibre's d, and V."""
        assert basis is not None
        self._basis = basis[self._entities]
        self._gains = 1 / np.maximum(table[self._is_empty], 1e-7 * table.max())

    def add(self, remainder: np.ndarray, out: np.ndarray) -> None:
        """Add the inverses times `remainder` to `out`. Both are vectors on the gaps."""
        out[self._members] += (remainder[self._members] @ self._basis * self._gains) @ self._basis.T

    def raise_variances(self, variances: np.ndarray) -> None:
        """Raise the gaps' `variances` to those that they have given all other fibres."""
        own = self._gains @ np.square(self._basis).T
        variances[self._members] = np.maximum(variances[self._members], own)


def gap_numbers(mask: np.ndarray) -> np.ndarray:
    """Return each gap's place in a vector on the gaps, and −1 for other cells."""
    return np.where(mask, np.cumsum(mask).reshape(mask.shape) - 1, -1)
