"""A preconditioner for the fibres of a tensor that are all gaps."""

import numpy as np

from inftucker.candidates.gap_solver import gap_numbers
from inftucker.candidates.process.grid.precision import KroneckerPrecision
from inftucker.ops import _inner
from inftucker.ops._threads import current

_LEAST_LENGTH = 33  # a shorter fibre fits in one of the solver's own blocks
_BLOCK = 16
_LIFE = 8  # changes of Q that the inverses outlive
_LEAST_SLACK = 6.0  # of a fibre's loosest direction beside its usual one, for this to be needed
_LEAST_SHARE = 0.03  # of the gaps
_LEAST_TIES = 0.2  # of the best mode's


class EmptyFibres:
    """Those along one `mode`.

    What all the cells of such a fibre have in common is by far its least certain part. Blocks of a
    few dozen cells cannot see it, and a solve with them alone ends long before it has found it.
    In the mode's eigenbasis the same fibres are empty, but their directions are independent. So
    there, blocks along the other modes see all that ties them.
    """

    def __init__(self, mask: np.ndarray, mode: int, is_empty: np.ndarray, dtype: np.dtype) -> None:
        self.mode, self._is_empty = mode, is_empty
        members = np.moveaxis(gap_numbers(mask), mode, -1)[is_empty]
        self._entities = members[0] >= 0  # the others are neither known nor solved for
        self._members = np.ascontiguousarray(members[:, self._entities])
        self._eased, self._variances = np.zeros((2, *members.shape), dtype)
        self._blocks: dict[int, _inner.FibreBlocks] = {}
        self._latest: KroneckerPrecision | None = None
        self._n_changes = 0

    @classmethod
    def of(cls, mask: np.ndarray, known: np.ndarray, dtype: np.dtype) -> list["EmptyFibres"]:
        """Return, mode by mode, the fibres that have gaps of `mask` and no `known` cell."""
        modes = [k for k, n in enumerate(mask.shape) if n >= _LEAST_LENGTH and mask.ndim > 2]
        found = {k: np.asarray(mask.any(axis=k) & ~known.any(axis=k)) for k in modes}
        least = _LEAST_SHARE * mask.mean()
        return [cls(mask, k, empty, dtype) for k, empty in found.items() if empty.mean() > least]

    def _invert(self, precision: KroneckerPrecision) -> None:
        if not self._blocks and self._is_slack(precision):
            # With the directions last, a vector on these gaps has a row per fibre.
            gaps = _inner.Gaps(np.repeat(self._is_empty[..., None], self._eased.shape[1], -1))
            others = [k for k in range(len(precision.bases)) if k != self.mode]
            self._blocks = {k: _inner.FibreBlocks(gaps, j, _BLOCK) for j, k in enumerate(others)}
        self._basis, self._variances[:], ties = precision.bases[self.mode][self._entities], 0, {}
        for k, blocks in self._blocks.items():
            ties[k] = blocks.invert(*precision.fibres(k, self.mode), self._eased, current())
            np.maximum(self._variances, self._eased, out=self._variances)
        ranked = sorted(ties, key=ties.__getitem__)
        for k in ranked[:-1]:
            if ties[k] <= _LEAST_TIES * ties[ranked[-1]]:
                del self._blocks[k]

    def _is_slack(self, precision: KroneckerPrecision) -> bool:
        stiffness = precision.fibres(self.mode)[0][self._is_empty]
        return bool(np.mean(stiffness.mean(axis=1) > _LEAST_SLACK * stiffness.min(axis=1)) > 0.25)

    def add(self, precision: KroneckerPrecision, remainder: np.ndarray, out: np.ndarray) -> None:
        """Add the inverses times `remainder` to `out`. Both are vectors on the tensor's gaps."""
        if precision is not self._latest:
            if self._n_changes % _LIFE == 0:
                self._invert(precision)
            self._latest, self._n_changes = precision, self._n_changes + 1
        if self._blocks:
            turned = _inner.mode_product(remainder.take(self._members), self._basis.T, 1)
            for number, blocks in enumerate(self._blocks.values()):
                blocks.apply(turned, self._eased, number > 0, current())
            back = self._basis / len(self._blocks)
            out[self._members] += _inner.mode_product(self._eased, back, 1)

    def raise_variances(self, precision: KroneckerPrecision, variances: np.ndarray) -> None:
        """Raise the gaps' `variances` to what the blocks prove."""
        self._invert(precision)
        own = self._variances @ np.square(self._basis).T
        variances[self._members] = np.maximum(variances[self._members], own)
