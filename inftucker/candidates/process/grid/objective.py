"""The objective of a tensor on a grid, with the latent tensor integrated out."""

from collections.abc import Iterator, Sequence

import numpy as np

from inftucker.candidates.process import start
from inftucker.candidates.process.grid.gradient import gradient
from inftucker.candidates.process.grid.grid import Grid
from inftucker.candidates.process.grid.on_gaps import OnGaps
from inftucker.candidates.process.grid.prediction import Average
from inftucker.candidates.process.grid.prior import Prior
from inftucker.candidates.process.grid.sites import Sites, sites_for
from inftucker.candidates.process.grid.system import Accuracy, Solution
from inftucker.data.observations import Observations
from inftucker.inference.objective import Objective
from inftucker.likelihoods import NoiseModel
from inftucker.prior.modes import Mode
from inftucker.prior.parameters import AMPLITUDE, NOISE, Parameters

ROUGH = Accuracy(3e-2, 30)  # enough for a gradient that is noisy anyway
_ROUGH_ON_COEFFICIENTS = Accuracy(3e-2, 12)  # whose slowest parts carry over from step to step
# The remainder understates the error inside large gaps, and a start from nothing is all error.
CAREFUL = Accuracy(1e-3, 60)
_AVERAGED = Accuracy(2e-2, 30)
EXACT = Accuracy(1e-9, 500)  # enough for a line search
_NO_PRECISION = 1e-8  # of a site that says nothing yet
_START_NUGGET = 0.01


class GridObjective(Objective):
    """Joins the `sites` to their `grid`. `solution` is that of the last evaluation."""

    def __init__(
        self,
        observations: Observations,
        noise: NoiseModel,
        modes: Sequence[Mode],
        basis_sizes: Sequence[int | None],
        dtype: np.dtype,
    ) -> None:
        self.modes, self._basis_sizes = modes, basis_sizes
        self.solution: Solution | None = None
        self.average: Average | None = None
        self._wait, self._is_cold = 0, True
        self._use(sites_for(observations, noise, dtype))
        self.accuracy = CAREFUL if self.grid.has_empty_fibres else _ROUGH_ON_COEFFICIENTS
        self.accuracy = ROUGH if self.grid.on_gaps else self.accuracy

    def _use(self, sites: Sites, start: np.ndarray | None = None) -> None:
        self.sites, self.n_observed = sites, sites.n_observed
        arrays = sites.precision, sites.natural_mean
        self.grid = Grid(self.modes, self._basis_sizes, *arrays, sites.is_even, start)

    def resume(self, mean: np.ndarray, sites: tuple[np.ndarray, np.ndarray] | None) -> None:
        """Start from the posterior `mean` and the `sites` of a fit to some of these cells."""
        if sites is not None:
            self.sites.resume(*sites)
        self._is_cold = False
        del self.grid  # so that its arrays go before the new one's come
        self._use(self.sites, mean)

    def gather(self, wait: int) -> None:
        """Let `average` gather the solutions, from `wait` evaluations on."""
        self.average, self._wait = Average(self.grid), wait

    def gathered(self, least: int) -> Average | None:
        """Hand over the average, if it has at `least` so many solutions, and gather no more."""
        average, self.average = self.average, None
        return average if average is not None and average.count >= least else None

    def start(self, ranks: Sequence[int], rng: np.random.Generator) -> Parameters:
        """Return parameters to start from, for the sites as they are."""
        precision, natural_mean = self.sites.precision, self.sites.natural_mean
        observed = precision > _NO_PRECISION
        pilot = np.divide(natural_mean, precision, out=np.zeros_like(precision), where=observed)
        pilot = start.fill_gaps(pilot, observed, rng)
        if isinstance(self.grid.solver, OnGaps):  # a solve is slow to find the level of a large gap
            self.grid.solver.start_at(pilot)
        parameters = {NOISE: self.sites.noise.parameters}
        log_amplitude = 0.0
        for mode, factors in zip(self.modes, start.grid_factors(pilot, ranks, rng)):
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
        for parameters, prior in zip(draws, self.grid.priors(draws)):
            self.sites.refresh(parameters[NOISE])
            yield self._evaluate(prior)

    def _evaluate(self, prior: Prior) -> tuple[float, Parameters]:
        self.solution, system = None, self.grid.system(prior)  # the last one's arrays go first
        accuracy = min(self.accuracy, CAREFUL) if self._is_cold else self.accuracy
        if self.average is not None and self._wait < 1:
            accuracy = min(accuracy, CAREFUL if self.grid.has_empty_fibres else _AVERAGED)
        self.solution = solution = self.grid.solver.solve(system, accuracy)
        value = 0.5 * (system.stand_in.log_determinant() + solution.prior_energy)
        by_parameters = gradient(solution)
        self._wait, self._is_cold = self._wait - 1, False
        if self.average is not None and self._wait < 0:
            self.average.add(solution, with_variance=self.average.count % 3 == 0)
        site_value, by_parameters[NOISE] = self.sites.absorb(solution)
        return value + site_value, by_parameters
