"""Small seeded problems, in the package's terms and in those of the dense reference."""

import dense
import numpy as np

from inftucker.candidates.process.entries.engine import EntriesEngine
from inftucker.candidates.process.entries.partition import LocalSource, Partition, owners
from inftucker.candidates.process.grid.objective import GridObjective
from inftucker.candidates.process.grid.system import Accuracy
from inftucker.data.observations import Observations, observe
from inftucker.likelihoods import BUILT_IN
from inftucker.prior.covariance import Covariance
from inftucker.prior.modes import Mode
from inftucker.prior.parameters import AMPLITUDE, CORE, NOISE

KERNEL, GAMMA, RANK = "matern52+linear", 0.4, 2


def observations(likelihood, shape, missing=0.0, seed=0):
    """A noisy tensor of rank 2 that the likelihood could produce, with scattered NaN."""
    rng = np.random.default_rng(seed)
    latent = sum(dense.outer([rng.normal(size=n) for n in shape]) for _ in range(2))
    latent /= latent.std()
    noise = rng.normal(size=shape)
    tensor = {
        "probit": 2 * latent + noise > 0.5,
        "ordinal": np.digitize(2 * latent + noise, [-1, 0, 1.5]),
        "poisson": rng.poisson(np.exp(1 + np.tanh(latent))),
    }.get(likelihood, 3 + 2 * latent + 0.4 * noise)
    return np.where(rng.random(shape) < missing, np.nan, tensor)


def listed(tensor):
    """The indices and values of the cells that are not NaN."""
    return np.argwhere(~np.isnan(tensor)), tensor[~np.isnan(tensor)]


class Problem:
    """Data with a calibrated likelihood, and arbitrary `parameters`. Mode 0 has one feature."""

    def __init__(self, data, likelihood="gaussian", kernel=KERNEL):
        rng = np.random.default_rng(1)
        self.data = data if isinstance(data, Observations) else observe(data)
        self.noise = BUILT_IN[likelihood]()
        self.noise.calibrate(*self.data.weighted_values())
        features = [rng.normal(size=(n, int(k == 0))) for k, n in enumerate(self.data.shape)]
        self.model = dense.Model(kernel, GAMMA, features)
        self.modes = [Mode(k, Covariance(kernel, GAMMA), f) for k, f in enumerate(features)]
        self.parameters = {AMPLITUDE: np.array(-0.3 - 0.5 * len(features) * kernel.count("+"))}
        self.parameters[NOISE] = self.noise.parameters + 0.1
        for k, known in enumerate(features):
            self.parameters |= {
                ("factors", k): rng.normal(0, 0.7, (len(known), RANK)),
                ("log_scales", k): rng.normal(-0.5, 0.2, known.shape[1]),
                ("log_weights", k): rng.normal(-0.5, 0.2, kernel.count("+")),
            }


class GridProblem(Problem):
    def __init__(self, data, likelihood="gaussian", kernel=KERNEL, sizes=None, dtype=np.float64):
        super().__init__(data, likelihood, kernel)
        order = len(self.modes)
        self.parameters |= {("log_nugget", k): np.array(-3.0 + 0.2 * k) for k in range(order)}
        self.y = self.noise.encode(self.data.on_grid())
        sizes = sizes or [None] * order
        self.engine = GridObjective(self.data, self.noise, self.modes, sizes, np.dtype(dtype))
        if dtype == np.float64:
            self.engine.accuracy = Accuracy(1e-18, 1000)

    @property
    def noise_variance(self):
        return np.exp(2 * self.parameters[NOISE][0])

    def exact(self):
        """The dense posterior, for Gaussian noise."""
        return dense.completion(self.model.prior(self.parameters), self.y, self.noise_variance)

    def evaluate(self, times=2):
        """The first evaluation of an engine is always a rough one."""
        return [self.engine.evaluate(self.parameters) for _ in range(times)][-1]

    @property
    def mean(self):
        return self.engine.solution.mean.ravel()

    @property
    def system(self):
        return self.engine.solution.system

    def variance(self):
        return self.system.variance().ravel()

    def log_determinant(self):
        return self.system.stand_in.log_determinant()


class EntriesProblem(Problem):
    def __init__(self, data, likelihood="gaussian", kernel=KERNEL):
        super().__init__(data, likelihood, kernel)
        rng = np.random.default_rng(2)
        counts = [3 - k % 2 for k in range(len(self.modes))]
        self.parameters[CORE] = rng.normal(0, 0.5, counts)
        self.parameters[AMPLITUDE] -= 1.5
        for k, count in enumerate(counts):
            self.parameters["inducing", k] = rng.normal(size=(count, RANK + (k == 0)))
            self.parameters["core_root", k] = np.tril(rng.normal(-0.1, 0.2, (count, count)))

    def engine(self, source=None):
        """Its batches hold every listed cell, as these problems are small."""
        source = source or LocalSource(*self.data.listed(), self.data.zero_weight > 0)
        rng = np.random.default_rng(3)
        return EntriesEngine(source, self.data.zero_weight, self.noise, self.modes, rng)


class SplitSource:
    """The partitions that a cluster of `count` workers would have, in this process."""

    def __init__(self, data, count):
        indices, values = data.listed()
        owner, has_zeros = owners(indices, data.shape, count), data.zero_weight > 0
        self.partitions = [
            Partition(indices[owner == p], values[owner == p], has_zeros, p, count)
            for p in range(count)
        ]

    def map(self, function, *arguments):
        return [function(partition, *arguments) for partition in self.partitions]


def assert_gradient(function, parameters, gradient, tolerance=1e-6):
    """Compare each array of `gradient` with finite differences, in a random direction."""
    rng = np.random.default_rng(0)
    for key, array in parameters.items():
        assert np.shape(gradient[key]) == array.shape, key
        if array.size:
            direction = rng.normal(size=array.shape)
            ahead, behind = (
                function(parameters | {key: array + step * direction}) for step in (1e-5, -1e-5)
            )
            error = (ahead - behind) / 2e-5 - np.vdot(gradient[key], direction)
            assert abs(error) < tolerance * (1 + np.linalg.norm(gradient[key])), (key, error)
