"""The paper's variational EM, for Gaussian and probit noise.

Every cell has a latent z ~ N(m, σ²), seen (Gaussian), seen by its sign (probit) or not at all.
q(M) is then diagonal in the prior's eigenbasis, with Γ = L/(L + σ²) of each variance explained.
"""

import math

import numpy as np
import scipy.linalg

from inftucker.candidates.process.grid.objective import EXACT, GridObjective
from inftucker.candidates.process.grid.on_coefficients import OnCoefficients
from inftucker.candidates.process.grid.system import Solution
from inftucker.inference import lbfgs
from inftucker.inference.progress import Learned, Progress
from inftucker.likelihoods import Gaussian
from inftucker.ops import _inner
from inftucker.prior.modes import Mode
from inftucker.prior.parameters import AMPLITUDE, NOISE, Parameters, clipped
from inftucker.prior.priors import TensorScale

_PROBIT_SWEEPS = 5  # of q(Z) and q(M) per E-step
_M_STEP_ITERATIONS = 5


def learn(
    objective: GridObjective,
    start: Parameters,
    l1: float,
    dof: float | None,
    max_iter: int,
    tol: float,
    progress: Progress,
) -> Learned:
    """Raise the evidence bound until it stalls. `dof` is the t process's ν, or None."""
    sites, parameters = objective.sites, dict(start)
    earlier = objective.solution
    solver = OnCoefficients(np.zeros_like(sites.precision) if earlier is None else earlier.mean)
    is_gaussian = isinstance(sites.noise, Gaussian)
    scale = None if dof is None else TensorScale(dof, solver.mean.size)
    precision = 1.0  # E[η]; `parameters` holds a/E[η], the amplitude in effect
    first = len(progress.history)
    while True:
        step = _gaussian_step if is_gaussian else _probit_step
        value, solution = step(objective, solver, parameters)
        objective.solution = solution
        progress.record(
            value + lbfgs.penalty(parameters, l1 / 2) + (scale.penalty(precision) if scale else 0)
        )
        count = len(progress.history) - first
        converged = count > 10 and progress.has_stalled(tol * objective.n_observed)
        if converged or count >= max_iter:
            break
        statistics = _Statistics(solution)
        if scale:
            energy = solution.prior_energy + solver.mean.size - solution.system.n_effective
            precision = scale.expected(energy / precision)
        if is_gaussian:
            spread = (solution.misfit + _total_variance(solution)) / objective.n_observed
            parameters[NOISE] = clipped(NOISE, parameters[NOISE] + 0.5 * math.log(spread))
        for mode in objective.modes:
            parameters |= statistics.maximise(mode, parameters, l1)
    if not is_gaussian:
        _inner.probit_expectation(solver.mean, sites.y, sites.noise.offset, sites.natural_mean)
        sites.precision[...] = ~np.isnan(sites.y)
        _inner.multiply(sites.natural_mean, sites.natural_mean, sites.precision)
    return Learned(parameters, {}, converged)


def _gaussian_step(
    objective: GridObjective, solver: OnCoefficients, parameters: Parameters
) -> tuple[float, Solution]:
    """The E-step, and minus the bound. One solve stands for sweeping q(Z) and q(M) for ever."""
    objective.sites.refresh(parameters[NOISE])
    system = objective.grid.level_system(parameters, math.exp(-2 * parameters[NOISE][0]))
    solution = solver.solve(system, EXACT)
    return objective.sites.absorb(solution)[0] + _prior_terms(solution), solution


def _probit_step(
    objective: GridObjective, solver: OnCoefficients, parameters: Parameters
) -> tuple[float, Solution]:
    """The E-step, and minus the bound."""
    y, offset = objective.sites.y, objective.sites.noise.offset
    system, expected = objective.grid.level_system(parameters, 1.0), np.empty_like(y)
    log_likelihood = _inner.probit_expectation(solver.mean, y, offset, expected)
    for _ in range(_PROBIT_SWEEPS):
        solution = solver.filtered(system, expected)
        log_likelihood = _inner.probit_expectation(solver.mean, y, offset, expected)
    return _prior_terms(solution) - log_likelihood, solution


