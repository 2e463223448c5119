"""The evidence bound of a sparse Gaussian process whose inducing points form a small grid."""

import math
from collections.abc import Sequence

import numpy as np

from inftucker.candidates.process.entries.cells import Cells
from inftucker.candidates.process.entries.partition import Batch, Partition, Sampling, Source
from inftucker.candidates.process.entries.start import inducing_points, sketched_factors
from inftucker.inference.objective import Objective
from inftucker.likelihoods import Gaussian, NoiseModel
from inftucker.ops import _steps
from inftucker.prior.modes import Mode
from inftucker.prior.parameters import AMPLITUDE, CORE, NOISE, Parameters

BATCH_SIZE = 4096  # per partition
_MAX_BATCH_SIZE = 65536
_STEPS_PER_PASS = 512  # beyond this the batch grows instead
_CORE_CELLS = 2**14
_MAX_INDUCING = 24
_IDLE_SHARE = 0.25  # of the mean degree, added to each entity's so that all have a chance
_START_LOG_VARIANCE = 1.5  # generous, so that a small core, which Adam reaches soon, fits the data
_START_CORE_SPREAD = 0.1


def inducing_counts(shape: Sequence[int], requested: Sequence[int | None]) -> list[int]:
    """Return each mode's number of inducing points; those not requested keep the core small."""
    counts = [min(size or 1, n) for size, n in zip(requested, shape)]
    for _ in range(_MAX_INDUCING - 1):
        for k in np.argsort(shape, kind="stable")[::-1]:
            grown = math.prod(counts) // counts[k] * (counts[k] + 1)
            if requested[k] is None and counts[k] < shape[k] and grown <= _CORE_CELLS:
                counts[k] += 1
    return counts


class EntriesEngine(Objective):
    """Estimates minus the bound from one batch per evaluation. q(C) = N(core, ⊗Sₖ)."""

    def __init__(
        self,
        source: Source,
        zero_weight: float,
        noise: NoiseModel,
        modes: Sequence[Mode],
        rng: np.random.Generator,
    ) -> None:
        self.source, self.noise, self.modes, self._rng = source, noise, modes, rng
        shape = [len(mode.features) for mode in self.modes]
        counted = source.map(Partition.degrees, shape)
        self.degrees = [sum(parts[1:], parts[0]) for parts in zip(*counted)]
        self.n_observed = count = max(float(self.degrees[0].sum()), 1.0)
        n_parts = len(counted)
        size = int(np.clip(count / _STEPS_PER_PASS, BATCH_SIZE, _MAX_BATCH_SIZE))
        share = size * n_parts / count
        self.n_batches = n_parts if share < 1 else 1  # that a step has, in one process's batches
        self.sampling = Sampling(share)
        if zero_weight:
            popularity = [degrees + _IDLE_SHARE * count / len(degrees) for degrees in self.degrees]
            self.sampling = Sampling.with_zeros(share, size, zero_weight, popularity, n_parts)

    def start(
        self, ranks: Sequence[int], basis_sizes: Sequence[int | None], rng: np.random.Generator
    ) -> Parameters:
        """Return parameters to start from."""
        counts = inducing_counts([len(degrees) for degrees in self.degrees], basis_sizes)
        has_zeros = self.sampling.n_zeros > 0
        parameters = {NOISE: self.noise.parameters, CORE: np.zeros(counts)}
        log_amplitude = _START_LOG_VARIANCE
        factors = sketched_factors(self.source, self.noise, has_zeros, self.degrees, ranks, rng)
        for mode, degrees, count in zip(self.modes, self.degrees, counts):
            k = mode.number
            parameters |= mode.start(factors[k])
            points = mode.points(parameters)
            parameters["inducing", k] = inducing_points(points, degrees, count, rng)
            parameters["core_root", k] = np.eye(count) * math.log(_START_CORE_SPREAD) / len(counts)
            log_amplitude -= math.log(
                mode.covariance.diagonal(points, mode.log_weights(parameters))[0].mean()
            )
        return parameters | {AMPLITUDE: np.asarray(log_amplitude)}

    def evaluate(self, parameters: Parameters) -> tuple[float, Parameters]:
        """Return an unbiased estimate of minus the bound, and its gradient."""
        seed = self._rng.bit_generator.random_raw()
        parts = self.source.map(estimate, self.modes, self.noise, self.sampling, parameters, seed)
        if len(parts) == 1:
            return parts[0]
        values, gradients = zip(*parts)
        mean = {key: np.mean([each[key] for each in gradients], axis=0) for key in gradients[0]}
        return float(np.mean(values)), mean


def estimate(
    partition: Partition,
    modes: Sequence[Mode],
    noise: NoiseModel,
    sampling: Sampling,
    parameters: Parameters,
    seed: int,
) -> tuple[float, Parameters]:
    """Minus the bound and its gradient, from one batch of a partition that stands for all."""
    batch = partition.batch(sampling, seed)
    cells = Cells(modes, parameters, batch.indices, with_gradient=True)
    if partition.count > 1:
        batch = batch._replace(weights=batch.weights * partition.count)
    loss, by_mean, by_variance, by_noise = _loss(noise, parameters[NOISE], batch, cells)
    divergence, gradient = cells.pull_back(by_mean, by_variance)
    gradient[NOISE] = by_noise
    return loss + divergence, gradient


def _loss(
    noise: NoiseModel, numbers: np.ndarray, batch: Batch, cells: Cells
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """Minus the expected log likelihood, and its gradients by the moments and by `numbers`."""
    if not len(batch.values):
        return 0.0, np.zeros(0), np.zeros(0), np.zeros_like(numbers)
    given = noise.encode(batch.values), cells.mean, cells.variance, batch.weights
    if type(noise) is Gaussian and not batch.extras:  # NumPy would add a fifth to the step
        loss, by_mean, by_variance, by_log_sd = _steps.normal_loss(*given, numbers.item())
        return loss, by_mean, by_variance, np.array([by_log_sd])
    terms, by_numbers = noise.at(numbers).expected(*given, **batch.extras)
    terms *= -batch.weights
    return float(terms[0].sum()), terms[1], terms[2], -by_numbers
