"""How a fit did in its rehearsals."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Validation:
    """A fit's check of itself, on observed cells that it hid as copies of the real gaps.

    Errors are in the data's units or, if a mode holds different variables, in each variable's
    standard deviations. Each half of the gaps was judged by weights and error bars that were
    learned on the other half.

    Attributes
    ----------
    rmse : float
    coverage : float
        The share of the values inside their 90% intervals.
    baselines : dict
        The RMSE of ``"slice means"`` and, if a mode is ordered, of ``"interpolation"``.
        With a `ranking`, ``"popularity"`` is the MRR of the entities' numbers of links.
    ranking : dict or None
        For binary data with unlisted zeros, where each hidden link's head and tail came among the
        entities that make no listed link: ``"mrr"``, the mean of 1 / rank, and ``"hits@10"``.
    weights : dict
        From the name of each candidate that was tried to its mean share of the fills.
    by_variable : dict or None
        From each variable's label, or position, to its RMSE in its own units and its coverage.
        One that no copy fell on gets the figures of all the variables together, in its own units.
        None if no mode holds different variables.
    unrehearsed : float
        The share of the real gaps that these figures do not speak for.
    wrong_classes : float or None
        In a mixed table, the share of the hidden classes that were filled wrongly. `rmse`,
        `coverage` and `baselines` are then of the numbers, if there are any. In `by_variable`, a
        variable with classes has the root of that share, and how often the true class was among
        the likeliest that together held 90%.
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
    weights: dict[str, float] = field(default_factory=dict)
    by_variable: dict[Any, tuple[float, float]] | None = field(default=None, repr=False)
    unrehearsed: float = 0.0
    wrong_classes: float | None = None
    ranking: dict[str, float] | None = None

    @property
    def n_cells(self) -> int:
        return len(self.values)
