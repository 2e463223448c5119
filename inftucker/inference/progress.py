"""The record of a running fit."""

import math
import sys
from typing import NamedTuple

import numpy as np
from tqdm.auto import tqdm

from inftucker.prior.parameters import Parameters

PATIENCE = 2.0  # seconds


class Learned(NamedTuple):
    """What every loop returns. `spreads` holds the factors' posterior sds, if it has any."""

    parameters: Parameters
    spreads: Parameters
    converged: bool
    adam: tuple[np.ndarray, int] | None = None  # its state and count, for a run that resumes


def is_watched() -> bool:
    """Whether errors go to a terminal or a notebook."""
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


class Progress:
    """Keeps the objective of each step, and shows a bar. `verbose` is the estimator's option."""

    def __init__(self, verbose: bool | str = "never") -> None:
        self.history: list[float] = []
        self._bar = None
        if verbose and verbose != "never":
            self._bar = tqdm(desc="fit", unit="step")
        elif not verbose and is_watched():
            self._bar = tqdm(desc="fit", unit="step", delay=PATIENCE, leave=False)

    def __getstate__(self) -> dict[str, object]:
        return {"history": self.history, "_bar": None}  # another process cannot move the bar

    def branch(self) -> "Progress":
        """Return the record of one more fit, which moves the same bar."""
        branch = Progress()
        branch._bar = self._bar
        return branch

    def expect(self, n_more: int, label: str = "fit") -> None:
        """Say how many steps are left."""
        if self._bar is not None:
            self._bar.total = self._bar.n + n_more
            self._bar.set_description(label, refresh=False)

    def record(self, objective: float) -> None:
        """End a step."""
        if not math.isfinite(objective):
            raise FloatingPointError(
                f"the objective became {objective} at step {len(self.history) + 1}: check the data "
                "for extreme values, or try dtype='float64'"
            )
        self.history.append(float(objective))
        if self._bar is not None:
            self._bar.set_postfix(objective=f"{objective:.5g}", refresh=False)
        self.tick()

    def has_stalled(self, least_gain: float) -> bool:
        """Whether an exact objective fell by no more than `least_gain` in the last ten steps."""
        return len(self.history) > 10 and self.history[-11] - self.history[-1] <= least_gain

    def tick(self) -> None:
        """End a step that has no objective."""
        if self._bar is not None:
            self._bar.update()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
