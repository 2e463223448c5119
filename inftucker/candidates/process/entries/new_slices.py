"""New entities of one mode, given a fitted core."""

from dataclasses import replace

import numpy as np

from inftucker.candidates.base import NewSlices
from inftucker.candidates.process.entries.engine import EntriesEngine
from inftucker.candidates.process.entries.partition import LocalSource, Sampling
from inftucker.candidates.process.latent import LatentPosterior
from inftucker.data.observations import Observations
from inftucker.inference.objective import Objective
from inftucker.likelihoods import NoiseModel
from inftucker.prior.modes import Mode
from inftucker.prior.parameters import Draws, Parameters


def local_source(data: Observations) -> LocalSource:
    """Return the listed cells, or an array's observed ones, as one partition."""
    kept = slice(None) if data.entries is not None else ~np.isnan(data.cells[0])
    extras = {name: array[kept] for name, array in data.extras.items()}
    return LocalSource(*data.listed(), data.zero_weight > 0, extras=extras)


class NewSliceObjective(Objective):
    """The evidence bound of the new slices, as a function of their latent vectors alone."""

    def __init__(
        self,
        posterior: LatentPosterior,
        noise: NoiseModel,
        mode: Mode,
        new: NewSlices,
        rng: np.random.Generator,
    ) -> None:
        self._fitted, self._key, self._rng = posterior.draws, ("factors", mode.number), rng
        self._modes = [mode if old.number == mode.number else old for old in posterior.modes]
        observations = new.data
        self._posterior, source = posterior, local_source(observations)
        self._engine = EntriesEngine(source, observations.zero_weight, noise, self._modes, rng)
        if new.apart and not observations.zero_weight:
            self._engine.sampling = Sampling(1.0)
        self.n_observed = self._engine.n_observed
        self.is_empty = self._engine.degrees[mode.number] + observations.zero_weight == 0

    def evaluate(self, parameters: Parameters) -> tuple[float, Parameters]:
        """Estimate minus the bound and its gradient, from one draw of the other modes."""
        others = self._fitted[int(self._rng.integers(len(self._fitted)))]
        value, gradient = self._engine.evaluate(others | parameters)
        return value, {self._key: gradient[self._key]}

    def moments(self, draws: Draws) -> tuple[np.ndarray, np.ndarray]:
        """Return the slices' latent mean and variance."""
        fitted = self._fitted
        others = Draws.around({}, fitted.spreads, max(len(draws), 2) // 2, self._rng).deviates
        joint = Draws(
            fitted.mean | draws.mean, fitted.spreads | draws.spreads, others | draws.deviates
        )
        return replace(self._posterior, modes=self._modes, draws=joint).moments(None)
