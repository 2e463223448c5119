"""The paper's variational EM, for Gaussian and probit noise.

Every cell has a latent z ~ N(m, σ²), seen (Gaussian), seen by its sign (probit) or not at all.
q(M) is then diagonal in the prior's eigenbasis, with Γ = L/(L + σ²) of each variance explained.
"""

import math

import numpy as np
import scipy.linalg

from inftucker.engines.grid.engine import GridEngine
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
    engine: GridEngine,
    start: Parameters,
    l1: float,
    dof: float | None,
    max_iter: int,
    tol: float,
    progress: Progress,
) -> Learned:
    """Raise the evidence bound until it stalls. `dof` is the t process's ν, or None."""
    solver, parameters = engine.solver, dict(start)
    is_gaussian = isinstance(engine.sites.noise, Gaussian)
    scale = None if dof is None else TensorScale(dof, solver.mean.size)
    precision = 1.0  # E[η]; `parameters` holds a/E[η], the amplitude in effect
    progress.expect(max_iter)
    while True:
        value = (
            _gaussian_step(engine, parameters) if is_gaussian else _probit_step(engine, parameters)
        )
        progress.record(
            value + lbfgs.penalty(parameters, l1 / 2) + (scale.penalty(precision) if scale else 0)
        )
        converged = progress.has_stalled(tol * engine.n_observed)
        if converged or len(progress.history) >= max_iter:
            break
        statistics = _Statistics(engine)
        if scale:
            energy = solver.prior_energy() + solver.mean.size - solver.n_effective
            precision = scale.expected(energy / precision)
        if is_gaussian:
            spread = (solver.misfit() + _total_variance(engine)) / engine.n_observed
            parameters[NOISE] = clipped(NOISE, parameters[NOISE] + 0.5 * math.log(spread))
        for mode in engine.modes:
            parameters |= statistics.maximise(mode, parameters, l1)
    if not is_gaussian:
        _inner.probit_expectation(
            solver.mean, engine.sites.y, engine.sites.noise.offset, solver.natural_mean
        )
        solver.precision[...] = ~np.isnan(engine.sites.y)
        _inner.multiply(solver.natural_mean, solver.natural_mean, solver.precision)
    return Learned(parameters, {}, converged)


def _gaussian_step(engine: GridEngine, parameters: Parameters) -> float:
    """The E-step; returns minus the bound. One solve stands for sweeping q(Z) and q(M) for ever."""
    noise_variance = math.exp(2 * parameters[NOISE][0])
    engine.sites.refresh(parameters[NOISE])
    engine.solver.prepare(parameters, level=1 / noise_variance)
    engine.solver.solve(*engine.EXACT)
    return engine.sites.absorb(engine.solver)[0] + _prior_terms(engine)


def _probit_step(engine: GridEngine, parameters: Parameters) -> float:
    """The E-step; returns minus the bound."""
    solver, y, offset = engine.solver, engine.sites.y, engine.sites.noise.offset
    solver.prepare(parameters, level=1.0)
    log_likelihood = _inner.probit_expectation(solver.mean, y, offset, solver.pull)
    for _ in range(_PROBIT_SWEEPS):
        solver.filter_pull()
        log_likelihood = _inner.probit_expectation(solver.mean, y, offset, solver.pull)
    return _prior_terms(engine) - log_likelihood


def _total_variance(engine: GridEngine) -> float:
    """tr Υ/σ². Directions that `basis_size` drops keep their prior variance."""
    solver = engine.solver
    if not any(basis.is_truncated for basis in solver.bases):
        return solver.n_effective
    whole = math.prod(float(np.trace(matrix)) for matrix in solver.matrices)
    kept = math.prod(basis.eigenvalues.sum() for basis in solver.bases)
    return solver.n_effective + (whole - kept) * solver.amplitude * solver.level


def _prior_terms(engine: GridEngine) -> float:
    """KL(q(M) ‖ p(M)) + ½ tr Υ/σ²."""
    solver = engine.solver
    divergence = (
        solver.prior_energy() + solver.spectrum.log_determinant(solver.level) - solver.n_effective
    )
    return 0.5 * (divergence + _total_variance(engine))


class _Statistics:
    """E[M Mᵀ] under q(M), and the M-step that fits one mode after another to it.

    With the E-step's Σ and Φ, that is a (⊗Σₖ + Φ (A Aᵀ − diag Γ) Φᵀ). Against a new Σₖ′, mode k
    enters the other modes' statistics through tr(Σₖ′⁻¹ Σₖ) and Qₖ = Φₖᵀ Σₖ′⁻¹ Φₖ.
    """

    def __init__(self, engine: GridEngine) -> None:
        self.solver = solver = engine.solver
        self.explained = solver.spectrum.fill(
            solver.level, np.empty_like(solver.coefficients), shrunk=True
        )
        self.weighted = solver.coefficients  # A ×ₖ Qₖ over the modes done so far
        self.diagonals = [np.ones(n) for n in solver.coefficients.shape]
        self.traces = [float(n) for n in solver.mean.shape]

    def maximise(self, mode: Mode, parameters: Parameters, l1: float) -> Parameters:
        """Return better parameters for `mode`, and the amplitude that is best with them."""
        solver, k = self.solver, mode.number
        old, vectors = solver.matrices[k].astype(float), solver.bases[k].vectors.astype(float)
        inner = _inner.mode_gram(self.weighted, solver.coefficients, k)
        inner.flat[:: len(inner) + 1] -= _inner.Spectrum(self.diagonals).margins(
            1.0, self.explained
        )[k]
        scatter = (
            math.prod(self.traces) / self.traces[k] * old + vectors @ inner @ vectors.T
        )  # Cₖ/a
        size, n = solver.mean.size, len(old)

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
        amplitude = solver.amplitude * max(np.vdot(inverse, scatter), 1e-300) / size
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
