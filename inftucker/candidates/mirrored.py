"""A tensor in which cell (i, j) and cell (j, i) are one cell."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from inftucker.candidates.base import (
    Arrays,
    EnginePosterior,
    FoldInResult,
    Header,
    Moments,
    NewSlices,
    Wrapper,
)
from inftucker.likelihoods import NoiseModel


@dataclass
class Mirrored(Wrapper):
    """Answers for both cells of a pair with the one whose entities of the two `modes` ascend."""

    kind = "mirrored"

    inner: EnginePosterior
    modes: tuple[int, ...]

    def _ascending(self, cells: np.ndarray | None) -> np.ndarray | None:
        if cells is None:
            return None
        cells = cells.copy()
        cells[:, self.modes] = np.sort(cells[:, self.modes], axis=1)
        return cells

    def _copy_across(self, tensor: np.ndarray) -> None:
        pairs = np.moveaxis(tensor, self.modes, (0, 1))
        rows, columns = np.tril_indices(len(pairs), -1)
        pairs[rows, columns] = pairs[columns, rows]

    def moments(self, cells: np.ndarray | None) -> Moments:
        moments = self.inner.moments(self._ascending(cells))
        for tensor in moments if cells is None else ():
            self._copy_across(tensor)
        return moments

    def sample(
        self, widths: np.ndarray, cells: np.ndarray | None, rng: np.random.Generator
    ) -> np.ndarray:
        samples = self.inner.sample(widths, self._ascending(cells), rng)
        for tensor in samples if cells is None else ():
            self._copy_across(tensor)
        return samples

    def fold_in(self, new: NewSlices, noise: NoiseModel, rng: np.random.Generator) -> FoldInResult:
        folded = self.inner.fold_in(new, noise, rng)

        def moments() -> Moments:
            own = folded.moments()
            for tensor in () if new.mode in self.modes else own:
                self._copy_across(tensor)
            return own

        return folded._replace(moments=moments)

    def pack(self) -> tuple[dict[str, Any], dict[str, np.ndarray], list[EnginePosterior]]:
        return {"modes": self.modes}, {}, [self.inner]

    @classmethod
    def unpack(
        cls, header: Header, arrays: Arrays, parts: Sequence[EnginePosterior]
    ) -> EnginePosterior:
        (inner,), (first, second) = parts, header["modes"]
        if inner.shape[first] != inner.shape[second]:
            raise ValueError("its symmetric modes differ in length")
        return cls(inner, (first, second))