def _total_variance(solution: Solution) -> float:
    """tr Υ/σ². Directions that `basis_size` drops keep their prior variance."""
    system, prior = solution.system, solution.system.prior
    if not any(basis.is_truncated for basis in prior.bases):
        return system.n_effective
    whole = math.prod(float(np.trace(matrix)) for matrix in prior.matrices)
    kept = math.prod(basis.eigenvalues.sum() for basis in prior.bases)
    return system.n_effective + (whole - kept) * prior.amplitude * system.stand_in.level


def _prior_terms(solution: Solution) -> float:
    """KL(q(M) ‖ p(M)) + ½ tr Υ/σ²."""
    system = solution.system
    divergence = solution.prior_energy + system.stand_in.log_determinant() - system.n_effective
    return 0.5 * (divergence + _total_variance(solution))


class _Statistics:
    """E[M Mᵀ] under q(M), and the M-step that fits one mode after another to it.

    With the E-step's Σ and Φ, that is a (⊗Σₖ + Φ (A Aᵀ − diag Γ) Φᵀ). Against a new Σₖ′, mode k
    enters the other modes' statistics through tr(Σₖ′⁻¹ Σₖ) and Qₖ = Φₖᵀ Σₖ′⁻¹ Φₖ.
    """

    def __init__(self, solution: Solution) -> None:
        self.prior, self.coefficients = solution.system.prior, solution.coefficients
        self.explained = self.prior.spectrum.fill(
            solution.system.stand_in.level, np.empty_like(self.coefficients), shrunk=True
        )
        self.weighted = self.coefficients  # A ×ₖ Qₖ over the modes done so far
        self.diagonals = [np.ones(n) for n in self.coefficients.shape]
        self.traces, self.size = [float(n) for n in solution.mean.shape], solution.mean.size

    def maximise(self, mode: Mode, parameters: Parameters, l1: float) -> Parameters:
        """Return better parameters for `mode`, and the amplitude that is best with them."""
        prior, k = self.prior, mode.number
        old, vectors = prior.matrices[k].astype(float), prior.bases[k].vectors.astype(float)
        inner = _inner.mode_gram(self.weighted, self.coefficients, k)
        inner.flat[:: len(inner) + 1] -= _inner.Spectrum(self.diagonals).margins(
            1.0, self.explained
        )[k]
        scatter = (
            math.prod(self.traces) / self.traces[k] * old + vectors @ inner @ vectors.T
        )  # Cₖ/a
        size, n = self.size, len(old)

        def objective(own: Parameters) -> tuple[float, Parameters]:
            # (N/n) log|Σ| + N log tr(Σ⁻¹C): the paper's, at the best amplitude, times n/N.
            matrix, pull_back = mode.matrix(own)
            inverse, log_determinant = _inverse(matrix)
            trace = max(np.vdot(inverse, scatter), 1e-300)
            return log_determinant + n * math.log(trace), pull_back(
                inverse - n / trace * inverse @ scatter @ inverse
            )

        own = {key: value for key, value in parameters.items() if key[1] == k}
        own, _ = lbfgs.minimise(objective, own, l1 * n / size, _M_STEP_ITERATIONS)
        inverse, _ = _inverse(mode.matrix(own)[0])
        projected = vectors.T @ inverse @ vectors
        self.traces[k], self.diagonals[k] = np.vdot(inverse, old), np.diag(projected)
        self.weighted = _inner.mode_product(self.weighted, projected, k)
        amplitude = prior.amplitude * max(np.vdot(inverse, scatter), 1e-300) / size
        return own | {AMPLITUDE: clipped(AMPLITUDE, math.log(amplitude))}


def _inverse(matrix: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the inverse and the log determinant."""
    root, failed = scipy.linalg.lapack.dpotrf(matrix, lower=True)
    if failed:  # only far out on a line search, where rounding swamps the nugget
        values, vectors = np.linalg.eigh(matrix)
        values = np.maximum(values, 1e-15 * values[-1])
        return vectors / values @ vectors.T, float(np.log(values).sum())
    inverse_root, _ = scipy.linalg.lapack.dtrtri(root, lower=True)
    return inverse_root.T @ inverse_root, 2 * float(np.log(np.diag(root)).sum())
