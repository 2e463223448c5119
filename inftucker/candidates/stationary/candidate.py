"""The stationary engine as a candidate."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from inftucker.candidates import limits
from inftucker.candidates.base import Candidate, Fit, Task
from inftucker.candidates.slices.kriged import Kriged
from inftucker.candidates.smooth.interpolation import Interpolation
from inftucker.candidates.stationary.learning import Learner
from inftucker.candidates.stationary.posterior import StationaryPosterior
from inftucker.detect.axes import MIN_STEPS_FOR_SPECTRUM
from inftucker.inference.progress import Progress
from inftucker.likelihoods import Gaussian

MIN_LEAD = 8  # times the length of every other mode, for their covariances to be estimated
MIN_LEAD_WITHOUT_GRID = 2
MIN_FILL_BESIDE_GRID = 0.25
TIE_RMSE_RATIO = 1.05
MAX_KRIGED_LENGTH = 700  # of a mode; a longer one's empty slices are filled from its spectrum
_SETTLING = 0.44  # of the rounds, which a draft leaves undone
_COST_PER_CELL = 3e4


@dataclass(frozen=True)
class Stationary(Candidate):
    """A covariance that is the same all along the longest axis, with a learned spectrum.

    Its own start is rough. In smooth series that wears off slowly, so it can start `from_engine`
    instead, which takes longer.
    """

    from_engine: bool = False

    @property
    def wants_guess(self) -> bool:
        return self.from_engine

    def name(self, task: Task) -> str:
        return "stationary"

    @staticmethod
    def unmet_need(task: Task) -> str | None:
        """Return a likelihood or an option with which it cannot run at all."""
        if not isinstance(task.noise, Gaussian):
            return f"the {task.noise.name} likelihood"
        return limits.process_option(task)

    def obstacle(self, task: Task) -> str | None:
        timeline = task.findings.timeline(task.data.shape)
        others = [task.data.shape[k] for k in timeline.others] if timeline else []
        return self.unmet_need(task) or limits.obstacle_to_grid(task, others or [1])

    def suits(self, task: Task, is_grid_too_long: bool) -> bool:
        """Whether the long axis has enough steps to learn the other modes' covariances from."""
        timeline = task.findings.timeline(task.data.shape)
        assert timeline is not None
        others, length = [task.data.shape[k] for k in timeline.others], timeline.steps.size
        lead = length / max(others, default=1)
        if is_grid_too_long:
            return lead >= MIN_LEAD_WITHOUT_GRID
        least = max(MIN_STEPS_FOR_SPECTRUM * MIN_LEAD / lead, math.prod(others))
        return lead >= MIN_LEAD and length >= least and task.fill >= MIN_FILL_BESIDE_GRID

    def is_called_for(self, task: Task, errors: Mapping[Candidate, float]) -> bool:
        """It may win where plain interpolation along the long axis nearly does."""
        line = Interpolation(task.findings.long_modes[-1])
        return errors.get(line, math.inf) < TIE_RMSE_RATIO

    def cost(self, task: Task) -> float:
        return _COST_PER_CELL * task.data.size

    def require_memory(self, task: Task) -> None:
        """Refuse a fit that cannot fit in memory."""
        limits.require_series(task.data.shape)

    def fit(
        self, task: Task, rng: np.random.Generator, progress: Progress, earlier: Any = None
    ) -> Fit:
        data, options = task.data.densified(), task.options
        timeline = task.findings.timeline(data.shape)
        assert timeline is not None
        values = task.noise.encode(data.cells[0]).astype(np.float32)
        if earlier is None:
            learner = Learner.of(timeline, values, data.censored, task.guess)
        else:
            stop, history, converged = earlier
            learner, progress.history = Learner(timeline, values, data.censored, stop), [*history]
        # Given a tol, it runs until that is met. Otherwise it takes the rounds that it needs.
        usual = learner.needed_rounds if options.tol is None else Learner.MOST_ROUNDS
        limit = min(options.max_iter or usual, usual if options.tol is None else math.inf)
        settling = round(_SETTLING * min(limit, learner.needed_rounds))
        if earlier is None:
            rounds = int(limit) - settling * task.is_draft
            converged = learner.learn(rounds, options.tol, rng, progress)
            converged = converged or (options.tol is None and limit == usual)
        else:
            learner.learn(settling, None, rng, progress)
        posterior, is_solved = StationaryPosterior.of(learner, options.ranks, rng, task.is_draft)
        degrees = [data.totals(k, ~np.isnan(values)) for k in range(values.ndim)]
        return Fit(
            Kriged.of(
                posterior,
                degrees,
                task,
                skip=[k for k in timeline.modes if data.shape[k] > MAX_KRIGED_LENGTH],
            ),
            task.noise.at(np.array([0.5 * math.log(posterior.precision.noise_variance)])),
            -np.array(progress.history),
            converged,
            is_solved,
            (learner.stop(), progress.history, converged) if task.is_draft else None,
            None if self.from_engine or learner.has_settled() else Stationary(from_engine=True),
        )
