"""The entries engine behind the interface that all engines share."""

from functools import partial
from typing import Any

import numpy as np

from inftucker.candidates.base import Moments, Outcome, Task
from inftucker.candidates.process import latent
from inftucker.candidates.process.entries import fitting
from inftucker.candidates.process.entries.cluster import ClusterSource
from inftucker.candidates.process.entries.new_slices import local_source
from inftucker.candidates.process.entries.partition import Partition, Source
from inftucker.candidates.process.entries.posterior import EntriesPosterior
from inftucker.data.observations import Observations
from inftucker.inference import tying
from inftucker.inference.progress import Learned, Progress
from inftucker.likelihoods import NoiseModel
from inftucker.prior.parameters import NOISE

_TRIAL_PAIRS = 4


def fit(task: Task, rng: np.random.Generator, progress: Progress) -> Outcome:
    """Learn the latent vectors and the core."""
    data, settings, modes = task.data, task.settings, latent.modes_of(task)
    trials: list[Moments] = []
    first, checking = len(progress.history), None

    def posterior(learned: Learned, degrees: list[np.ndarray], n_pairs: int) -> EntriesPosterior:
        draws = latent.draws_of(learned, modes, degrees, settings.shared, n_pairs, rng)
        return EntriesPosterior(modes, draws)

    if task.trials:
        training = data.without(task.trials[0])
        known = ~np.isnan(training.cells[0])
        seen = [training.totals(k, known) + data.zero_weight for k in range(len(modes))]
        cells = data.indices_of(task.trials[0])

        def check(learned: Learned) -> None:
            trials.append(posterior(learned, seen, _TRIAL_PAIRS).moments(cells))

        checking = local_source(training), check
    learned, degrees = fitting.fit(
        task.source or local_source(data),
        data.zero_weight,
        task.noise,
        modes,
        settings.ranks,
        settings.basis_sizes,
        rng,
        progress,
        inference=settings.inference,
        max_iter=settings.max_iter,
        tol=settings.tol,
        l1=settings.l1,
        wrap=partial(tying.tie, shared=settings.shared) if settings.shared else None,
        checking=checking,
    )
    noise, history = task.noise.at(learned.parameters[NOISE]), -np.array(progress.history[first:])
    whole = posterior(learned, degrees, latent.N_PAIRS)
    return Outcome(whole, noise, history, learned.converged, trials)


def on_cluster(client: Any, data: Observations) -> Source:
    """Spread the data over a Dask cluster."""
    return ClusterSource(client, data)


def remote_values(
    source: Source, data: Observations, noise: NoiseModel
) -> tuple[np.ndarray, np.ndarray, int]:
    """Check data that stay on the cluster. Return weighted values that stand for them, as
    `Observations.weighted_values` does, and the number of unlisted zeros."""
    source.map(_check_partition, noise)
    parts, counts, n_listed = zip(*source.map(Partition.summary))
    n_zeros = data.size - sum(n_listed) if data.zero_weight else 0
    values = np.concatenate([*parts, [0.0]])
    weights = np.concatenate([*counts, [n_zeros * data.zero_weight]])
    return values[weights > 0], weights[weights > 0], n_zeros


def _check_partition(partition: Partition, noise: NoiseModel) -> None:
    noise.check("the tensor", partition.values, partition.indices)
