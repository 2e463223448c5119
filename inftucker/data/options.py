"""The estimator's arguments in their checked form."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

Bounds = tuple[float | None, float | None]
Auto = Literal["auto"]
AUTO: Auto = "auto"


@dataclass(frozen=True)
class Options:
    """Everything that a fit is told, with modes as numbers."""

    ranks: list[int]
    kernels: list[str]
    gammas: list[float | None]
    basis_sizes: list[int | None]
    dof: float | None  # of the t process; None for the Gaussian process
    l1: float | None
    engine: str
    inference: str
    max_iter: int | None
    tol: float | None
    dtype: np.dtype | None
    scale: int | Auto | None
    warp: str | None
    bounds: Bounds | Auto
    validation: float | Auto
    ordered: tuple[int, ...] | Auto
    shared: tuple[int, ...]
    symmetric: bool
    has_sigma: bool = False  # whether the values came with known errors
    valid: Bounds = (None, None)  # the range that their file declares
