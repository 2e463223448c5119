"""A Gaussian process with a Kronecker prior, given one Gaussian site per cell."""

from collections.abc import Sequence

import numpy as np

from inftucker.engines.grid.level import Level
from inftucker.engines.grid.prior import Prior, decomposed_priors
from inftucker.ops import _inner
from inftucker.prior.modes import Mode
from inftucker.prior.parameters import AMPLITUDE, Parameters

_LEAST_BALANCE = 1e-4
_LEAST_GAP = 0.02  # relative; at a tie the truncated objective has no gradient


class Solver:
    """Solves for M = A ×ₖ Φₖ, whose coefficients A have a unit normal prior.

    The sites are a `precision` W, 0 on missing cells, and a `natural_mean` h. They may change
    between calls of `prepare`. W is approximated as ω ⊗wₖ, a `level` times one `balance` per mode,
    wherever the exact answer would need an N × N matrix; the mean is always exact.
    """

    def __init__(
        self,
        modes: Sequence[Mode],
        basis_sizes: Sequence[int | None],
        precision: np.ndarray,
        natural_mean: np.ndarray,
    ) -> None:
        self.modes, self.basis_sizes = modes, basis_sizes
        self.precision, self.natural_mean = precision, natural_mean
        self.dtype = precision.dtype
        self.mean = np.zeros_like(precision)
        self.pull = np.empty_like(precision)  # h − W m, after `misfit`; otherwise scratch
        self._stand_in = Level(precision)
        self.has_empty_fibres = self._stand_in.fibre_mode is not None
        self._work: list[np.ndarray] = []
        self._ones = _inner.Spectrum([np.ones(n) for n in precision.shape])

    def priors(self, draws: Sequence[Parameters], *, balanced: bool = True) -> list[Prior]:
        """Decompose the prior for several sets of parameters at once, which keeps threads busy."""
        balances = [np.ones(n) for n in self.precision.shape]
        if balanced:
            balances = [
                np.where(m > 0, np.maximum(m / m[m > 0].mean(), _LEAST_BALANCE), 0)
                for m in self.margins()
            ]
        return decomposed_priors(self.modes, draws, balances, self.basis_sizes, self.dtype)

    def prepare(self, prior: Parameters | Prior, *, level: float | None = None) -> None:
        """Take a new prior. Given a `level`, treat W as that on every cell."""
        if not isinstance(prior, Prior):
            (prior,) = self.priors([prior], balanced=level is None)
        self.amplitude, self.matrices, self._pull_backs, self.bases, balances = prior
        # Each mode takes an equal share of the amplitude, so that none leaves float32's range.
        self._share = self.amplitude ** (0.5 / len(self.modes))
        self.vectors = [np.multiply(b.vectors, self._share, dtype=self.dtype) for b in self.bases]
        eigenvalues = [basis.eigenvalues * self._share**2 for basis in self.bases]
        self.spectrum = plain = _inner.Spectrum(eigenvalues)
        self.balance = _inner.Spectrum(balances)
        if level is None:
            fitted = self._stand_in
            fitted.fit(eigenvalues, balances)
            self.spectrum, self.n_effective = fitted.spectrum, fitted.n_effective
            self.level, self._mean_level = fitted.value, fitted.mean
        else:
            self.level = self._mean_level = level
            self.n_effective = self.spectrum.shrinkage(level)[0]
        shape = self.spectrum.shape
        if not self._work or self._work[0].shape != shape:
            self._work = [np.empty(shape, self.dtype) for _ in range(5)]
        self.coefficients, self._preconditioner = self._work[:2]
        plain.fill(self._mean_level, self._preconditioner)
        transposes = [vectors.T for vectors in self.vectors]
        self.to_cells = _inner.chain(shape, self.vectors)
        self.to_coefficients = _inner.chain(self.precision.shape, transposes)
        self._weighted = _inner.chain(shape, transposes, weighted=True)

    def margins(self) -> list[np.ndarray]:
        """Return, for each mode, W summed over the others."""
        return self._ones.margins(1.0, self.precision)

    def log_determinant(self) -> float:
        """Return log|I + ΣW|, as `Level` approximates it."""
        return self._stand_in.log_determinant()

    def solve(self, tolerance: float, limit: int) -> bool:
        """Update `coefficients` and `mean`, starting from the last mean; return whether converged.

        The squared error is about `tolerance` times the posterior's variance.
        """
        remainder = self._work[2]
        # Were W = ω⊗wₖ, these sites would have the same mean, and one filter would give it.
        self.misfit()
        _inner.add_scaled(self.pull, self.balance, self._mean_level, self.mean)
        self.filter_pull()
        self.misfit()
        self.to_coefficients(self.pull, None, remainder)
        _inner.combine(remainder, 1.0, remainder, -1.0, self.coefficients)
        converged = self._iterate(self.coefficients, tolerance, limit)
        self.to_cells(self.coefficients, None, self.mean)
        return converged

    def filter_pull(self) -> None:
        """Solve in one pass for sites whose natural mean is `pull`, and whose W is Kronecker."""
        self.to_coefficients(self.pull, None, self.coefficients)
        _inner.multiply(self.coefficients, self.coefficients, self._preconditioner)
        self.to_cells(self.coefficients, None, self.mean)

    def _iterate(self, solution: np.ndarray, tolerance: float, limit: int) -> bool:
        return _inner.conjugate_gradients(
            lambda x, out: self._weighted(x, self.precision, out),
            solution,
            self._work[2],
            self._preconditioner,
            self._work[3:],
            tolerance * self.n_effective,
            limit,
        )

    def misfit(self) -> float:
        """Set `pull` to h − W m, and return Σ W (h/W − m)²."""
        return _inner.residual(self.pull, self.precision, self.natural_mean, self.mean)

    def prior_energy(self) -> float:
        """Return ‖A‖², which is mᵀΣ⁻¹m."""
        return _inner.rescale(self._work[2], 1.0, self.coefficients)

    def site_state(self, out: np.ndarray) -> _inner.SiteState:
        """Write the cells' variances under W = ω⊗wₖ to `out`; return what cavities follow from."""
        self._stand_in.variances(self.vectors, self._work[2], out)
        return self.mean, out, self.precision, self.natural_mean, self.balance.pair(self.level)

    def variance(self, out: np.ndarray) -> np.ndarray:
        """Return each cell's posterior variance, if the gaps are scattered or are whole fibres."""
        state = self.site_state(self.pull)
        _inner.posterior_variance(state, out)
        if self._stand_in.fibre_mode is not None:
            np.copyto(out, self.pull, where=~self._stand_in.filled)
        return out

    def draw_error(self, rng: np.random.Generator, tolerance: float, limit: int) -> np.ndarray:
        """Return an exact draw of M − E[M]: a prior draw, less its estimate from noisy sites."""
        error = rng.standard_normal(self.spectrum.shape, self.dtype)
        noise = rng.standard_normal(self.precision.shape, self.dtype)
        _inner.multiply(noise, noise, np.sqrt(self.precision, out=self.pull))
        _inner.residual(self.pull, self.precision, noise, self.to_cells(error, None, self.pull))
        self.to_coefficients(self.pull, None, self._work[2])
        self._iterate(error, tolerance, limit)
        return self.to_cells(error, None, noise)

    def gradient(self) -> Parameters:
        """Return the gradient of ½ (log|I + ΣW| + ‖A‖² + misfit) by the prior's parameters."""
        gradient: Parameters = {}
        known = self.spectrum.margins(self.level, shrunk=True)
        for k, basis in enumerate(self.bases):
            inner = -_inner.mode_gram(self.coefficients, self.coefficients, k)
            inner.flat[:: len(inner) + 1] += known[k]
            gradient[AMPLITUDE] = np.asarray(0.5 * np.trace(inner))
            by_matrix = _inner.product((0.5 * inner).astype(basis.duals.dtype), [basis.duals] * 2)
            if basis.is_truncated:
                by_matrix -= self._rotation_gain(k)
            gradient |= self._pull_backs[k](by_matrix)
        return gradient

    def _rotation_gain(self, k: int) -> np.ndarray:
        """What the fit gains as the kept eigenvectors of mode k turn towards the dropped ones."""
        self.misfit()
        basis = self.bases[k]
        others = [None if j == k else vectors.T for j, vectors in enumerate(self.vectors)]
        pull = _inner.product(self.pull, others)
        fitted = _inner.mode_product(self.coefficients, basis.duals, k)
        cross = _inner.mode_gram(pull, fitted, k) * self._share
        if basis.dropped is None:  # a long mode: take its dropped eigenvalues as 0
            cross -= basis.duals @ (basis.vectors.T @ cross)
        else:
            # An eigenvector turns towards another in inverse proportion to their eigenvalues' gap.
            ratios = basis.dropped.eigenvalues[:, None] / np.maximum(basis.eigenvalues, 1e-300)
            turns = (
                basis.dropped.vectors.T @ cross @ basis.vectors / np.maximum(1 - ratios, _LEAST_GAP)
            )
            cross = basis.dropped.duals @ turns @ basis.duals.T
        return 0.5 * (cross + cross.T)
