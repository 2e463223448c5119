"""The objective of a tensor on a grid, with the latent tensor integrated out."""

from collections.abc import Iterator, Sequence

import numpy as np

from inftucker.data.observations import Observations
from inftucker.engines import start
from inftucker.engines.grid.prior import Prior
from inftucker.engines.grid.sites import sites_for
from inftucker.engines.grid.solver import Solver
from inftucker.inference.objective import Objective
from inftucker.likelihoods import NoiseModel
from inftucker.prior.modes import Mode
from inftucker.prior.parameters import AMPLITUDE, NOISE, Parameters

_START_NUGGET = 0.01


class GridEngine(Objective):
    """Joins the sites to the solver. `accuracy` is the solver's tolerance and iteration limit."""

    ROUGH = (1e-2, 30)  # enough for a gradient that is noisy anyway
    # The remainder understates the error inside large gaps, and a start from nothing is all error.
    CAREFUL = (1e-4, 60)
    EXACT = (1e-9, 500)  # enough for a line search

    def __init__(
        self,
        observations: Observations,
        noise: NoiseModel,
        modes: Sequence[Mode],
        basis_sizes: Sequence[int | None],
        dtype: np.dtype,
    ) -> None:
        self.modes = modes
        self.sites = sites_for(observations, noise, dtype)
        self.solver = Solver(modes, basis_sizes, self.sites.precision, self.sites.natural_mean)
        self.n_observed = self.sites.n_observed
        self.accuracy = self.CAREFUL if self.solver.has_empty_fibres else self.ROUGH
        self._is_warm = False
        self.degrees = self.solver.margins()  # 0 for an entity with no data

    def start(self, ranks: Sequence[int], rng: np.random.Generator) -> Parameters:
        """Return parameters to start from. Call it before anything else changes the sites."""
        precision, natural_mean = self.sites.precision, self.sites.natural_mean
        observed = precision > 0
        pilot = np.divide(natural_mean, precision, out=np.zeros_like(precision), where=observed)
        parameters = {NOISE: self.sites.noise.parameters}
        log_amplitude = 0.0
        for mode, factors in zip(self.modes, start.grid_factors(pilot, observed, ranks, rng)):
            parameters |= mode.start(factors) | {("log_nugget", mode.number): np.log(_START_NUGGET)}
            variances, _ = mode.covariance.diagonal(
                mode.points(parameters), mode.log_weights(parameters)
            )
            log_amplitude -= np.log(variances.mean())
        return parameters | {AMPLITUDE: np.asarray(log_amplitude)}

    def evaluate(self, parameters: Parameters) -> tuple[float, Parameters]:
        """Return minus the log evidence and its gradient. Sites that are not exact take a step."""
        return next(self.evaluate_each([parameters]))

    def evaluate_each(self, draws: Sequence[Parameters]) -> Iterator[tuple[float, Parameters]]:
        """Like `evaluate` on each in turn, with their eigendecompositions done together."""
        for parameters, prior in zip(draws, self.solver.priors(draws)):
            yield self._evaluate(parameters, prior)

    def _evaluate(self, parameters: Parameters, prior: Prior) -> tuple[float, Parameters]:
        solver = self.solver
        self.sites.refresh(parameters[NOISE])
        solver.prepare(prior)
        solver.solve(*(self.accuracy if self._is_warm else min(self.accuracy, self.CAREFUL)))
        self._is_warm = True
        value = 0.5 * (solver.log_determinant() + solver.prior_energy())
        gradient = solver.gradient()
        site_value, gradient[NOISE] = self.sites.absorb(solver)
        return value + site_value, gradient
