"""Any candidate on a mixed tensor: it fits the slots, and its answers become the variables'."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from inftucker.candidates.base import (
    Arrays,
    Candidate,
    EnginePosterior,
    Fit,
    FoldInResult,
    Header,
    Moments,
    NewSlices,
    Posterior,
    Task,
    at,
    require_shape,
)
from inftucker.candidates.process.candidate import Process
from inftucker.candidates.rows.copula import Copula
from inftucker.candidates.slots import Slots
from inftucker.data.observations import along
from inftucker.inference.progress import Progress
from inftucker.likelihoods import Gaussian, NoiseModel
from inftucker.likelihoods.intervals import BySlice, Intervals


def fit(
    candidate: Candidate,
    task: Task,
    rng: np.random.Generator,
    progress: Progress,
    earlier: Any = None,
) -> Fit:
    """Fit a candidate, by slots if the task has classes."""
    inner = task.by_slots
    if inner.slots is None:
        return candidate.fit(task, rng, progress, earlier)
    slots, reading = inner.slots, "highest" if isinstance(candidate, Copula) else "values"
    if isinstance(candidate, Process) and candidate.form == "grid":
        inner, reading = replace(inner, noise=BySlice(slots.intervals, slots.mode)), "cut"
    found = candidate.fit(inner, rng, progress, earlier)
    if found.noise is None:
        return found._replace(posterior=BySlots(found.posterior, slots, reading, np.zeros(0)))
    posterior = EngineBySlots(found.posterior, slots, reading, found.noise.parameters)
    noise = task.noise.at(found.noise.parameters.min(keepdims=True))
    return found._replace(posterior=posterior, noise=noise)


@dataclass
class BySlots(Posterior):
    """`reading` is as in `Slots.chances`, and `log_noise` has the inner noise's parameters.

    The moments leave out the least of that noise, which the ensemble adds.
    """

    kind = "slots"

    inner: Posterior
    slots: Slots
    reading: str
    log_noise: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        k, shape = self.slots.mode, self.inner.shape
        return (*shape[:k], len(self.slots.levels), *shape[k + 1 :])

    def guess(self) -> np.ndarray:
        return self.inner.guess()

    def _noise(self) -> NoiseModel:
        if self.reading == "cut":
            return BySlice(self.slots.intervals, self.slots.mode).at(self.log_noise)
        return Gaussian.standard().at(self.log_noise)

    def _with_noise(self, moments: Moments, slots: np.ndarray) -> Moments:
        if not len(self.log_noise):
            return moments
        noise = self._noise()
        own = noise.variances[slots] if isinstance(noise, BySlice) else np.exp(2 * self.log_noise)
        return moments[0], moments[1] + own

    def _in_slots(self, cells: np.ndarray, slots: np.ndarray) -> np.ndarray:
        moved = cells.copy()
        moved[:, self.slots.mode] = slots
        return moved

    def _first_slots(self, cells: np.ndarray | None, read: Any) -> Any:
        """What `read(inner cells)` gives for the first slot of each cell's variable."""
        k, firsts = self.slots.mode, self.slots.firsts
        if cells is not None:
            return read(self._in_slots(cells, firsts[cells[:, k]]))
        return np.take(read(None), firsts, k + 1)

    def moments(self, cells: np.ndarray | None) -> Moments:
        return self._of_variables(self.inner.moments, cells)

    def _of_variables(self, read: Any, cells: np.ndarray | None) -> Moments:
        k, intervals = self.slots.mode, self.slots.intervals
        mean, variance = self._first_slots(cells, read)
        owners = along(np.arange(self.shape[k]), k, mean.ndim) if cells is None else cells[:, k]
        slots = np.broadcast_to(self.slots.firsts[owners], mean.shape)
        mean, variance = self._with_noise((mean, variance), slots)
        for i in np.flatnonzero(intervals.counts * (self.reading != "values")).tolist():
            if not self.slots.n_classes(self.slots.owners[i]):  # a count, modelled as levels
                own, values = slots == i, intervals.values[i, : intervals.counts[i]]
                chances = intervals.chances(i, mean[own], variance[own])
                mean[own] = chances @ values
                variance[own] = chances @ values**2 - mean[own] ** 2
        least = np.exp(2 * self.log_noise.min()) if len(self.log_noise) else 0.0
        return mean, np.maximum(variance - least, 0)

    def chances(self, cells: np.ndarray) -> np.ndarray:
        return self._chances(self.inner.moments, cells)

    def _chances(self, read: Any, cells: np.ndarray) -> np.ndarray:
        owners = cells[:, self.slots.mode]
        chances = np.zeros((len(cells), self.slots.levels.shape[1]))
        for j in np.unique(owners):
            slots, own = self.slots.of_variable(j), cells[owners == j]
            each = np.tile(slots, len(own))
            moments = read(self._in_slots(np.repeat(own, len(slots), axis=0), each))
            mean, variance = (x.reshape(len(own), -1) for x in self._with_noise(moments, each))
            found = self.slots.chances(j, mean, variance, self.reading)
            chances[owners == j, : found.shape[1]] = found
        return chances

    def sample(
        self, widths: np.ndarray, cells: np.ndarray | None, rng: np.random.Generator
    ) -> np.ndarray:
        drawn = self._first_slots(cells, lambda own: self.inner.sample(widths, own, rng))
        inner, (mean, variance) = self._first_slots(cells, self.inner.moments), self.moments(cells)
        errors, kept = drawn - inner[0], np.minimum(inner[1], variance)
        errors *= np.sqrt(kept / np.maximum(inner[1], 1e-300))
        return mean + errors + np.sqrt(variance - kept) * rng.standard_normal(drawn.shape)

    def folds_apart(self, mode: int) -> bool:
        return self.inner.folds_apart(mode)

    def fold_in(self, new: NewSlices, noise: NoiseModel, rng: np.random.Generator) -> FoldInResult:
        data = self.slots.spread(new.data.with_values(noise.encode(new.data.cells[0])))
        folded = self.inner.fold_in(replace(new, data=data), self._noise(), rng)
        whole = cache(folded.moments)

        def read(cells: np.ndarray | None) -> Moments:
            return at(whole()[0], cells), at(whole()[1], cells)

        return FoldInResult(
            folded.factors,
            lambda: self._of_variables(read, None),
            lambda cells: self._chances(read, cells),
        )

    def pack(self) -> tuple[dict[str, Any], dict[str, np.ndarray], list[Posterior]]:
        slots, is_level = self.slots, ~np.isnan(self.slots.levels)
        arrays = {"owners": slots.owners, "levels": np.nan_to_num(slots.levels)}
        arrays |= {"is_level": is_level, "log_noise": self.log_noise, **slots.intervals._asdict()}
        return {"mode": slots.mode, "reading": self.reading}, arrays, [self.inner]

    @classmethod
    def unpack(cls, header: Header, arrays: Arrays, parts: Sequence[Any]) -> Posterior:
        (inner,), intervals = parts, Intervals(*(arrays[name] for name in Intervals._fields))
        length = inner.shape[header["mode"]]
        require_shape([length], arrays["owners"], intervals.counts, intervals.groups)
        require_shape([length], intervals.values[:, 0], intervals.edges[:, 0])
        levels = np.where(arrays["is_level"], arrays["levels"], np.nan)
        slots = Slots(header["mode"], arrays["owners"], levels, intervals)
        own = EngineBySlots if isinstance(inner, EnginePosterior) else BySlots
        return own(inner, slots, header["reading"], arrays["log_noise"])


class EngineBySlots(BySlots, EnginePosterior):
    """A category is described by the slot of its first class."""

    inner: EnginePosterior

    @property
    def n_effective(self) -> float:
        return self.inner.n_effective

    def factors(self, mode: int) -> np.ndarray:
        own = self.inner.factors(mode)
        return own[self.slots.firsts] if mode == self.slots.mode else own

    def similarity(self, mode: int, rows: np.ndarray) -> np.ndarray:
        own = self.slots.firsts[rows] if mode == self.slots.mode else rows
        return self.inner.similarity(mode, own)

    def log_scales(self, mode: int) -> np.ndarray | None:
        return self.inner.log_scales(mode)
