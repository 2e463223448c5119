"""The grid engine: every cell in memory, and a Kronecker prior decomposed exactly."""

import os
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from inftucker.engines import latent
from inftucker.engines.base import Moments, Outcome, Settings, Task
from inftucker.engines.grid import em
from inftucker.engines.grid.grid import Grid
from inftucker.engines.grid.objective import EXACT, GridObjective
from inftucker.engines.grid.posterior import GridPosterior
from inftucker.engines.slices import kriged
from inftucker.inference import adam, map, tying, variational
from inftucker.inference.progress import Learned, Progress
from inftucker.prior.parameters import NOISE, Parameters

_EXACT_MAX_ITER = 500
_EXACT_TOL = 2e-3
_EXACT_L1 = 1.0
_SETTLING = 0.4  # of the cooling, taken with the set-aside cells back in
_N_ERRORS = int(os.environ.get("NE", 16))
_TRIAL_PAIRS, _TRIAL_ERRORS = 2, 4
_N_PAIRS = int(os.environ.get("NP", 8))


def fit(task: Task, rng: np.random.Generator, progress: Progress) -> Outcome:
    """Learn the latent vectors, and solve for the latent tensor."""
    data, settings, modes = task.data.densified(), task.settings, latent.modes_of(task)
    training = data.without(task.trials[0]) if task.trials else data
    objective = GridObjective(training, task.noise, modes, settings.basis_sizes, settings.dtype)
    trials: list[Moments] = []
    first = len(progress.history)

    def solved(grid: Grid, learned: Learned, is_final: bool) -> tuple[GridPosterior, bool]:
        n_pairs, n_errors = (_N_PAIRS, _N_ERRORS) if is_final else (_TRIAL_PAIRS, _TRIAL_ERRORS)
        draws = latent.draws_of(learned, modes, grid.margins(), settings.shared, n_pairs, rng)
        if is_final:
            progress.expect(len(draws), "predict")
        return GridPosterior.of(grid, draws, n_errors, rng, progress.tick if is_final else bool)

    def check(learned: Learned) -> None:
        sites, grid = objective.sites, objective.grid
        sites.refresh(learned.parameters[NOISE])
        mean: np.ndarray | None = None
        for number, places in enumerate(task.trials):
            if number:
                precision, natural_mean = sites.precision.copy(), sites.natural_mean.copy()
                precision.flat[places] = natural_mean.flat[places] = 0
                grid = Grid(modes, grid.basis_sizes, precision, natural_mean, grid.is_even, mean)
            posterior = solved(grid, learned, False)[0]
            mean, cells = posterior.mean, data.indices_of(places)
            trials.append(kriged.moments_at(posterior, grid.margins(), task, cells))
        objective.observe(data)

    learned = _learn(objective, settings, check if task.trials else None, rng, progress)
    objective.sites.refresh(learned.parameters[NOISE])
    posterior, is_solved = solved(objective.grid, learned, True)
    whole, rehearsals = kriged.Kriged.of(posterior, objective.grid.margins(), task)
    history = -np.array(progress.history[first:])
    noise = objective.sites.noise
    return Outcome(whole, noise, history, learned.converged, trials, rehearsals, is_solved)


def _learn(
    grid: GridObjective,
    settings: Settings,
    check: Callable[[Learned], None] | None,
    rng: np.random.Generator,
    progress: Progress,
) -> Learned:
    objective, start = tying.tie(grid, grid.start(settings.ranks, rng), settings.shared)
    is_exact = settings.inference == "map" and grid.sites.is_even and grid.grid.is_whole
    if settings.inference != "em" and not is_exact:
        pace = adam.MAP_ON_GRID if settings.inference == "map" else adam.ON_GRID
        max_iter = settings.max_iter or pace.max_iter
        settling = max(int(_SETTLING * min(pace.cooling, max_iter // 2)), 1)
        tol = pace.tol if settings.tol is None else settings.tol
        pace = replace(pace, max_iter=max_iter, tol=tol, settling=settling)
        if settings.inference == "map":
            return map.by_adam(objective, start, settings.l1, pace, progress, check)
        return variational.learn(objective, start, pace, rng, progress, None, check)

    def climb(start: Parameters, max_iter: int) -> Learned:
        l1 = _EXACT_L1 if settings.l1 is None else settings.l1
        tol = _EXACT_TOL if settings.tol is None else settings.tol
        if settings.inference == "em":
            return em.learn(grid, start, l1, settings.dof, max_iter, tol, progress)
        grid.accuracy = EXACT
        return map.by_lbfgs(objective, start, l1, max_iter, tol, progress)

    max_iter = settings.max_iter or _EXACT_MAX_ITER
    if check is None:
        return climb(start, max_iter)
    settling = min(max(max_iter // 5, 1), 20)
    learned = climb(start, max(max_iter - settling, 1))
    check(learned)
    return climb(learned.parameters, settling)._replace(converged=learned.converged)
