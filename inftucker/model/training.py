"""One fit, from checked arguments to a `Fitted`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from inftucker.data.features import Scaling, by_mode_number, checked_features
from inftucker.data.labels import Labels
from inftucker.data.observations import Observations
from inftucker.engines.entries import fitting
from inftucker.engines.entries.cluster import ClusterSource
from inftucker.engines.entries.partition import LocalSource, Partition, Source
from inftucker.engines.entries.posterior import EntriesPosterior
from inftucker.engines.grid import em
from inftucker.engines.grid.engine import GridEngine
from inftucker.engines.grid.posterior import GridPosterior
from inftucker.fitted.record import Fitted
from inftucker.inference import adam, map, variational
from inftucker.inference.progress import Learned, Progress
from inftucker.likelihoods import Gaussian, NoiseModel
from inftucker.model.options import Options
from inftucker.prior.covariance import Covariance
from inftucker.prior.modes import Mode
from inftucker.prior.parameters import NOISE, Draws, Parameters
from inftucker.prior.placement import place
from inftucker.prior.priors import TensorScale

N_PAIRS = 8  # of mirrored draws of the factors that predictions average
_EXACT_MAX_ITER = 500
_EXACT_TOL = 2e-3
_EXACT_L1 = 1.0


def train(
    data: Observations,
    labels: Labels,
    features: Mapping[Any, Any] | None,
    noise: NoiseModel,
    options: Options,
    client: Any,
    rng: np.random.Generator,
    progress: Progress,
) -> Fitted:
    """Fit the model. `noise` is calibrated here."""
    # Freeing one large block makes glibc keep smaller ones for reuse, where it would otherwise
    # return each step's temporaries to the system and fault them in again.
    np.empty(30 * 2**20, np.uint8)
    source: Source | None = None if client is None else ClusterSource(client, data)
    covariances = options.covariances(noise, _calibrate(noise, data, source) / data.size)
    modes, scalings = _modes(data.shape, labels, features, options.ranks, covariances)
    posterior: GridPosterior | EntriesPosterior
    if options.engine == "grid":
        grid = GridEngine(data, noise, modes, options.basis_sizes, options.dtype)
        learned = _learn_on_grid(grid, options, rng, progress)
        grid.sites.refresh(learned.parameters[NOISE])
        draws = _draws(learned, modes, grid.degrees, rng)
        progress.expect(len(draws), "predict")
        posterior = GridPosterior.of(grid.solver, draws, rng, progress.tick)
    else:
        source = source or LocalSource(*data.listed(), data.zero_weight > 0)
        learned, degrees = fitting.fit(
            source,
            data.zero_weight,
            noise,
            modes,
            options.ranks,
            options.basis_sizes,
            rng,
            progress,
            inference=options.inference,
            max_iter=options.max_iter,
            tol=options.tol,
            l1=options.l1,
        )
        posterior = EntriesPosterior(modes, _draws(learned, modes, degrees, rng))
    return Fitted(
        posterior=posterior,
        noise=noise.at(learned.parameters[NOISE]),
        scale=None if options.dof is None else TensorScale(options.dof, posterior.n_effective),
        scalings=scalings,
        labels=labels,
        data=None if data.is_remote else data,
        inference=options.inference,
        history=-np.array(progress.history),
        converged=learned.converged,
        seed=int(rng.integers(2**63)),
    )


def _modes(
    shape: tuple[int, ...],
    labels: Labels,
    features: Mapping[Any, Any] | None,
    ranks: list[int],
    covariances: list[Covariance],
) -> tuple[list[Mode], list[Scaling]]:
    given = by_mode_number(features, labels)
    modes, scalings = [], []
    for k, length in enumerate(shape):
        array = checked_features(f"features[{k}]", given.get(k), length)
        if ranks[k] == 0 and array.shape[1] == 0:
            raise ValueError(
                f"rank is 0 for mode {k}, which has no features: use a rank of 1 or more"
            )
        scalings.append(Scaling.of(array))
        modes.append(Mode(k, covariances[k], scalings[k].apply(array)))
    return modes, scalings


def _calibrate(noise: NoiseModel, data: Observations, source: Source | None) -> int:
    """Set `noise` up for the data, and return how many measurements are listed."""
    if source is not None and data.is_remote:
        source.map(_check_partition, noise)
        parts, counts, n_listed = zip(*source.map(Partition.summary))
        n_zeros = data.size - sum(n_listed) if data.zero_weight else 0
        values = np.concatenate([*parts, [0.0]])
        weights = np.concatenate([*counts, [n_zeros * data.zero_weight]])
        values, weights = values[weights > 0], weights[weights > 0]
    else:
        noise.check("the tensor", *data.cells)
        n_zeros, (values, weights) = data.n_zeros, data.weighted_values()
    noise.check_unlisted("the tensor", n_zeros)
    if not len(values):
        raise ValueError(
            "every cell of the tensor is missing: a fit needs at least one "
            "(mask is True where observed)"
        )
    noise.calibrate(values, weights)
    return round(weights[: -1 if n_zeros else None].sum())


def _check_partition(partition: Partition, noise: NoiseModel) -> None:
    noise.check("the tensor", partition.values, partition.indices)


def _learn_on_grid(
    engine: GridEngine, options: Options, rng: np.random.Generator, progress: Progress
) -> Learned:
    start = engine.start(options.ranks, rng)
    l1 = _EXACT_L1 if options.l1 is None else options.l1
    limits = options.max_iter or _EXACT_MAX_ITER, _EXACT_TOL if options.tol is None else options.tol
    if options.inference == "em":
        return em.learn(engine, start, l1, options.dof, *limits, progress)
    is_whole = all(
        size is None or size >= n for size, n in zip(options.basis_sizes, engine.solver.mean.shape)
    )
    if options.inference == "map" and isinstance(engine.sites.noise, Gaussian) and is_whole:
        engine.accuracy = engine.EXACT
        return map.by_lbfgs(engine, start, l1, *limits, progress)
    pace = adam.MAP_ON_GRID if options.inference == "map" else adam.ON_GRID
    return _learn_by_adam(engine, start, pace, options, rng, progress)


def _learn_by_adam(
    engine: GridEngine,
    start: Parameters,
    pace: adam.Pace,
    options: Options,
    rng: np.random.Generator,
    progress: Progress,
) -> Learned:
    pace = replace(
        pace,
        max_iter=options.max_iter or pace.max_iter,
        tol=pace.tol if options.tol is None else options.tol,
    )
    if options.inference == "map":
        return map.by_adam(engine, start, options.l1, pace, progress)
    return variational.learn(engine, start, pace, rng, progress)


def _draws(
    learned: Learned, modes: list[Mode], degrees: list[np.ndarray], rng: np.random.Generator
) -> Draws:
    """Return the draws, with entities that have no data put where `place` says."""
    mean = dict(learned.parameters)
    spreads: Parameters = {}
    for mode, counts in zip(modes, degrees):
        key, known = ("factors", mode.number), counts > 0
        centre, spread = mean[key].copy(), learned.spreads.get(key, np.zeros_like(mean[key]))
        centre[~known], spread[~known] = place(
            centre[known], spread[known], mode.features[known], mode.features[~known]
        )
        mean[key], spreads[key] = centre, spread
    return Draws.around(mean, spreads, N_PAIRS, rng)
