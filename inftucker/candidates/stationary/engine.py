"""The stationary engine's fit."""

import math

import numpy as np

from inftucker.candidates import drift
from inftucker.candidates.base import Moments, Outcome, Task, at
from inftucker.candidates.slices.kriged import Kriged
from inftucker.candidates.stationary.learning import Learner
from inftucker.candidates.stationary.posterior import StationaryPosterior
from inftucker.data.gaps import LONGEST_KRIGED
from inftucker.inference.progress import Progress

_ROUNDS_AFTER_RIVAL = 5
_HOPELESS = 2.0  # times the rival's RMSE
_SETTLING = 0.2  # of the rounds, with the set-aside cells back in


def fit(task: Task, rng: np.random.Generator, progress: Progress) -> Outcome | None:
    """Learn the spectrum, and solve for the gaps."""
    assert task.timeline is not None
    data, timeline = task.data.densified(), task.timeline
    values = task.noise.encode(data.cells[0]).astype(np.float32)
    hidden, guess = task.trials[0] if task.trials else None, None
    if task.rival is not None:  # its fills are a better start than interpolation
        guess = task.rival.posterior.moments(None)[0].astype(np.float32)
        guess.flat[task.trials[0]] = task.rival.trials[0][0]
    learner = Learner(timeline, values, data.censored, hidden, guess)
    first = len(progress.history)
    enough = Learner.ROUNDS if guess is None else _ROUNDS_AFTER_RIVAL
    limit = min(task.settings.max_iter or enough, enough)
    progress.expect(limit, "spectrum")
    trials: list[Moments] = []
    if task.trials:
        real_gaps = drift.some_gaps(data)
        settling = round(_SETTLING * limit)
        cells = [timeline.cells(data.indices_of(p), learner.ending) for p in task.trials]
        converged = learner.learn(limit - settling, task.settings.tol, rng, progress)
        precision = learner.series.estimate()
        for number, own in enumerate(cells):
            series = learner.hiding(task.trials[number]) if number else learner.series
            mean, variance = series.moments(precision, rng, is_trial=True)
            if not number and task.rival is not None:
                truths = values.flat[task.trials[0]]
                guesses = at(mean, own), task.rival.trials[0][0]
                own_error, rival_error = (np.linalg.norm(guess - truths) for guess in guesses)
                if own_error > _HOPELESS * rival_error:
                    return None
            trials.append((at(mean, own), at(variance, own) + precision.noise_variance))
            if not number:
                at_check = timeline.lift(variance).flat[real_gaps] + precision.noise_variance
        learner.put_back()
        learner.learn(settling, None, rng, progress)
    else:
        converged = learner.learn(limit, task.settings.tol, rng, progress)
    posterior, is_solved = StationaryPosterior.of(learner, task.settings.ranks, rng)
    noise_variance = posterior.precision.noise_variance
    trials = [(mean, np.maximum(total - noise_variance, 0)) for mean, total in trials]
    if trials:
        before, after = at_check - noise_variance, posterior.variance.flat[real_gaps]
        trials = drift.in_final_terms(trials, before, after, noise_variance)
    degrees = [data.totals(k, ~np.isnan(values)) for k in range(values.ndim)]
    # Its own fills serve for the slices of a long mode, and a rival's for all the others.
    own_modes = [k for k in timeline.modes if task.rival or values.shape[k] > LONGEST_KRIGED]
    whole, rehearsals = Kriged.of(posterior, degrees, task, own_modes)
    noise = task.noise.at(np.array([0.5 * math.log(noise_variance)]))
    history = -np.array(progress.history[first:])
    return Outcome(
        whole, noise, history, converged or limit == enough, trials, rehearsals, is_solved
    )
