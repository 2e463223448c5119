"""Local kriging of the rows of a table."""

from typing import NamedTuple

import numpy as np

from inftucker._core import kriging
from inftucker.ops._threads import current

N_NEIGHBOURS = 48
NUGGET, FILL_NOISE = 0.03, 0.5  # of the kernel's variance: of every example, and more of a fill
MAX_SEARCHED = 6000  # examples, for each row
_BATCH = 2**14  # rows, between which Ctrl-C is heard


class Examples(NamedTuple):
    """Complete rows, sorted by their `keys`, and which of their `values` `are_fills`."""

    values: np.ndarray
    are_fills: np.ndarray
    keys: np.ndarray

    def krige(
        self,
        rows: np.ndarray,
        weights: np.ndarray,
        wanted: np.ndarray,
        keys: np.ndarray,
        selves: np.ndarray | None = None,
    ) -> np.ndarray:
        """Return the means and the variances of the `wanted` cells of the `rows`, stacked.

        A squared distance adds up the columns by each row's `weights`, which are 0 for its gaps.
        A row searches the examples whose keys are nearest to its own, but for its one of `selves`.
        """
        count, found = len(self.keys), np.zeros((2, *rows.shape), np.float32)
        window = min(count, MAX_SEARCHED)
        firsts = np.clip(np.searchsorted(self.keys, keys) - window // 2, 0, count - window)
        selves = np.full(len(rows), -1) if selves is None else selves
        columns = map(
            np.ascontiguousarray, (self.values.T, self.are_fills.T), (np.float32, np.uint8)
        )
        examples, sizes = [*columns], (window, min(N_NEIGHBOURS, window - 1), NUGGET, FILL_NOISE)
        given = [(rows, "f4"), (weights, "f4"), (wanted, "u1"), (firsts, "q"), (selves, "q")]
        for start in range(0, len(rows), _BATCH):
            own = [np.ascontiguousarray(x[start : start + _BATCH], kind) for x, kind in given]
            found[:, start : start + _BATCH] = kriging.local(*examples, *own, *sizes, current())  # type: ignore[arg-type, call-arg]
        return found
