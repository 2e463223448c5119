"""The record of a running fit, and the bar that shows long work."""

import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

import numpy as np
from tqdm.auto import tqdm

from inftucker.prior.parameters import Parameters

PATIENCE = 2.0  # seconds
_bar: ContextVar[tqdm | None] = ContextVar("bar", default=None)


class Learned(NamedTuple):
    """What every loop returns. `spreads` holds the factors' posterior sds, if it has any."""

    parameters: Parameters
    spreads: Parameters
    converged: bool
    adam: tuple[np.ndarray, int] | None = None  # its state and count, for a run that resumes


def is_watched() -> bool:
    """Whether errors go to a terminal or a notebook."""
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


@contextmanager
def shown(verbose: bool | str, label: str) -> Iterator[None]:
    """Let `tick` move a bar, in this thread and its jobs. `verbose` is the estimator's option."""
    if verbose == "never" or not (verbose or is_watched()):
        yield
        return
    delay = 0 if verbose and label == "fit" else PATIENCE
    with tqdm(desc=label, unit="step", delay=delay, leave=not delay) as bar:
        token = _bar.set(bar)
        try:
            yield
            expect(0)
        finally:
            _bar.reset(token)


def expect(n_more: int) -> None:
    """Say about how many steps are left."""
    if (bar := _bar.get()) is not None:
        bar.total = bar.n + n_more


def tick(**figures: str) -> None:
    """End a step of any long task."""
    if (bar := _bar.get()) is not None:
        bar.total = bar.total and max(bar.total, bar.n + 1)
        if figures:
            bar.set_postfix(figures, refresh=False)
        bar.update()


class Progress:
    """The objective at each step of one fit."""

    def __init__(self) -> None:
        self.history: list[float] = []

    def record(self, objective: float) -> None:
        """End a step."""
        if not math.isfinite(objective):
            raise FloatingPointError(
                f"the objective became {objective} at step {len(self.history) + 1}: check the data "
                "for extreme values, or try dtype='float64'"
            )
        self.history.append(float(objective))
        tick(objective=f"{objective:.5g}")

    def has_stalled(self, least_gain: float) -> bool:
        """Whether an exact objective fell by no more than `least_gain` in the last ten steps."""
        return len(self.history) > 10 and self.history[-11] - self.history[-1] <= least_gain
