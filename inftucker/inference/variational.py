"""A Gaussian posterior over the latent vectors, fitted by stochastic gradients."""

from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from inftucker.inference.adam import Adam, Pace, Schedule
from inftucker.inference.objective import Objective
from inftucker.inference.progress import Learned, Progress
from inftucker.ops import _steps
from inftucker.prior import priors
from inftucker.prior.parameters import Key, Parameters

_START_SPREAD = 0.1


def learn(
    objective: Objective,
    start: Parameters,
    pace: Pace,
    rng: np.random.Generator,
    progress: Progress,
    earlier: Learned | None = None,
) -> Learned:
    """Maximise the evidence bound over q(U) and every other parameter.

    Each step draws one U. The prior variance of each mode's dimensions is learned.
    """
    descent = Descent(start, pace)
    descent.adam.resume(earlier)
    schedule = Schedule(pace, objective.n_observed, progress, earlier)
    for value in descent.steps(objective, schedule, rng):
        progress.record(value)
    return descent.learned(schedule.converged)


def place(
    objective: Objective,
    start: Parameters,
    pace: Pace,
    rng: np.random.Generator,
    prior_variance: np.ndarray,
) -> Learned:
    """Fit q(u) of new entities under a given prior, in a fixed number of steps."""
    descent = Descent(start, pace, prior_variance)
    shares = np.minimum(np.arange(pace.max_iter, 0, -1) / pace.cooling, 1)
    deque(descent.steps(objective, shares.tolist(), rng), maxlen=0)
    return descent.learned(True)


class Descent:
    """Adam on the parameters and on the log spreads of q(U). All of its state is in `adam`.

    Given a `prior_variance`, the entities are independent, and all use the same random numbers.
    """

    def __init__(
        self, start: Parameters, pace: Pace, prior_variance: np.ndarray | None = None
    ) -> None:
        self._pace, self._prior_variance = pace, prior_variance
        self._logs: dict[Key, Key] = {
            key: ("log_spreads", key[1]) for key in start if key[0] == "factors"
        }
        self._others = [key for key in start if key not in self._logs]
        spreads = {
            log: np.full(start[key].shape, np.log(_START_SPREAD)) for key, log in self._logs.items()
        }
        self.adam = Adam(start | spreads, pace)

    def learned(self, converged: bool) -> Learned:
        """Return a copy of the state."""
        means = {key: array.copy() for key, array in self.adam.parameters.items()}
        spreads = {key: np.exp(means.pop(log)) for key, log in self._logs.items()}
        return Learned(means, spreads, converged, (self.adam.state.copy(), self.adam.count))

    def steps(
        self, objective: Objective, shares: Iterable[float], rng: np.random.Generator
    ) -> Iterator[float]:
        """Take a step at each share of the full rate, and yield minus the bound before it."""
        pace, current, spans = self._pace, self.adam.parameters, self.adam.layout.spans
        rates, given = (pace.rate, pace.log_rate, pace.spread_share), self._prior_variance
        blocks = {}
        for key, log in self._logs.items():
            columns = np.empty((3, current[key].shape[1]))  # the best prior, and bounds for it
            columns[0] = priors.relevance_variance(current[key], np.exp(current[log]), 0.0)
            columns[1:] = [[pace.least_variance], [np.inf]] if given is None else given
            blocks[key] = spans[key].start, spans[log].start, *rates, columns
        for share, (shifts, sign, value, gradient) in zip(shares, self._draws(objective, rng)):
            posteriors = [(*fixed, shifts[k], sign, gradient[k]) for k, fixed in blocks.items()]
            yield value + self.adam.move(gradient, self._others, posteriors, share)

    def _draws(
        self, objective: Objective, rng: np.random.Generator
    ) -> Iterator[tuple[Parameters, float, float, Parameters]]:
        """Yield U − E[U] as shifts and a sign, and the objective and its gradient there.

        A draw's mirror image cancels much of its noise. Both are made at once, so that the engine
        can prepare them side by side; the second is then one step out of date.
        """
        current = self.adam.parameters
        others = {key: current[key] for key in self._others}
        while True:
            shifts, ahead, behind = {}, dict(others), dict(others)
            seeds = rng.bit_generator.random_raw(len(self._logs)).tolist()
            for (key, log), seed in zip(self._logs.items(), seeds):
                mean, logs = current[key], current[log]
                if self._prior_variance is None:
                    drawn = _steps.mirrored(mean, logs, seed, _steps.n_threads())
                else:
                    shift = np.exp(logs) * rng.standard_normal(mean.shape[1])
                    drawn = np.array([shift, mean + shift, mean - shift])
                shifts[key], ahead[key], behind[key] = drawn
            for sign, found in zip((1.0, -1.0), objective.evaluate_each([ahead, behind])):
                yield shifts, sign, *found
