"""Adam, and the schedule of its rate, for objectives that are noisy or that move."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from inftucker.inference.progress import Learned, Progress, expect
from inftucker.ops import _steps
from inftucker.prior.parameters import Key, Layout, Parameters

_MOST_BATCHES = 4  # more still lessen the noise, but longer steps would be unsafe


@dataclass(frozen=True)
class Pace:
    """How fast to go. An engine's noise decides it."""

    rate: float  # for the factors and other linear parameters
    log_rate: float  # for parameters on a log scale
    spread_share: float  # of a factor's posterior sd, which bounds its step
    momentum: float
    window: int  # steps averaged to judge progress
    cooling: int  # steps over which the rate decays at the end
    max_iter: int
    tol: float  # see Schedule
    least_variance: float = 1e-8  # of a latent dimension's learned prior
    is_density: bool = False  # whether the objective's zero depends on the data's unit
    settling: int = 0  # the last steps of the cooling, which a draft leaves to a later run
    is_draft: bool = False

    def with_batches(self, count: int) -> "Pace":
        """Return the pace for gradients that average `count` batches: longer steps, and fewer."""
        count = min(count, _MOST_BATCHES)
        longer = replace(self, rate=self.rate * count**0.5, log_rate=self.log_rate * count**0.5)
        return replace(longer, window=self.window // count, cooling=self.cooling // count)

    def rate_of(self, kind: str) -> float:
        return self.log_rate if kind.startswith("log_") or kind == "noise" else self.rate


ON_GRID = Pace(0.08, 0.2, 0.5, 0.8, window=10, cooling=30, max_iter=400, tol=0.03)
# Many cells to each latent number make the gradient sure, and the way short.
ON_FULL_GRID = Pace(0.1, 0.3, 0.25, 0.7, window=4, cooling=12, max_iter=400, tol=0.024)
# With few, the draws are wide: steps can be long, and it takes many to average them out.
ON_THIN_GRID = replace(ON_GRID, rate=0.15, spread_share=1.0, cooling=56)
# With no draws to blur it, an optimum is sharp, and sites need time to follow it in.
MAP_ON_GRID = replace(ON_GRID, cooling=80)
# A core that starts at 0 gives the factors no signal, and a free prior would switch them off.
ON_BATCHES = Pace(
    0.05, 0.05, 3.0, 0.9, window=100, cooling=300, max_iter=4000, tol=0.03, least_variance=0.03
)
# Weighed with other candidates, the process gains next to nothing from its last steps.
AMONG_OTHERS = {
    ON_GRID: Pace(0.1, 0.25, 0.5, 0.75, window=6, cooling=20, max_iter=400, tol=0.024),
    ON_FULL_GRID: replace(ON_FULL_GRID, tol=0.04),
    ON_BATCHES: replace(ON_BATCHES, rate=0.08, log_rate=0.08, window=40, cooling=160),
}
FOLDING_ON_GRID = Pace(0.2, 0.4, 1.0, 0.6, window=10, cooling=8, max_iter=12, tol=0.0)
FOLDING_ON_BATCHES = Pace(0.1, 0.1, 3.0, 0.9, window=25, cooling=100, max_iter=200, tol=0.0)
FOLDING_ON_ALL_ENTRIES = replace(FOLDING_ON_BATCHES, cooling=50, max_iter=100)

_MEMORY = 0.99  # of the squared gradients


# A block of means with their spreads, as `step` in src_c/adam/adam.pyx takes it.
PosteriorBlock = tuple[int, int, float, float, float, np.ndarray, np.ndarray, float, np.ndarray]


class Adam:
    """Moves one vector, `position`, of which the `parameters` are views.

    `state` holds it and its two moving averages, after `count` steps.
    """

    def __init__(self, start: Parameters, pace: Pace) -> None:
        self.layout, self._momentum = Layout(start), pace.momentum
        self.state, self.count = np.zeros((3, sum(self.layout.sizes))), 0
        self.position = self.state[0]
        self.position[:] = self.layout.pack(start)
        self.parameters = self.layout.unpack(self.position)
        self._blocks = {}
        for (key, span), size in zip(self.layout.spans.items(), self.layout.sizes):
            (low,), (high,) = Layout({key: np.zeros(1)}).bounds()
            self._blocks[key] = span.start, size, pace.rate_of(key[0]), float(low), float(high)

    def resume(self, earlier: Learned | None) -> None:
        """Go on from where an `earlier` run with the same parameters stopped."""
        if earlier is not None and earlier.adam is not None:
            self.state[:], self.count = earlier.adam

    def step(self, gradient: np.ndarray, pace: float) -> np.ndarray:
        """Take a step at `pace` times the rates.

        `gradient` is overwritten with each coordinate's step per unit gradient, and returned.
        """
        self.move(self.layout.unpack(gradient), self.parameters, [], pace, writes_reach=True)
        return gradient

    def move(
        self,
        gradient: Parameters,
        keys: Iterable[Key],
        posteriors: list[PosteriorBlock],
        pace: float,
        writes_reach: bool = False,
    ) -> float:
        """Take a step in `keys` and in some Gaussian posteriors, and return their divergence."""
        self.count += 1
        plain = [(*self._blocks[key], gradient[key]) for key in keys]
        settings = self._momentum, _MEMORY, pace, self.count
        return _steps.adam_step(
            self.state, plain, posteriors, settings, writes_reach, _steps.n_threads()
        )


class Schedule:
    """Yields each step's share of the full rate: 1 until progress stalls, then falling to 0.

    Progress has stalled when a window gains less than `tol` nats per observed cell. Where the
    whole objective is below one nat per cell, as for rare events, `tol` is a share of it instead.
    A draft stops `pace.settling` steps short of the end. A run that resumes it takes only those.
    """

    def __init__(
        self, pace: Pace, n_observed: float, progress: Progress, earlier: Learned | None = None
    ) -> None:
        self.pace, self.n_observed, self.progress = pace, n_observed, progress
        self._resumes, self.converged = earlier is not None, bool(earlier and earlier.converged)

    def __iter__(self) -> Iterator[float]:
        pace = self.pace
        cooling = min(pace.cooling, pace.max_iter // 2)
        shares = [1 - step / cooling for step in range(cooling)]
        pause = max(cooling - pace.settling, 0)
        if self._resumes:
            shares = shares[pause:]
        else:
            yield from self._at_full_rate(pace.max_iter - cooling)
            shares = shares[:pause] if pace.is_draft else shares
        expect(len(shares))
        yield from shares

    def _at_full_rate(self, limit: int) -> Iterator[float]:
        window = self.pace.window
        expect(self.pace.max_iter)
        for step in range(1, limit + 1):
            yield 1.0
            if step >= 3 * window and step % max(window // 2, 1) == 0 and self._has_stalled():
                self.converged = True
                break

    def _has_stalled(self) -> bool:
        before, after = np.reshape(self.progress.history[-2 * self.pace.window :], (2, -1)).mean(
            axis=1
        )
        size = self.n_observed if self.pace.is_density else min(self.n_observed, abs(after))
        return bool(before - after <= self.pace.tol * size)
