"""Predictions from a fitted stationary model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from inftucker.candidates.base import (
    Arrays,
    EnginePosterior,
    FoldInResult,
    Header,
    Moments,
    NewSlices,
    at,
    draws_about,
    require_shape,
)
from inftucker.candidates.principal_axes import Components
from inftucker.candidates.stationary.learning import Learner
from inftucker.candidates.stationary.precision import Band, Precision
from inftucker.candidates.stationary.series import Series
from inftucker.detect.timeline import Timeline
from inftucker.inference.progress import Progress
from inftucker.likelihoods import NoiseModel

_CELL_ARRAYS = ("values", "mean", "variance")


@dataclass
class StationaryPosterior(EnginePosterior):
    """The data's `values` and the latent moments, in the tensor's own layout.

    It has no latent vectors. The principal components of the mean stand in for them.
    """

    kind = "stationary"

    timeline: Timeline
    precision: Precision
    level: np.ndarray
    ranks: Sequence[int]
    values: np.ndarray
    mean: np.ndarray
    variance: np.ndarray

    @classmethod
    def of(
        cls,
        learner: Learner,
        ranks: Sequence[int],
        rng: np.random.Generator,
        is_draft: bool = False,
    ) -> tuple["StationaryPosterior", bool]:
        """Solve with what was learned; also say whether the solve ended."""
        series, timeline = learner.series, learner.timeline
        precision = series.estimate()
        (mean, variance), is_solved = learner.moments(precision, rng, is_draft)
        moments = timeline.lift(mean), timeline.lift(variance)
        return cls(timeline, precision, series.level, ranks, learner.values, *moments), is_solved

    @property
    def shape(self) -> tuple[int, ...]:
        return self.mean.shape

    @property
    def n_effective(self) -> float:
        return self.precision.n_effective

    def moments(self, cells: np.ndarray | None) -> Moments:
        return at(self.mean, cells), at(self.variance, cells)

    def _series(self, timeline: Timeline, values: np.ndarray, length: int) -> Series:
        return Series(timeline.lay(values, np.nan, (length,)), timeline, self.level)

    def sample(
        self, widths: np.ndarray, cells: np.ndarray | None, rng: np.random.Generator
    ) -> np.ndarray:
        series = self._series(self.timeline, self.values, self.precision.length)
        series.solver.variances(self.precision)  # which makes the preconditioner for all the draws

        def error(rng: np.random.Generator) -> np.ndarray:
            return at(self.timeline.lift(series.draw_error(self.precision, rng)), cells)

        return draws_about(at(self.mean, cells), widths, error, rng, self.mean.size)

    def factors(self, mode: int) -> np.ndarray:
        return Components(self.mean, mode, self.ranks[mode]).scores

    def similarity(self, mode: int, rows: np.ndarray) -> np.ndarray:
        return Components(self.mean, mode, max(self.ranks[mode], 1)).similarity(rows)

    def fold_in(self, new: NewSlices, noise: NoiseModel, rng: np.random.Generator) -> FoldInResult:
        """New rows of a mode with no order are solved for. Others are learned with the old data."""
        k, data = new.mode, new.data.densified()
        values = noise.encode(data.cells[0]).astype(np.float32)
        if not self.timeline.is_ordered and k in self.timeline.modes:
            count = values.shape[k]
            timeline = replace(self.timeline, shape=values.shape, steps=np.arange(count))
            precision = replace(self.precision, length=count)
            laid = self._series(timeline, values, count).moments(precision, rng)
            mean, variance = map(timeline.lift, laid)
        else:
            joined = np.concatenate([self.values, values], k)
            censored = data.censored
            if censored is not None:
                censored = np.concatenate([np.zeros(self.shape, censored.dtype), censored], k)
            learner = Learner.of(
                self.timeline.extended(k, values.shape[k], new.axis), joined, censored
            )
            learner.learn(Learner.ROUNDS, None, rng, Progress())
            whole, own = (
                self.of(learner, self.ranks, rng)[0],
                np.arange(self.shape[k], joined.shape[k]),
            )
            mean, variance = whole.mean.take(own, k), whole.variance.take(own, k)
            variance += whole.precision.noise_variance - self.precision.noise_variance
        factors = Components(self.mean, k, self.ranks[k]).project(mean)
        return FoldInResult(factors, lambda: (at(mean, None), np.maximum(at(variance, None), 0)))

    def pack(self) -> tuple[dict[str, Any], dict[str, np.ndarray], list[EnginePosterior]]:
        precision = self.precision
        header = {
            "timeline": self.timeline.header(),
            "length": precision.length,
            "bands": [band[:2] for band in precision.bands],
            "ranks": list(self.ranks),
        }
        arrays = {name: getattr(self, name) for name in ("level", *_CELL_ARRAYS)}
        arrays |= {"steps": self.timeline.steps, "spectrum": precision.spectrum}
        arrays |= {f"basis.{k}": basis for k, basis in enumerate(precision.bases)}
        arrays |= {f"band.{i}": band.root for i, band in enumerate(precision.bands)}
        # A model file holds finite numbers only.
        arrays |= {"values": np.nan_to_num(self.values), "missing": np.isnan(self.values)}
        return header, arrays, []

    @classmethod
    def unpack(
        cls, header: Header, arrays: Arrays, parts: Sequence[EnginePosterior]
    ) -> EnginePosterior:
        timeline, length = Timeline.of(header["timeline"], arrays["steps"]), header["length"]
        bases = [arrays[f"basis.{k}"] for k in range(len(timeline.others))]
        bands = [Band(a, b, arrays[f"band.{i}"]) for i, (a, b) in enumerate(header["bands"])]
        precision = Precision(bases, arrays["spectrum"], bands, length, timeline.is_ordered)
        values, mean, variance = (arrays[name] for name in _CELL_ARRAYS)
        require_shape(timeline.shape, values, mean, variance, arrays["missing"])
        require_shape([*(timeline.shape[k] for k in timeline.others), 1], arrays["level"])
        n_frequencies = length // 2 + 1 if timeline.is_ordered else 1
        require_shape([arrays["level"].size, n_frequencies], precision.spectrum)
        values = np.where(arrays["missing"], np.float32(np.nan), values)
        return cls(timeline, precision, arrays["level"], header["ranks"], values, mean, variance)
