"""What the engines and the estimator ask of a likelihood."""

import copy
import math
from collections.abc import Callable
from typing import ClassVar, Self

import numpy as np

from inftucker.data import checks
from inftucker.data.observations import Observations
from inftucker.ops import _inner

DAMPING = 0.5
_N_SHARES = 200  # quantiles that stand for a likelihood with no way of drawing


class NoiseModel:
    """A likelihood, set up for one data set.

    Engines see *encoded* observations y, and a latent value centred on zero; `offset` is added to
    it here. Methods that take its `mean` and `variance` treat it as normal. The attributes are
    numbers and arrays only, and are what a saved model keeps.
    """

    name: ClassVar[str]
    offset: float = 0.0
    is_binary: ClassVar[bool] = False
    has_baselines: ClassVar[bool] = True  # whether values can be averaged and interpolated

    def __init__(self) -> None:
        self.parameters = np.zeros(0)

    def calibrate(self, values: np.ndarray, weights: np.ndarray) -> None:
        """Take units, levels and starting parameters from the weighted observed values."""
        raise NotImplementedError

    def at(self, parameters: np.ndarray) -> Self:
        """Return a copy with other parameters."""
        moved = copy.copy(self)
        moved.parameters = parameters
        return moved

    def check(self, name: str, values: np.ndarray, indices: np.ndarray | None = None) -> None:
        """Refuse values that this likelihood cannot produce. NaN passes."""

    def check_unlisted(self, name: str, n_zeros: int) -> None:
        """Refuse unlisted zeros if this likelihood cannot produce a zero."""
        if not n_zeros:
            return
        try:
            self.check(name, np.zeros(1))
        except ValueError as error:
            raise ValueError(
                f'unlisted="zero" gives {name} {n_zeros:,} zeros, which the {self.name} '
                'likelihood cannot produce: use unlisted="missing"'
            ) from error

    def refuse(
        self,
        name: str,
        bad: np.ndarray,
        values: np.ndarray,
        indices: np.ndarray | None,
        remedy: str,
    ) -> None:
        """Raise an error for the first `bad` cell that is not missing."""
        bad = bad & ~np.isnan(values)
        if bad.any():
            raise ValueError(
                f"{name} is {values[bad][0]:.15g} at cell {checks.cell_name(bad, indices)}, which "
                f"the {self.name} likelihood cannot produce: {remedy}"
            )

    def encode(self, values: np.ndarray) -> np.ndarray:
        """Return checked values as the engines see them. NaN stays NaN."""
        return values

    def extras(self, data: Observations) -> dict[str, np.ndarray]:
        """Return the arrays, aligned with the values, that its methods take by name."""
        return data.extras

    def pilot(self, y: np.ndarray) -> np.ndarray:
        """Return a rough latent value for each observation, to start a fit from."""
        raise NotImplementedError

    def start_precision(self, y: np.ndarray) -> np.ndarray | float:
        """Return the precision to give those rough values."""
        return 1.0

    def compiled(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the parameters as src_c/sites.h has them, and their Jacobian by ours."""
        return self.parameters, np.eye(len(self.parameters))

    def tilted(self, y: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """Return (3, n): log E[p(y | latent)], and its slope and curvature in the mean."""
        model = (self.name, self.compiled()[0], self.offset)
        return _inner.integrate(model, y, mean, variance, np.ones(len(y)), of_log=False)[0]

    def expected(
        self, y: np.ndarray, mean: np.ndarray, variance: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return (3, n): E[log p(y | latent)], and its derivatives by the mean and the variance.

        Second comes the gradient of its weighted sum by the parameters.
        """
        numbers, jacobian = self.compiled()
        model = (self.name, numbers, self.offset)
        terms, gradient = _inner.integrate(model, y, mean, variance, weights, of_log=True)
        return terms, gradient @ jacobian

    def update_sites(self, y: np.ndarray, state: _inner.SiteState) -> tuple[float, np.ndarray]:
        """Update a grid's sites in place; return their log evidence and its gradient."""
        numbers, jacobian = self.compiled()
        evidence, gradient = _inner.update_sites(
            (self.name, numbers, self.offset), y, state, DAMPING
        )
        return evidence, gradient @ jacobian

    def log_predictive(
        self, values: np.ndarray, mean: np.ndarray, variance: np.ndarray
    ) -> np.ndarray:
        """Return the log density of new observations, in the data's units."""
        return self.tilted(self.encode(values), mean, variance)[0]

    def moments(self, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and standard deviation of a new observation."""
        raise NotImplementedError

    def quantile(self, share: float, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """Return the least value that a new observation stays within, with probability `share`."""
        raise NotImplementedError

    def expectation(self, latent: np.ndarray) -> np.ndarray:
        """Return E[y] for known latent values."""
        return self.moments(latent, np.zeros_like(latent))[0]

    def covers(
        self, values: np.ndarray, level: float, mean: np.ndarray, variance: np.ndarray
    ) -> np.ndarray:
        """Return whether each value lies in its central interval of probability `level`."""
        low, high = (self.quantile((1 + side * level) / 2, mean, variance) for side in (-1, 1))
        return (low <= values) & (values <= high)

    def misses(self, guesses: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return by how much each guess is wrong."""
        return guesses - values

    def draw(self, latent: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return a new observation for each known latent value."""
        shares = (rng.integers(_N_SHARES, size=latent.shape) + 0.5) / _N_SHARES
        drawn = np.empty_like(latent)
        for share in np.unique(shares):
            chosen = latent[shares == share]
            drawn[shares == share] = self.quantile(share, chosen, np.zeros_like(chosen))
        return drawn


def absorb_tilted(
    tilted: Callable[..., np.ndarray], y: np.ndarray, state: _inner.SiteState, **extras: np.ndarray
) -> tuple[float, np.ndarray]:
    """Update a grid's sites from a `tilted` in NumPy. Return their log evidence, and its terms."""
    observed = ~np.isnan(y)
    cells = (array[observed].astype(float) for array in (y, *_inner.cavities(state)))
    terms = tilted(*cells, **{name: array[observed] for name, array in extras.items()})
    given = np.zeros((3, *y.shape))
    given[:, observed] = terms
    return _inner.update_sites(("given", np.zeros(0), 0.0), y, state, DAMPING, given)[0], terms


class RealNoise(NoiseModel):
    """y = centre + unit · (latent + symmetric noise). The parameter is the log of its scale."""

    centre: float
    unit: float

    @property
    def noise_variance(self) -> float:
        """Of the noise, in latent units."""
        raise NotImplementedError

    def reach(self, share: float, variance: np.ndarray) -> np.ndarray:
        """Return how far above the latent mean a quantile lies, in latent units."""
        raise NotImplementedError

    def quantile(self, share: float, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        return self.centre + self.unit * (mean + self.reach(share, variance))

    def moments(self, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.centre + self.unit * mean, self.unit * np.sqrt(variance + self.noise_variance)

    def log_predictive(
        self, values: np.ndarray, mean: np.ndarray, variance: np.ndarray
    ) -> np.ndarray:
        return super().log_predictive(values, mean, variance) - math.log(self.unit)
