"""A Gaussian posterior over the latent vectors, fitted by stochastic gradients."""

from collections.abc import Callable, Iterator

import numpy as np

from inftucker.inference.adam import Adam, Pace, Schedule
from inftucker.inference.objective import Objective
from inftucker.inference.progress import Learned, Progress
from inftucker.prior import priors
from inftucker.prior.parameters import Key, Parameters

_START_SPREAD = 0.1


def learn(
    objective: Objective,
    start: Parameters,
    pace: Pace,
    rng: np.random.Generator,
    progress: Progress,
    prior_variance: np.ndarray | None = None,
    before_cooling: Callable[[Learned], None] | None = None,
) -> Learned:
    """Maximise the evidence bound over q(U) and every other parameter.

    Each step draws one U. The prior variance of each mode's dimensions is learned, unless given.
    `before_cooling` gets a copy of the state when `Schedule` says, and may change the objective.
    """
    logs: dict[Key, Key] = {key: ("log_spreads", key[1]) for key in start if key[0] == "factors"}
    start = start | {
        log: np.full(start[key].shape, np.log(_START_SPREAD)) for key, log in logs.items()
    }
    adam = Adam(start, pace)
    layout, current, rates = adam.layout, adam.parameters, adam.rates

    def state() -> Learned:
        means = {key: array.copy() for key, array in current.items()}
        spreads = {key: np.exp(means.pop(log)) for key, log in logs.items()}
        return Learned(means, spreads, schedule.converged)

    pause = None if before_cooling is None else lambda: before_cooling(state())
    schedule: Schedule = Schedule(pace, objective.n_observed, progress, pause)
    for share, (shifts, value, gradient) in zip(
        schedule, _mirrored_draws(objective, current, logs, rng)
    ):
        for key, log in logs.items():
            mean, spread = current[key], np.exp(current[log])
            variance = (
                priors.relevance_variance(
                    mean,
                    spread,
                    pace.least_variance,
                )
                if prior_variance is None
                else prior_variance
            )
            divergence, by_mean, by_log_spread = priors.gaussian_divergence(mean, spread, variance)
            value += divergence
            gradient[log] = gradient[key] * shifts[key] + by_log_spread
            gradient[key] = gradient[key] + by_mean
            # Steps longer than the posterior is wide would only shake a well-known vector.
            rates[layout.spans[key]] = np.minimum(pace.rate, pace.spread_share * spread).ravel()
        progress.record(value)
        adam.step(layout.pack(gradient), share)
    return state()


def _mirrored_draws(
    objective: Objective, current: Parameters, logs: dict[Key, Key], rng: np.random.Generator
) -> Iterator[tuple[Parameters, float, Parameters]]:
    """Yield U − E[U], and the objective and its gradient there, as `current` changes in place.

    A draw's mirror image cancels much of its noise. Both are made at once, so that the engine can
    prepare them side by side; the second is then one step out of date.
    """
    while True:
        shifts = {
            k: np.exp(current[log]) * rng.standard_normal(current[k].shape)
            for k, log in logs.items()
        }
        pair = shifts, {key: -shift for key, shift in shifts.items()}
        draws = [current | {key: current[key] + side[key] for key in side} for side in pair]
        for side, (value, gradient) in zip(pair, objective.evaluate_each(draws)):
            yield side, value, gradient
