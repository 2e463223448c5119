"""Adam, and the schedule of its rate, for objectives that are noisy or that move."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from inftucker._tune import T
from inftucker.inference.progress import Progress
from inftucker.ops import _inner


@dataclass(frozen=True)
class Pace:
    """How fast to go. An engine's noise decides it."""

    rate: float  # for the factors and other linear parameters
    log_rate: float  # for parameters on a log scale
    memory: float  # of the squared gradients
    window: int  # steps averaged to judge progress
    cooling: int  # steps over which the rate decays at the end
    max_iter: int
    tol: float  # nats per observed cell and window that count as no progress
    least_variance: float = T("lv", 1e-8)
    spread_share: float = T("nat", 0.5)  # of a factor's posterior sd, which bounds its step

    def rate_of(self, kind: str) -> float:
        return self.log_rate if kind.startswith("log_") or kind == "noise" else self.rate


ON_GRID = Pace(
    T("lr", 0.05),
    T("llr", 0.15),
    T("b2", 0.99),
    T("win", 10),
    T("cool", 40),
    T("max", 400),
    T("ctol", 0.01),
)
ON_BATCHES = Pace(
    T("lr", 0.03),
    T("llr", 0.03),
    T("b2", 0.99),
    T("win", 100),
    T("cool", 300),
    T("max", 4000),
    T("ctol", 0.01),
)
FOLDING_ON_GRID = Pace(0.1, 0.2, 0.99, 10, 20, 40, 0.0)
FOLDING_ON_BATCHES = Pace(0.1, 0.1, 0.99, 25, 100, 300, 0.0)


class Adam:
    """Moves `position` in place, within `bounds`."""

    def __init__(
        self,
        position: np.ndarray,
        rates: np.ndarray,
        bounds: tuple[np.ndarray, np.ndarray],
        memory: float,
    ) -> None:
        self.position, self.rates, self.bounds, self.memory = position, rates, bounds, memory
        self._bounded = np.flatnonzero(np.isfinite(bounds[0]))
        self.bounds = bounds[0][self._bounded], bounds[1][self._bounded]
        self.momentum = T("b1", 0.8)
        self._first, self._second = np.zeros_like(position), np.zeros_like(position)
        self._count = 0

    def step(self, gradient: np.ndarray, pace: float) -> np.ndarray:
        """Take a step at `pace` times the rates.

        `gradient` is overwritten with each coordinate's step per unit gradient, and returned.
        """
        self._count += 1
        state = self.position, self._first, self._second, gradient, self.rates
        _inner.adam_step(state, self.momentum, self.memory, pace, self._count)
        self.position[self._bounded] = np.clip(self.position[self._bounded], *self.bounds)
        return gradient


class Schedule:
    """Yields each step's share of the full rate: 1 until progress stalls, then falling to 0."""

    def __init__(self, pace: Pace, n_observed: float, progress: Progress) -> None:
        self.pace, self.n_observed, self.progress = pace, n_observed, progress
        self.converged = False

    def __iter__(self) -> Iterator[float]:
        pace = self.pace
        cooling = min(pace.cooling, pace.max_iter // 2)
        self.progress.expect(pace.max_iter)
        for step in range(1, pace.max_iter - cooling + 1):
            yield 1.0
            if (
                step >= 3 * pace.window
                and step % max(pace.window // 2, 1) == 0
                and self._has_stalled()
            ):
                self.converged = True
                break
        self.progress.expect(cooling)
        for step in range(cooling):
            yield (1 - step / cooling) ** T("pw", 1.0)

    def _has_stalled(self) -> bool:
        before, after = np.reshape(self.progress.history[-2 * self.pace.window :], (2, -1)).mean(
            axis=1
        )
        return bool(before - after <= self.pace.tol * self.n_observed)
