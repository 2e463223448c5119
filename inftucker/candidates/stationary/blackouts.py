"""Long stretches of a series in which nothing at all was measured, such as the future."""

import numpy as np

from inftucker.candidates.gap_solver import gap_numbers
from inftucker.candidates.stationary.precision import Precision

_LEAST_STEPS = 40  # a shorter one hardly exceeds the solver's own blocks


class Blackouts:
    """The stretches of a tensor's last mode that are all `missing`, padding aside.

    Deep inside one, the gaps are as uncertain as if there were no data. So the prior covariance,
    tapered towards the stretch's ends, is the preconditioner that short blocks cannot be.
    """

    def __init__(self, missing: np.ndarray, n_real: int) -> None:
        is_dark = missing.reshape(-1, missing.shape[-1]).all(axis=0)
        lit, length = np.flatnonzero(~is_dark), missing.shape[-1]
        self.depths = np.zeros(length, int)  # from the nearest step with data; 0 in other gaps
        taper = np.zeros(length, np.float32)
        ends = np.append(lit[1:], lit[:1] + length)  # the transform joins the last to the first
        is_long = ends - lit > _LEAST_STEPS
        for before, after in zip(lit[is_long], ends[is_long]):
            steps = np.arange(before + 1, after)
            if np.count_nonzero(steps % length < n_real) >= _LEAST_STEPS:
                self.depths[steps % length] = np.minimum(steps - before, after - steps)
                taper[steps % length] = np.sin(np.pi * (steps - before) / (after - before))
        self._steps = np.flatnonzero(self.depths)
        if self:
            self._taper, self._members = taper[self._steps], gap_numbers(missing)[..., self._steps]

    def __bool__(self) -> bool:
        return bool(len(self._steps))

    def add(self, precision: Precision, remainder: np.ndarray, out: np.ndarray) -> None:
        """Add that covariance times `remainder` to `out`. Both are vectors on the gaps."""
        tensor = np.zeros(precision.shape, np.float32)
        tensor[..., self._steps] = remainder[self._members] * self._taper
        out[self._members] += precision.solve(tensor)[..., self._steps] * self._taper
