"""The stationary engine's fit."""

import math

import numpy as np

from inftucker.engines.base import Moments, Outcome, Task, at
from inftucker.engines.slices.kriged import Kriged
from inftucker.engines.stationary.learning import Learner
from inftucker.engines.stationary.posterior import StationaryPosterior
from inftucker.inference.progress import Progress

_FIRST_LOOK = 4  # rounds, after which it is clear whether another engine is out of reach
_HOPELESS = 1.6  # times that engine's RMSE
_SETTLING = 3  # rounds, with the set-aside cells back in


def fit(task: Task, rng: np.random.Generator, progress: Progress) -> Outcome | None:
    """Learn the spectrum, and solve for the gaps."""
    assert task.timeline is not None
    data, timeline = task.data.densified(), task.timeline
    values = task.noise.encode(data.cells[0]).astype(np.float32)
    learner = Learner(timeline, values, data.censored, task.trials[0] if task.trials else None)
    first = len(progress.history)
    limit = min(task.settings.max_iter or Learner.ROUNDS, Learner.ROUNDS)
    progress.expect(limit, "spectrum")
    trials: list[Moments] = []
    if task.trials:
        settling = min(_SETTLING, limit // 2)
        cells = [timeline.cells(data.indices_of(p), learner.ending) for p in task.trials]
        truths = values.flat[task.trials[0]]
        if task.rival is not None and limit - settling > _FIRST_LOOK:
            learner.learn(_FIRST_LOOK, None, rng, progress)
            own = at(learner.series.mean(learner.series.estimate(), is_trial=True)[0], cells[0])
            if np.mean((own - truths) ** 2) > _HOPELESS**2 * np.mean((task.rival - truths) ** 2):
                return None
        done = len(progress.history) - first
        converged = learner.learn(limit - settling - done, task.settings.tol, rng, progress)
        precision = learner.series.estimate()
        for number, own in enumerate(cells):
            series = learner.hiding(task.trials[number]) if number else learner.series
            mean, variance = series.moments(precision, rng, is_trial=True)
            trials.append((at(mean, own), at(variance, own) + precision.noise_variance))
        learner.put_back()
        learner.learn(settling, None, rng, progress)
    else:
        converged = learner.learn(limit, task.settings.tol, rng, progress)
    posterior, is_solved = StationaryPosterior.of(learner, task.settings.ranks, rng)
    noise_variance = posterior.precision.noise_variance
    trials = [(mean, np.maximum(total - noise_variance, 0)) for mean, total in trials]
    degrees = [data.totals(k, ~np.isnan(values)) for k in range(values.ndim)]
    whole, rehearsals = Kriged.of(posterior, degrees, task, timeline.modes)
    noise = task.noise.at(np.array([0.5 * math.log(noise_variance)]))
    history = -np.array(progress.history[first:])
    return Outcome(whole, noise, history, converged or limit == Learner.ROUNDS, trials, rehearsals, is_solved)
