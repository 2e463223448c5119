"""The grid engine: every cell in memory, and a Kronecker prior decomposed exactly."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from inftucker.candidates import drift
from inftucker.candidates.base import Moments, Outcome, Settings, Task
from inftucker.candidates.process import latent
from inftucker.candidates.process.grid import em
from inftucker.candidates.process.grid.objective import EXACT, GridObjective
from inftucker.candidates.process.grid.posterior import GridPosterior
from inftucker.candidates.process.grid.prediction import MEAN_ACCURACY, Average
from inftucker.candidates.process.grid.system import Accuracy
from inftucker.candidates.slices import kriged
from inftucker.inference import adam, map, tying, variational
from inftucker.inference.progress import Learned, Progress
from inftucker.likelihoods import NoiseModel, RealNoise
from inftucker.prior.parameters import NOISE, Draws, Parameters

_EXACT_MAX_ITER = 500
_EXACT_TOL = 2e-3
_EXACT_L1 = 1.0
_SETTLING = 0.8  # of the cooling, taken with the set-aside cells back in
_N_ERRORS, _N_CHECKED_ERRORS, _N_TRIAL_ERRORS = 16, 4, 3
_THIN, _FULL = 6, 20  # observed cells to a latent number
_GATHERED, _LEAST_GATHERED = 0.65, 8  # of the cooling: the steps whose solutions are the prediction
_PREDICTING = Accuracy(1e-4, 300)
_TRYING = Accuracy(3e-3, 100)


def fit(task: Task, rng: np.random.Generator, progress: Progress) -> Outcome:
    """Learn the latent vectors, and solve for the latent tensor."""
    data, settings, modes = task.data.densified(), task.settings, latent.modes_of(task)
    training = data.without(task.trials[0]) if task.trials else data
    objective = GridObjective(training, task.noise, modes, settings.basis_sizes, settings.dtype)
    del training
    trials: list[Moments] = []
    pace = _pace(objective, settings)
    real_gaps = drift.some_gaps(data) if task.trials else np.zeros(0, int)
    at_check = np.zeros(0)
    n_gathered = max(int(_GATHERED * pace.cooling), _LEAST_GATHERED) // 2 * 2  # in mirrored pairs
    first, needs_errors = len(progress.history), None
    is_stretched = bool(task.trials) and isinstance(task.noise, RealNoise)  # by the self-check

    def draws_of(learned: Learned, n_pairs: int) -> Draws:
        objective.sites.refresh(learned.parameters[NOISE])
        degrees = objective.grid.margins()
        return latent.draws_of(learned, modes, degrees, settings.shared, n_pairs, rng)

    def predict_trials(learned: Learned) -> None:
        nonlocal needs_errors, at_check
        draws = draws_of(learned, max(n_gathered // 7, 1))
        average = earlier = Average.over(objective.grid, draws, _TRYING)
        for number, places in enumerate(task.trials):
            if number:
                grid = objective.grid.without(places, earlier.mean)
                average = Average.over(grid, Draws(draws.mean, {}, {}), _TRYING)
            variance, needs_errors = average.variance(_N_TRIAL_ERRORS, rng, needs_errors, True)
            if needs_errors and not number and not is_stretched:
                plain, _ = average.variance(0, rng, False)
                y = task.noise.encode(data.cells[0].flat[places])
                fits = [
                    _fit_of(objective.sites.noise, y, average, v, places) for v in (plain, variance)
                ]
                variance, needs_errors = (plain, False) if fits[0] >= fits[1] else (variance, True)
            posterior = GridPosterior.of(average, variance + earlier.scatter * bool(number), draws)
            cells = data.indices_of(places)
            if not number:
                at_check = posterior.variance.flat[real_gaps]
            trials.append(kriged.moments_at(posterior, average.grid.margins(), task, cells))

    def check(learned: Learned) -> None:
        predict_trials(learned)
        before = objective.n_observed
        objective.observe(data)
        # So that the history does not jump, it is given as if for all the cells.
        progress.history[first:] = [
            v * objective.n_observed / before for v in progress.history[first:]
        ]
        # The last steps solve for draws of factors that have all but settled, so their solutions
        # are the prediction; unless features are still to place entities that have no data.
        degrees = objective.grid.margins()
        is_placed = (
            k in task.axes or not f.size or degrees[k].all() for k, f in enumerate(task.features)
        )
        if learned.spreads and all(is_placed):
            objective.gather(pace.settling - n_gathered)

    learned = _learn(objective, settings, pace, check if task.trials else None, rng, progress)
    draws = draws_of(learned, latent.N_PAIRS)
    if (average := objective.gathered(_LEAST_GATHERED)) is None:
        progress.expect(len(draws), "predict")
        accuracy = _PREDICTING if len(draws) > 1 else MEAN_ACCURACY
        average = Average.over(objective.grid, draws, accuracy, progress.tick)
    variance, _ = average.variance(
        _N_CHECKED_ERRORS if is_stretched else _N_ERRORS, rng, needs_errors, bool(trials)
    )
    posterior = GridPosterior.of(average, variance, draws)
    if trials and isinstance(noise := objective.sites.noise, RealNoise):
        at_end = posterior.variance.flat[real_gaps]
        trials = drift.in_final_terms(trials, at_check, at_end, noise.noise_variance)
    whole, rehearsals = kriged.Kriged.of(posterior, objective.grid.margins(), task)
    about = objective.sites.noise, -np.array(progress.history[first:]), learned.converged
    return Outcome(whole, *about, trials, rehearsals, average.is_solved())


def _fit_of(
    noise: NoiseModel, y: np.ndarray, average: Average, variance: np.ndarray, places: np.ndarray
) -> float:
    """The log probability of the set-aside cells, with this `variance` given the factors."""
    moments = (
        array.flat[places].astype(float) for array in (average.mean, variance + average.scatter)
    )
    return float(noise.tilted(y, *moments)[0].sum())


def _pace(objective: GridObjective, settings: Settings) -> adam.Pace:
    n_latent = sum(
        len(mode.features) * max(rank, 1) for mode, rank in zip(objective.modes, settings.ranks)
    )
    fullness = objective.n_observed / n_latent
    pace = adam.ON_THIN_GRID if fullness < _THIN else adam.ON_GRID
    pace = adam.ON_FULL_GRID if fullness >= _FULL else pace
    pace = adam.MAP_ON_GRID if settings.inference == "map" else pace
    max_iter = settings.max_iter or pace.max_iter
    return replace(
        pace,
        max_iter=max_iter,
        tol=pace.tol if settings.tol is None else settings.tol,
        settling=max(int(_SETTLING * min(pace.cooling, max_iter // 2)), 1),
        is_density=isinstance(objective.sites.noise, RealNoise),
    )


def _learn(
    grid: GridObjective,
    settings: Settings,
    pace: adam.Pace,
    check: Callable[[Learned], None] | None,
    rng: np.random.Generator,
    progress: Progress,
) -> Learned:
    objective, start = tying.tie(grid, grid.start(settings.ranks, rng), settings.shared)
    is_exact = settings.inference == "map" and grid.sites.is_even and grid.grid.is_whole
    if settings.inference != "em" and not is_exact:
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
