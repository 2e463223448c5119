"""Variational learning on a cluster, in rounds of many steps.

In a round each partition takes steps of its own from the same state, as if its cells stood for
all, and the states are then averaged. A task keeps nothing, so any worker can run it again.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from inftucker.engines.entries.engine import EntriesEngine, estimate
from inftucker.engines.entries.partition import Partition, Sampling
from inftucker.inference.adam import Pace, Schedule
from inftucker.inference.objective import Objective
from inftucker.inference.progress import Learned, Progress
from inftucker.inference.variational import Descent
from inftucker.likelihoods import NoiseModel
from inftucker.prior.modes import Mode
from inftucker.prior.parameters import Key, Parameters

_MAX_STEPS = 100
_MAX_PASSES = 4  # over a partition; after more, each would have fitted its own cells' noise


def learn(
    engine: EntriesEngine,
    start: Parameters,
    pace: Pace,
    rng: np.random.Generator,
    progress: Progress,
) -> Learned:
    """Do what `variational.learn` does, with a call to the source for each round."""
    descent, schedule = Descent(start, pace), Schedule(pace, engine.n_observed, progress)
    shapes, remaining = {key: array.shape for key, array in start.items()}, iter(schedule)
    state, count = _packed(descent), 0
    length = min(_MAX_STEPS, int(_MAX_PASSES / min(engine.sampling.share, 1)))
    while shares := list(islice(remaining, length)):
        task = _Round(engine.noise, pace, shapes, state, count, shares, int(rng.integers(2**63)))
        states, values = zip(*engine.source.map(task.run, engine.modes, engine.sampling))
        state, count = sum(states[1:], states[0]) / len(states), count + len(shares)
        for value in np.mean(values, axis=0):
            progress.record(value)
    _unpack(state, descent)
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
        descent = Descent({key: np.zeros(shape) for key, shape in self.shapes.items()}, self.pace)
        _unpack(self.state, descent)
        descent.adam.count = self.count
        rng = np.random.default_rng([self.seed, partition.number])
        objective = _OnePartition(partition, modes, self.noise, sampling, rng)
        values = list(descent.steps(objective, self.shares, rng))
        return _packed(descent), values


@dataclass(repr=False, eq=False)
class _OnePartition(Objective):
    partition: Partition
    modes: Sequence[Mode]
    noise: NoiseModel
    sampling: Sampling
    rng: np.random.Generator

    def evaluate(self, parameters: Parameters) -> tuple[float, Parameters]:
        seed = int(self.rng.integers(2**63))
        return estimate(self.partition, self.modes, self.noise, self.sampling, parameters, seed)
