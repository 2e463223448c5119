"""How a fit did on cells that it set aside."""

from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True, eq=False)
class Validation:
    """A fit's check of itself, on observed cells hidden in the shapes of the real gaps.

    Errors are in the data's units or, if a mode holds different variables, in each variable's
    standard deviations.

    Attributes
    ----------
    rmse : float
    coverage : float
        The share of the values inside their 90% intervals. Each half of the gaps was judged by
        intervals corrected on the other half.
    baselines : dict
        The RMSE of ``"slice means"`` and, if a mode is ordered, of ``"interpolation"``.
    n_gaps : int
        The separate gaps that were hidden. Cells of one gap tend to be right or wrong together.
    indices : (n_cells, K) array
    values, predicted : (n_cells,) arrays
    ranks : (n_cells,) array, or None
        For real values, the share of each predictive distribution that lies below the value.
    """

    rmse: float
    coverage: float
    baselines: dict[str, float]
    n_gaps: int
    indices: np.ndarray = field(repr=False)
    values: np.ndarray = field(repr=False)
    predicted: np.ndarray = field(repr=False)
    ranks: np.ndarray | None = field(default=None, repr=False)

    @property
    def n_cells(self) -> int:
        return len(self.values)
