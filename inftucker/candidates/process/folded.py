"""A long seasonal mode on the grid, folded into two: cycle and phase."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from inftucker.candidates.base import (
    Arrays,
    EnginePosterior,
    Fit,
    FoldInResult,
    Header,
    Moments,
    NewSlices,
    Task,
)
from inftucker.candidates.principal_axes import Components
from inftucker.candidates.process.grid import engine as grid
from inftucker.detect.order import Axis
from inftucker.detect.timeline import Timeline
from inftucker.inference.progress import Progress
from inftucker.likelihoods import NoiseModel

Item = TypeVar("Item")


def fit(task: Task, rng: np.random.Generator, progress: Progress, earlier: Any = None) -> Fit:
    """Fit the grid to the folded tensor."""
    timeline, options = task.findings.timeline(task.data.shape), task.options
    assert timeline is not None
    ending, others = _ending(timeline), timeline.others

    def folded(items: Sequence[Item]) -> list[Item]:
        return [items[k] for k in (*others, *timeline.modes * 2)]

    axes = {i: task.axes[k] for i, k in enumerate(others) if k in task.axes}
    axes |= {len(others) + i: Axis(np.arange(float(n)), "positions") for i, n in enumerate(ending)}
    inner = replace(
        task,
        data=task.data.densified().rearranged(
            lambda cells, fill: timeline.lay(cells, fill, ending)
        ),
        options=replace(
            options,
            ranks=folded(options.ranks),
            kernels=folded(options.kernels),
            gammas=folded(options.gammas),
            basis_sizes=folded(options.basis_sizes),
            shared=tuple(others.index(k) for k in options.shared),
        ),
        features=[*(task.features[k] for k in others), *(np.zeros((n, 0)) for n in ending)],
        findings=replace(task.findings, axes=axes),
    )
    found = grid.fit(inner, rng, progress, earlier)
    assert isinstance(found.posterior, EnginePosterior)
    return found._replace(posterior=FoldedPosterior(found.posterior, timeline))


def shape_of(task: Task) -> tuple[int, ...]:
    """Return the shape of the folded tensor."""
    timeline = task.findings.timeline(task.data.shape)
    assert timeline is not None
    return (*(timeline.shape[k] for k in timeline.others), *_ending(timeline))


def _ending(timeline: Timeline) -> tuple[int, int]:
    assert timeline.period is not None
    return math.ceil(timeline.length / timeline.period), timeline.period


@dataclass
class FoldedPosterior(EnginePosterior):
    """The `inner` posterior's last two modes are the cycle and the phase of the `timeline`."""

    kind = "folded"

    inner: EnginePosterior
    timeline: Timeline

    @property
    def shape(self) -> tuple[int, ...]:
        return self.timeline.shape

    @property
    def n_effective(self) -> float:
        return self.inner.n_effective

    def _cells(self, cells: np.ndarray) -> np.ndarray:
        return self.timeline.cells(cells, self.inner.shape[-2:])

    def moments(self, cells: np.ndarray | None) -> Moments:
        if cells is not None:
            return self.inner.moments(self._cells(cells))
        mean, variance = self.inner.moments(None)
        return self.timeline.lift(mean), self.timeline.lift(variance)

    def sample(
        self, widths: np.ndarray, cells: np.ndarray | None, rng: np.random.Generator
    ) -> np.ndarray:
        if cells is not None:
            return self.inner.sample(widths, self._cells(cells), rng)
        return np.array(
            [self.timeline.lift(drawn) for drawn in self.inner.sample(widths, None, rng)]
        )

    def _components(self) -> Components:
        rank = self.inner.factors(len(self.shape)).shape[1]
        return Components(self.moments(None)[0], self.timeline.modes[0], rank)

    def factors(self, mode: int) -> np.ndarray:
        if mode in self.timeline.modes:
            return self._components().scores
        return self.inner.factors(self.timeline.others.index(mode))

    def similarity(self, mode: int, rows: np.ndarray) -> np.ndarray:
        if mode in self.timeline.modes:
            return self._components().similarity(rows)
        return self.inner.similarity(self.timeline.others.index(mode), rows)

    def log_scales(self, mode: int) -> np.ndarray | None:
        others = self.timeline.others
        return self.inner.log_scales(others.index(mode)) if mode in others else None

    def fold_in(self, new: NewSlices, noise: NoiseModel, rng: np.random.Generator) -> FoldInResult:
        """New steps of the long mode are folded into new cycles."""
        k, data = new.mode, new.data.densified()
        timeline, ending = replace(self.timeline, shape=data.shape), self.inner.shape[-2:]
        if k in timeline.others:
            inner = replace(new, mode=timeline.others.index(k))
        else:
            steps = self.timeline.steps_beside(new.axis, data.shape[k])
            cycles, which = np.unique(steps // ending[1], return_inverse=True)
            timeline = replace(timeline, steps=which * ending[1] + steps % ending[1])
            ending = len(cycles), ending[1]
            # A cycle that the fit saw in part is a new entity, close beside the old one.
            places = np.concatenate([np.arange(self.inner.shape[-2]), cycles + 0.01])
            inner = NewSlices(
                len(timeline.others), data, np.zeros((len(cycles), 0)), Axis(places, "positions")
            )
        laid = data.rearranged(lambda array, fill: timeline.lay(array, fill, ending))
        folded = self.inner.fold_in(replace(inner, data=laid), noise, rng)
        mean, variance = map(timeline.lift, folded.moments())
        factors = folded.factors if k in timeline.others else self._components().project(mean)
        return FoldInResult(factors, lambda: (mean, variance))

    def pack(self) -> tuple[dict[str, Any], dict[str, np.ndarray], list[EnginePosterior]]:
        return self.timeline.header(), {"steps": self.timeline.steps}, [self.inner]

    @classmethod
    def unpack(
        cls, header: Header, arrays: Arrays, parts: Sequence[EnginePosterior]
    ) -> EnginePosterior:
        (inner,), timeline = parts, Timeline.of(header, arrays["steps"])
        if inner.shape != (*(timeline.shape[k] for k in timeline.others), *_ending(timeline)):
            raise ValueError("its arrays differ in shape")
        return cls(inner, timeline)
