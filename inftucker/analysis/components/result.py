"""What `InfTucker.components` returns."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from inftucker.analysis.components import ranks
from inftucker.analysis.components.ranks import Evidence
from inftucker.io.extras import require
from inftucker.io.labels.record import Labels
from inftucker.io.messages import unused


class Scores(NamedTuple):
    """New samples on fitted components, on the scale of the samples' factor.

    `scores`, `lower` and `upper` are (n, rank). `residuals` has each sample's root mean square
    misfit in its observed cells: one far above the fitted samples' holds something new.
    """

    scores: Any
    lower: Any
    upper: Any
    residuals: Any


@dataclass(frozen=True, eq=False, repr=False)
class Components:
    """The tensor as a sum of components: each is a weight times one column of every mode's factor.

    Attributes
    ----------
    rank : int
    weights : (rank,) array
        In the data's units.
    explained : (rank,) array
        Each one's share of the sum of squares of the model's mean, the largest first.
    factors, lower, upper : list with an (n, rank) array for each mode
        The columns have length 1, and `lower` and `upper` are their bands at `level`. They are
        dataframes or ``DataArray``s if the data were.
    nonnegative : bool
    is_trilinear : bool
        False if the components are only a rough summary. `warnings` then says why.
    evidence : list of named tuples
        For each rank that was tried: `rank`, `explained`, `signal`, `core_consistency`, `halves`
        and `stability`.
    samples : int
        The mode of the samples.
    leverage, residuals : (n,) arrays or series
        Each sample's pull on the components, from 0 to 1, and its root mean square misfit. A
        sample that was excluded has no pull.
    influential : list
        The samples that bend the components.
    warnings : list of str
    """

    weights: np.ndarray
    explained: np.ndarray
    factors: list[Any]
    lower: list[Any]
    upper: list[Any]
    level: float
    nonnegative: bool
    is_trilinear: bool
    evidence: list[Evidence]
    samples: int
    leverage: Any
    residuals: Any
    influential: list[Any]
    warnings: list[str]
    _labels: Labels
    _coordinates: Sequence[np.ndarray | None]  # of each mode, if it is ordered
    _project: Callable[[Any], Scores] | None = field(default=None)

    @property
    def rank(self) -> int:
        return len(self.weights)

    @property
    def mode_names(self) -> tuple[str, ...]:
        return self._labels.mode_names

    def project(self, slices: Any) -> Scores:
        """Return the scores of new samples, without a refit.

        `slices` is what `InfTucker.fold_in` takes for the mode of the samples. It may have gaps.
        """
        assert self._project is not None
        return self._project(slices)

    def to_tensorly(self) -> Any:
        """Return a ``CPTensor`` of TensorLy."""
        tensorly = require("tensorly", "tensorly")
        factors = [tensorly.tensor(np.array(factor)) for factor in self.factors]
        return tensorly.cp_tensor.CPTensor((tensorly.tensor(self.weights), factors))

    def summary(self) -> str:
        """Return the components' shares, the evidence for their number, and any warnings."""
        return _summary(self, [f"They explain {_shares(self.explained)}."])

    def __repr__(self) -> str:
        return f"Components(rank={self.rank}, explained={self.explained.sum():.2%})"


class CoupledComponents(Mapping[str, Components]):
    """From each block's name to its `Components`, which all have the same samples' factor.

    Attributes
    ----------
    rank : int
    scores : (n, rank) array
        That factor, with the samples in the order of the first block.
    weights, explained, factors, lower, upper : dict
        Each block's. A component that explains nothing in a block belongs to the others.
    evidence, warnings, is_trilinear, influential
        As in `Components`, for the blocks together.
    """

    def __init__(self, blocks: Mapping[str, Components]) -> None:
        self._blocks, first = dict(blocks), next(iter(blocks.values()))
        self._first, self.rank, self.scores = first, first.rank, first.factors[first.samples]
        self.evidence, self.warnings = first.evidence, first.warnings
        self.is_trilinear, self.influential = first.is_trilinear, first.influential
        self.weights, self.explained, self.factors, self.lower, self.upper = (
            {name: getattr(own, part) for name, own in blocks.items()}
            for part in ("weights", "explained", "factors", "lower", "upper")
        )

    def __getitem__(self, name: str) -> Components:
        return self._blocks[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._blocks)

    def __len__(self) -> int:
        return len(self._blocks)

    def project(self, blocks: Mapping[str, Any]) -> Scores:
        """Return the scores of new samples, from some or all of their blocks."""
        return self._first.project(blocks)

    def summary(self) -> str:
        """Return each block's shares, the evidence for the rank, and any warnings."""
        lines = [f"In {n!r} they explain {_shares(own)}." for n, own in self.explained.items()]
        return _summary(self._first, lines)

    def __repr__(self) -> str:
        return f"CoupledComponents(rank={self.rank}, blocks={list(self)})"


def _shares(explained: np.ndarray) -> str:
    return f"{explained.sum():.2%} of the variation: {', '.join(f'{x:.1%}' for x in explained)}"


def _summary(parts: Components, lines: list[str]) -> str:
    kind = "non-negative " * parts.nonnegative
    head = f"{parts.rank} {kind}component{'s' * (parts.rank > 1)}."
    doubts = [f"Warning: {warning}" for warning in parts.warnings]
    return "\n".join([head, *lines, "", ranks.as_text(parts.evidence, parts.rank), *doubts])


def labelled(labels: Labels, mode: int, values: np.ndarray) -> Any:
    """Return a vector or an (n, rank) matrix over a mode's entities, labelled as the data were."""
    if labels.container == "array":
        return values
    index, title = labels.index(mode, len(values)), unused("component", labels.mode_names)
    numbers = pd.RangeIndex(1, values.shape[-1] + 1, name=title)
    found = pd.Series(values, index) if values.ndim == 1 else pd.DataFrame(values, index, numbers)
    if labels.container == "table":
        return found
    return xr.DataArray(found).drop_vars([index.name] * (labels.entities[mode] is None))
