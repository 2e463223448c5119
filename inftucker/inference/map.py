"""The single most probable latent vectors, with the latent tensor integrated out."""

import numpy as np

from inftucker.inference import lbfgs
from inftucker.inference.adam import Adam, Pace, Schedule
from inftucker.inference.objective import Objective
from inftucker.inference.progress import Learned, Progress
from inftucker.prior.parameters import Parameters


def by_lbfgs(
    objective: Objective,
    start: Parameters,
    l1: float,
    max_iter: int,
    tol: float,
    progress: Progress,
) -> Learned:
    """For an exact objective. The Laplace prior costs ½ `l1` ‖U‖₁: `l1` is the paper's λ."""

    def has_stalled(value: float) -> bool:
        progress.record(value)
        return progress.has_stalled(tol * objective.n_observed)

    parameters, converged = lbfgs.minimise(objective.evaluate, start, l1 / 2, max_iter, has_stalled)
    if not progress.history:  # it started at a minimum
        progress.record(objective.evaluate(parameters)[0] + lbfgs.penalty(parameters, l1 / 2))
    return Learned(parameters, {}, converged)


def by_adam(
    objective: Objective,
    start: Parameters,
    l1: float | None,
    pace: Pace,
    progress: Progress,
    earlier: Learned | None = None,
) -> Learned:
    """For an objective that is noisy or moves. Without `l1` the prior is a unit Gaussian."""
    adam = Adam(start, pace)
    adam.resume(earlier)
    layout, current = adam.layout, adam.parameters
    is_factor = layout.spread(kind == "factors" for kind, _ in start)
    schedule = Schedule(pace, objective.n_observed, progress, earlier)
    for share in schedule:
        value, by_parameters = objective.evaluate(current)
        gradient, factors = layout.pack(by_parameters), adam.position[is_factor]
        if l1 is None:
            progress.record(value + factors @ factors / 2)
            gradient[is_factor] += factors
            adam.step(gradient, share)
        else:
            progress.record(value + lbfgs.penalty(current, l1 / 2))
            shrink = adam.step(gradient, share)[is_factor] * l1 / 2  # a proximal step
            adam.position[is_factor] -= np.clip(adam.position[is_factor], -shrink, shrink)
    parameters = layout.unpack(adam.position.copy())
    return Learned(parameters, {}, schedule.converged, (adam.state, adam.count))
