"""A Gaussian posterior over the latent vectors, fitted by stochastic gradients."""

import numpy as np

from inftucker import priors
from inftucker.engines.base import Objective
from inftucker.inference.adam import Adam, Pace, Schedule
from inftucker.inference.progress import Learned, Progress
from inftucker.parameters import Layout, Parameters
from inftucker._tune import T

_START_SPREAD = T("sd0", 0.1)


def learn(
    objective: Objective,
    start: Parameters,
    pace: Pace,
    rng: np.random.Generator,
    progress: Progress,
    prior_variance: np.ndarray | None = None,
) -> Learned:
    """Maximise the evidence bound over q(U) and every other parameter.

    Each step draws one U. The prior variance of each mode's dimensions is learned, unless given.
    """
    pairs = [(key, ("log_spreads", key[1])) for key in start if key[0] == "factors"]
    start = start | {log: np.full(start[key].shape, np.log(_START_SPREAD)) for key, log in pairs}
    layout = Layout(start)
    rates = layout.spread(
        pace.rate_of(kind) * (T("sdr", 1.0) if kind == "log_spreads" else 1)
        for kind, _ in layout.shapes
    )
    adam = Adam(layout.pack(start), rates, layout.bounds(), pace.memory)
    current = layout.unpack(adam.position)
    schedule = Schedule(pace, objective.n_observed, progress)
    for step, share in enumerate(schedule):
        spreads = {key: np.exp(current[log]) for key, log in pairs}
        if step % 2 == 0 or not T("anti", 1):
            deviates = {key: rng.standard_normal(spread.shape) for key, spread in spreads.items()}
        else:  # the mirror image of the last draw cancels much of its noise
            deviates = {key: -deviate for key, deviate in deviates.items()}
        shifts = {key: spreads[key] * deviates[key] for key in spreads}
        value, gradient = objective.evaluate(
            current | {key: current[key] + shifts[key] for key in shifts}
        )
        for key, log in pairs:
            variance = (
                priors.relevance_variance(current[key], spreads[key])
                if prior_variance is None
                else prior_variance
            )
            if step < T("ardwait", 0):
                variance = np.ones_like(variance)
            divergence, by_mean, by_log_spread = priors.gaussian_divergence(
                current[key], spreads[key], variance
            )
            value += divergence
            gradient[log] = gradient[key] * shifts[key] + by_log_spread
            gradient[key] = gradient[key] + by_mean
            if T("nat", 0.0):
                rates[layout.spans[key]] = np.minimum(
                    pace.rate, T("nat", 0.0) * spreads[key]
                ).ravel()
        progress.record(value)
        adam.step(layout.pack(gradient), share)
    spreads = {key: np.exp(current.pop(log)) for key, log in pairs}
    return Learned(current, spreads, schedule.converged)
