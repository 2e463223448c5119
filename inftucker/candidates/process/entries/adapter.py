"""The entries engine behind the interface that all engines share."""

from functools import partial
from typing import Any

import numpy as np

from inftucker.candidates.base import Fit, Task
from inftucker.candidates.process import latent
from inftucker.candidates.process.entries import fitting
from inftucker.candidates.process.entries.cluster import ClusterSource
from inftucker.candidates.process.entries.new_slices import local_source
from inftucker.candidates.process.entries.partition import Partition, Source
from inftucker.candidates.process.entries.posterior import EntriesPosterior
from inftucker.data.entries import Entries
from inftucker.data.observations import Observations
from inftucker.inference import adam, tying
from inftucker.inference.progress import Progress
from inftucker.likelihoods import NoiseModel
from inftucker.prior.parameters import NOISE

_DRAFT_PAIRS = 4
MAX_SAMPLED = 500_000  # entries that come from a cluster, to plan and score a rehearsal


def fit(
    task: Task, rng: np.random.Generator, progress: Progress, earlier: latent.Stop | None = None
) -> Fit:
    """Learn the latent vectors and the core."""
    data, options, modes = task.data, task.options, latent.modes_of(task)
    n_observed = max(task.fill * data.size, 1) if task.source else max(data.n_listed, 1)
    if earlier:
        earlier.begin(progress, n_observed)
    learned, degrees = fitting.fit(
        task.source or local_source(data),
        data.zero_weight,
        task.noise,
        modes,
        options.ranks,
        options.basis_sizes,
        rng,
        progress,
        inference=options.inference,
        max_iter=options.max_iter,
        tol=options.tol,
        l1=options.l1,
        wrap=partial(tying.tie, shared=options.shared) if options.shared else None,
        is_draft=task.is_draft,
        earlier=earlier and earlier.learned,
        pace=adam.AMONG_OTHERS[adam.ON_BATCHES] if task.has_company else adam.ON_BATCHES,
    )
    n_pairs = _DRAFT_PAIRS if task.is_draft else latent.N_PAIRS
    draws = latent.draws_of(learned, modes, degrees, options.shared, n_pairs, rng)
    return Fit(
        EntriesPosterior(modes, draws),
        task.noise.at(learned.parameters[NOISE]),
        -np.array(progress.history),
        learned.converged,
        state=latent.Stop(learned, progress.history, n_observed) if task.is_draft else None,
    )


def on_cluster(client: Any, data: Observations) -> Source:
    """Spread the data over a Dask cluster."""
    return ClusterSource(client, data)


def sample(
    source: Source, shape: tuple[int, ...], n_listed: int, rng: np.random.Generator
) -> Observations:
    """Return a random sample of the entries that stay on the cluster."""
    parts = source.map(Partition.sample, MAX_SAMPLED / n_listed, int(rng.integers(2**63)))
    indices, values = map(np.concatenate, zip(*parts))
    return Observations(shape, entries=Entries(indices, values, shape, unlisted="missing"))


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
