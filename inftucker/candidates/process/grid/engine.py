"""The grid engine: every cell in memory, and a Kronecker prior decomposed exactly."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from inftucker.candidates.base import Fit, Task
from inftucker.candidates.process import latent
from inftucker.candidates.process.grid import em, truncation
from inftucker.candidates.process.grid.objective import EXACT, GridObjective
from inftucker.candidates.process.grid.posterior import GridPosterior
from inftucker.candidates.process.grid.prediction import MEAN_ACCURACY, Average
from inftucker.candidates.process.grid.system import Accuracy
from inftucker.candidates.slices.kriged import Kriged
from inftucker.data.options import Options
from inftucker.inference import adam, map, tying, variational
from inftucker.inference.progress import Learned, Progress
from inftucker.likelihoods import RealNoise
from inftucker.prior.parameters import NOISE, Parameters

_EXACT_MAX_ITER = 500
_EXACT_TOL = 2e-3
_EXACT_L1 = 1.0
_SETTLING = 0.8  # of the cooling, which a draft leaves undone
_N_ERRORS, _N_RESUMED_ERRORS, _N_DRAFT_ERRORS = 16, 4, 3
_THIN, _FULL = 6, 20  # observed cells to a latent number
_GATHERED, _LEAST_GATHERED = 0.65, 8  # of the cooling: the steps whose solutions are the prediction
_PREDICTING = Accuracy(1e-4, 300)
_DRAFTING = Accuracy(3e-3, 100)


class Draft(NamedTuple):
    """Where a draft stopped."""

    stop: latent.Stop
    pace: adam.Pace
    mean: np.ndarray
    sites: tuple[np.ndarray, np.ndarray] | None  # unless they are exact
    needs_errors: bool  # whether the formula for the variances fell short
    basis_sizes: Sequence[int | None]


def fit(
    task: Task, rng: np.random.Generator, progress: Progress, earlier: Draft | None = None
) -> Fit:
    """Learn the latent vectors, and solve for the latent tensor."""
    if earlier:
        return _fit(task, earlier.basis_sizes, rng, progress, earlier)[0]
    start = None
    if sizes := truncation.sizes(task):
        found, posterior = _fit(task, sizes, rng, progress)
        if truncation.is_enough(posterior):
            return found._replace(leaves_only_noise=True)
        start, progress.history = posterior.draws.mean, []
        del found, posterior
    return _fit(task, task.options.basis_sizes, rng, progress, None, start)[0]


def _fit(
    task: Task,
    sizes: Sequence[int | None],
    rng: np.random.Generator,
    progress: Progress,
    earlier: Draft | None = None,
    start: Parameters | None = None,
) -> tuple[Fit, GridPosterior]:
    options, modes = task.options, latent.modes_of(task)
    assert options.dtype is not None
    noise = task.noise.at(earlier.stop.learned.parameters[NOISE]) if earlier else task.noise
    objective = GridObjective(task.data, noise, modes, sizes, options.dtype)
    pace = replace(earlier.pace if earlier else _pace(objective, task), is_draft=task.is_draft)
    n_gathered = max(int(_GATHERED * pace.cooling), _LEAST_GATHERED) // 2 * 2  # in mirrored pairs
    degrees = objective.grid.margins()
    if earlier:
        objective.resume(earlier.mean, earlier.sites)
        earlier.stop.begin(progress, objective.n_observed)
        # The last steps solve for draws of factors that have all but settled, so their solutions
        # are the prediction; unless features are still to place entities that have no data.
        is_placed = (
            k in task.axes or not f.size or degrees[k].all() for k, f in enumerate(task.features)
        )
        if earlier.stop.learned.spreads and all(is_placed):
            objective.gather(pace.settling - n_gathered)
    before = earlier.stop.learned if earlier else None
    start = before.parameters if before else start or objective.start(options.ranks, rng)
    learned = _learn(objective, start, options, pace, before, rng, progress)

    objective.solution = None
    objective.sites.refresh(learned.parameters[NOISE])
    n_pairs = max(n_gathered // 7, 1) if task.is_draft else latent.N_PAIRS
    draws = latent.draws_of(learned, modes, degrees, options.shared, n_pairs, rng)
    if (average := objective.gathered(_LEAST_GATHERED)) is None:
        accuracy = _DRAFTING if task.is_draft else _PREDICTING if len(draws) > 1 else MEAN_ACCURACY
        average = Average.over(objective.grid, draws, accuracy)
    is_quick = task.is_draft or earlier is not None
    n_errors = _N_RESUMED_ERRORS if earlier and isinstance(noise, RealNoise) else _N_ERRORS
    variance, needs_errors = average.variance(
        _N_DRAFT_ERRORS if task.is_draft else n_errors,
        rng,
        earlier and earlier.needs_errors,
        is_quick,
    )
    posterior = GridPosterior.of(average, variance, draws)
    stop = latent.Stop(learned, progress.history, objective.n_observed)
    sites = None if posterior.is_even else (posterior.precision, posterior.natural_mean)
    found = Fit(
        Kriged.of(posterior, degrees, task),
        objective.sites.noise,
        -np.array(progress.history),
        learned.converged,
        task.is_draft or average.is_solved(),
        Draft(stop, pace, posterior.mean, sites, needs_errors, sizes) if task.is_draft else None,
    )
    return found, posterior


def _pace(objective: GridObjective, task: Task) -> adam.Pace:
    options = task.options
    n_latent = sum(
        len(mode.features) * max(rank, 1) for mode, rank in zip(objective.modes, options.ranks)
    )
    fullness = max(objective.n_observed, task.fill * task.data.size) / n_latent
    pace = adam.ON_THIN_GRID if fullness < _THIN else adam.ON_GRID
    pace = adam.ON_FULL_GRID if fullness >= _FULL else pace
    if task.has_company and objective.grid.has_few_gaps:
        pace = adam.AMONG_OTHERS.get(pace, pace)
    pace = adam.MAP_ON_GRID if options.inference == "map" else pace
    max_iter = options.max_iter or pace.max_iter
    return replace(
        pace,
        max_iter=max_iter,
        tol=pace.tol if options.tol is None else options.tol,
        settling=max(int(_SETTLING * min(pace.cooling, max_iter // 2)), 1),
        is_density=isinstance(objective.sites.noise, RealNoise),
    )


def _learn(
    grid: GridObjective,
    start: Parameters,
    options: Options,
    pace: adam.Pace,
    earlier: Learned | None,
    rng: np.random.Generator,
    progress: Progress,
) -> Learned:
    objective, start = tying.tie(grid, start, options.shared)
    is_exact = options.inference == "map" and grid.sites.is_even and grid.grid.is_whole
    if options.inference != "em" and not is_exact:
        if options.inference == "map":
            return map.by_adam(objective, start, options.l1, pace, progress, earlier)
        return variational.learn(objective, start, pace, rng, progress, earlier)

    max_iter = options.max_iter or _EXACT_MAX_ITER
    settling = min(max(max_iter // 5, 1), 20)
    max_iter = settling if earlier else max(max_iter - settling * pace.is_draft, 1)
    l1 = _EXACT_L1 if options.l1 is None else options.l1
    tol = _EXACT_TOL if options.tol is None else options.tol
    if options.inference == "em":
        learned = em.learn(grid, start, l1, options.dof, max_iter, tol, progress)
    else:
        grid.accuracy = EXACT
        learned = map.by_lbfgs(objective, start, l1, max_iter, tol, progress)
    return learned._replace(converged=(earlier or learned).converged)
