"""Variational learning on a cluster, in rounds of many steps.

In a round each partition takes steps of its own from the same state, as if its cells stood for
all, and the states are then averaged. A task keeps nothing, so any worker can run it again.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from inftucker.candidates.process.entries.engine import EntriesEngine, estimate
from inftucker.candidates.process.entries.partition import Partition, Sampling
from inftucker.inference.adam import Pace, Schedule
from inftucker.inference.objective import Objective
from inftucker.inference.progress import Learned, Progress
from inftucker.inference.variational import Descent
from inftucker.likelihoods import NoiseModel
from inftucker.prior.modes import Mode
from inftucker.prior.parameters import Key, Parameters

Wrap = Callable[[Objective, Parameters], tuple[Objective, Parameters]]

_MAX_PASSES = 4  # over a partition; after more, each would have fitted its own cells' noise


def learn(
    engine: EntriesEngine,
    start: Parameters,
    wrap: Wrap,
    pace: Pace,
    rng: np.random.Generator,
    progress: Progress,
    earlier: Learned | None = None,
) -> Learned:
    """Do what `variational.learn` does with the wrapped engine, calling the source once a round."""
    descent = Descent(wrap(engine, start)[1], pace)
    descent.adam.resume(earlier)
    schedule = Schedule(pace, engine.n_observed, progress, earlier)
    shapes, remaining = {key: array.shape for key, array in start.items()}, iter(schedule)
    state, count = _packed(descent), descent.adam.count
    length = min(pace.window, int(_MAX_PASSES / min(engine.sampling.share, 1)))
    while shares := list(islice(remaining, length)):
        seed = int(rng.integers(2**63))
        task = _Round(
            engine.noise, engine.n_observed, wrap, pace, shapes, state, count, shares, seed
        )
        states, values = zip(*engine.source.map(task.run, engine.modes, engine.sampling))
        state, count = sum(states[1:], states[0]) / len(states), count + len(shares)
        for value in np.mean(values, axis=0):
            progress.record(value)
    _unpack(state, descent)
    descent.adam.count = count
    return descent.learned(schedule.converged)


def _packed(descent: Descent) -> np.ndarray:
    """Adam's state, as precisely as noisy steps need it. Squares could overflow, so roots go."""
    position, first, second = descent.adam.state
    return np.array([position, first, np.sqrt(second)], np.float32)


def _unpack(state: np.ndarray, descent: Descent) -> None:
    descent.adam.state[:] = state
    descent.adam.state[2] **= 2


@dataclass(repr=False, eq=False)
class _Round:
    noise: NoiseModel
    n_observed: float
    wrap: Wrap
    pace: Pace
    shapes: dict[Key, tuple[int, ...]]
    state: np.ndarray
    count: int  # of the steps before
    shares: list[float]
    seed: int

    def run(
        self, partition: Partition, modes: Sequence[Mode], sampling: Sampling
    ) -> tuple[np.ndarray, list[float]]:
        """Return one partition's state after the round, and its objective at each step."""
        rng = np.random.default_rng([self.seed, partition.number])
        objective, blank = self.wrap(
            _OnePartition(partition, modes, self.noise, sampling, self.n_observed, rng),
            {key: np.zeros(shape) for key, shape in self.shapes.items()},
        )
        descent = Descent(blank, self.pace)
        _unpack(self.state, descent)
        descent.adam.count = self.count
        values = list(descent.steps(objective, self.shares, rng))
        return _packed(descent), values


@dataclass(repr=False, eq=False)
class _OnePartition(Objective):
    partition: Partition
    modes: Sequence[Mode]
    noise: NoiseModel
    sampling: Sampling
    n_observed: float
    rng: np.random.Generator

    def evaluate(self, parameters: Parameters) -> tuple[float, Parameters]:
        seed = self.rng.bit_generator.random_raw()
        return estimate(self.partition, self.modes, self.noise, self.sampling, parameters, seed)
