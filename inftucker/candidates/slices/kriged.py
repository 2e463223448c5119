"""A posterior whose empty slices are predicted from the completed ones."""

import math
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
    Task,
    Wrapper,
    at,
    require_shape,
)
from inftucker.candidates.linked.borrowed import Borrowed
from inftucker.candidates.slices.fill import Fill, fill_slices
from inftucker.data.observations import along
from inftucker.likelihoods import Gaussian, NoiseModel

_LEAST_SLICES, _N_PATTERNS = 3, 32
_LONGEST_LINE = 4000  # entities; a longer mode would need too large a matrix


@dataclass
class Kriged(Wrapper):
    """For some modes, the entities that had data, and the `fills` of the rest.

    A mode with `coordinates` is kriged along them. In others, an empty slice is like any other.
    """

    kind = "kriged"

    inner: EnginePosterior
    known: dict[int, np.ndarray]
    coordinates: dict[int, np.ndarray]
    fills: dict[int, Fill]

    @classmethod
    def of(
        cls,
        inner: EnginePosterior,
        degrees: Sequence[np.ndarray],
        task: Task,
        skip: Sequence[int] = (),
    ) -> EnginePosterior:
        """Wrap `inner` if there is anything to add, but for the modes to `skip`."""
        known, coordinates, fills = {}, {}, {}
        for k, counts in enumerate(degrees):
            if k in skip or k in task.options.shared or np.count_nonzero(counts) < _LEAST_SLICES:
                continue
            if k in task.axes and len(counts) <= _LONGEST_LINE:
                known[k], coordinates[k] = counts > 0, task.axes[k].coordinates
            elif task.options.inference != "em" and not task.features[k].size and not counts.all():
                known[k] = counts > 0
        if not all(flags.all() for flags in known.values()):
            mean, variance = inner.moments(None)
            for k in (k for k in known if not known[k].all()):
                is_linked = task.side is not None and task.side.modes == (k,)
                if is_linked and (k not in task.axes or task.axes[k].source == "positions"):
                    fills[k] = _borrowed(task, mean, k, known[k])
                else:
                    fills[k] = fill_slices(mean, variance, k, known[k], coordinates.get(k))
                _put(mean, variance, k, known[k], fills[k])
        return cls(inner, known, coordinates, fills) if known else inner

    def moments(self, cells: np.ndarray | None) -> Moments:
        mean, variance = self.inner.moments(cells)
        for k, fill in self.fills.items():
            if cells is None:
                _put(mean, variance, k, self.known[k], fill)
            else:
                inside, own = self._within(k, cells)
                mean[inside], variance[inside] = at(fill.mean, own), at(fill.variance, own)
        return mean, variance

    def _within(self, k: int, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return which `cells` lie in the fill of mode k, and where."""
        inside = ~self.known[k][cells[:, k]]
        slices = (np.cumsum(~self.known[k]) - 1)[cells[inside, k]]
        return inside, np.column_stack([slices, np.delete(cells[inside], k, axis=1)])

    def sample(
        self, widths: np.ndarray, cells: np.ndarray | None, rng: np.random.Generator
    ) -> np.ndarray:
        samples = self.inner.sample(widths, cells, rng)
        for k, fill in self.fills.items():
            for drawn, width in zip(samples, widths):
                deviates = rng.standard_normal((len(fill.mean), len(fill.patterns)))
                deviates = fill.mixing @ deviates if fill.mixing.size else deviates
                errors = np.tensordot(deviates, fill.patterns, 1) / math.sqrt(len(fill.patterns))
                slices = fill.mean + width * np.sqrt(fill.variance) * errors
                if cells is None:
                    np.moveaxis(drawn, k, 0)[~self.known[k]] = slices
                else:
                    inside, own = self._within(k, cells)
                    drawn[inside] = at(slices, own)
        return samples

    def folds_apart(self, mode: int) -> bool:
        return not self.fills and mode not in self.coordinates and self.inner.folds_apart(mode)

    def fold_in(self, new: NewSlices, noise: NoiseModel, rng: np.random.Generator) -> FoldInResult:
        folded, k = self.inner.fold_in(new, noise, rng), new.mode
        has_data = (new.data.totals(k, ~np.isnan(new.data.cells[0])) > 0) | bool(
            new.data.zero_weight
        )

        def moments() -> Moments:
            own = folded.moments()
            # Cells of the slices that the fit never saw are kriged within the newcomers.
            for j in (j for j in self.fills if j != k):
                fill = fill_slices(*own, j, self.known[j], self.coordinates.get(j))
                _put(*own, j, self.known[j], fill)
            if k in self.coordinates and new.axis is not None and not has_data.all():
                mean, variance = (np.concatenate(pair, k) for pair in zip(self.moments(None), own))
                known = np.concatenate([self.known[k], has_data])
                fill = fill_slices(mean, variance, k, known, new.axis.coordinates)
                count = np.count_nonzero(~has_data)
                _put(
                    *own,
                    k,
                    has_data,
                    fill._replace(mean=fill.mean[-count:], variance=fill.variance[-count:]),
                )
            return own

        return folded._replace(moments=moments)

    def pack(self) -> tuple[dict[str, Any], dict[str, np.ndarray], list[EnginePosterior]]:
        arrays = {f"known.{k}": flags for k, flags in self.known.items()}
        arrays |= {f"coordinates.{k}": values for k, values in self.coordinates.items()}
        for k, fill in self.fills.items():
            arrays |= {f"{name}.{k}": array for name, array in fill._asdict().items()}
        return {}, arrays, [self.inner]

    @classmethod
    def unpack(
        cls, header: Header, arrays: Arrays, parts: Sequence[EnginePosterior]
    ) -> EnginePosterior:
        (inner,) = parts
        known, coordinates = (
            {k: arrays[f"{name}.{k}"] for k in range(len(inner.shape)) if f"{name}.{k}" in arrays}
            for name in ("known", "coordinates")
        )
        fills = {}
        for k, flags in known.items():
            require_shape([inner.shape[k]], flags, coordinates.get(k, flags))
            if not flags.all():
                fills[k] = fill = Fill(*(arrays[f"{name}.{k}"] for name in Fill._fields))
                rest = inner.shape[:k] + inner.shape[k + 1 :]
                require_shape((int(np.sum(~flags)), *rest), fill.mean, fill.variance)
                require_shape((len(fill.patterns), *rest), fill.patterns)
        return cls(inner, known, coordinates, fills)


def _borrowed(task: Task, mean: np.ndarray, k: int, known: np.ndarray) -> Fill:
    """The empty slices as the other blocks predict them, with the errors of the known ones."""
    assert task.side is not None
    if isinstance(task.noise, Gaussian):
        borrowed = task.borrowed
    else:  # only the engine knows the latent values
        borrowed = Borrowed.of(np.where(along(known, k, mean.ndim), mean, np.nan), task.side)
    guess, rest = borrowed.mean, (-1, *mean.shape[:k], *mean.shape[k + 1 :])
    misses = task.side.unfolded(mean)[known] - guess[known]
    variance, patterns = np.mean(misses**2, axis=0), misses[:: len(misses) // _N_PATTERNS + 1]
    patterns = patterns / np.maximum(np.sqrt(np.mean(patterns**2, axis=0)), 1e-30)
    parts = guess[~known], variance + 0 * guess[~known], patterns
    centres, variances, patterns = (part.reshape(rest).astype(np.float32) for part in parts)
    return Fill(centres, variances, patterns, np.zeros((0, 0)))


def _put(mean: np.ndarray, variance: np.ndarray, k: int, known: np.ndarray, fill: Fill) -> None:
    np.moveaxis(mean, k, 0)[~known], np.moveaxis(variance, k, 0)[~known] = fill[:2]
