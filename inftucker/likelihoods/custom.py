"""Likelihoods that users write, and the quadrature that makes a log density enough."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Literal

import numpy as np
from scipy.special import logsumexp, ndtr, roots_hermitenorm

from inftucker.data import checks
from inftucker.likelihoods.base import NoiseModel, absorb_tilted
from inftucker.ops import _inner

_NODES, _WEIGHTS = roots_hermitenorm(20)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
_BLOCK = 2048  # cells whose quadrature tables are held at once
_N_OUTCOMES = 2001
_N_LATENTS = 1001


class Likelihood(ABC):
    """Base class for your own likelihood: define `log_density`, and pass an instance.

    The data reach it as given, not standardised. It works best if the latent value that explains
    them varies by about 1, as on a log or logit scale.

    Attributes
    ----------
    support : {"real", "counts", "binary"}, optional
        The values that y can take, over which predictions are summed. By default "binary" if the
        data hold only 0 and 1, "counts" if only whole numbers from 0 up, and otherwise "real".
    """

    support: Literal["real", "counts", "binary"] | None = None

    @abstractmethod
    def log_density(self, y: np.ndarray, latent: np.ndarray) -> np.ndarray:
        """Return log p(y | latent), cell by cell, for two arrays that broadcast.

        It is −inf or NaN for a y that cannot occur.
        """


class Custom(NoiseModel):
    """A user's `Likelihood`, with everything else worked out from its log density."""

    name = "custom"

    def __init__(self, likelihood: Likelihood) -> None:
        super().__init__()
        self.likelihood = likelihood
        if likelihood.support is not None:
            checks.option("support", likelihood.support, ("real", "counts", "binary"))

    def _log_density(self, y: np.ndarray, latent: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            result = np.asarray(self.likelihood.log_density(y, latent + self.offset), np.float64)
        expected = np.broadcast_shapes(y.shape, latent.shape)
        if result.shape != expected:
            raise ValueError(
                f"log_density returned shape {result.shape} for y and latent that broadcast to "
                f"{expected}: it must work cell by cell"
            )
        return np.where(np.isfinite(result), result, -np.inf)

    def check(self, name: str, values: np.ndarray, indices: np.ndarray | None = None) -> None:
        bad = np.ones(values.shape, bool)
        for latent in (0.0, -1.0, 1.0, -10.0, 10.0):
            bad &= np.isinf(self._log_density(values, np.full(values.shape, latent)))
        if self.likelihood.support in ("counts", "binary"):
            most = 1 if self.likelihood.support == "binary" else np.inf
            bad |= (values < 0) | (values > most) | (values != np.floor(values))
        self.refuse(name, bad, values, indices, "correct the cell, or log_density and support")

    def calibrate(self, values: np.ndarray, weights: np.ndarray) -> None:
        shares = (np.arange(512) + 0.5) / 512
        typical = np.quantile(values, shares, weights=weights, method="inverted_cdf")
        self.offset = float(
            self._best_latent(lambda f: self._log_density(typical, f[..., None]).sum(-1))[0]
        )
        is_count = values.min() >= 0 and (values == np.floor(values)).all()
        guess = "real" if not is_count else "binary" if values.max() <= 1 else "counts"
        self.support = self.likelihood.support or guess
        self.span = np.array([values.min(), values.max()])
        # A rough latent value for each typical y, under a prior that keeps it finite.
        self.typical = np.unique(np.concatenate([typical, self.span]))
        column = self.typical[:, None]
        self.typical_latent = self._best_latent(lambda f: self._log_density(column, f) - f**2 / 8)

    @staticmethod
    def _best_latent(score: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Maximise each row of `score` over ever finer grids, the first reaching ±1e12."""
        grid = np.sinh(np.linspace(-28, 28, 561))[None, :]
        for _ in range(5):
            scores = score(grid)
            best = np.clip(scores.argmax(axis=1), 1, grid.shape[1] - 2)[:, None]
            grid = np.broadcast_to(grid, scores.shape)
            low, high = (np.take_along_axis(grid, best + side, axis=1) for side in (-1, 1))
            grid = low + (high - low) * np.linspace(0, 1, 41)
        return grid[:, 20]

    def pilot(self, y: np.ndarray) -> np.ndarray:
        return np.interp(y, self.typical, self.typical_latent)

    def tilted(self, y: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        return _in_blocks(self._tilted, y, mean, np.maximum(variance, 1e-8))

    def _tilted(self, y: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        # The rule is moved onto the integrand and narrowed, until it resolves a sharp likelihood.
        centre, spread = mean.copy(), np.sqrt(variance)
        log_mass, moving = np.empty_like(mean), np.arange(len(y))
        for _ in range(12):
            at, width, v = centre[moving, None], spread[moving, None], variance[moving, None]
            latent = at + width * _NODES
            terms = self._log_density(y[moving, None], latent) + np.log(
                _WEIGHTS * width / np.sqrt(v)
            )
            terms = np.maximum(
                terms + (_NODES**2 - (latent - mean[moving, None]) ** 2 / v) / 2, -1e300
            )
            log_mass[moving] = logsumexp(terms, axis=1)
            shares = np.exp(terms - log_mass[moving, None])
            shares /= shares.sum(axis=1, keepdims=True)
            shift = shares @ _NODES
            ratio = np.sqrt(np.maximum(shares @ _NODES**2 - shift**2, 0))
            centre[moving] += shift * width[:, 0]
            spread[moving] *= np.where(np.abs(shift) > 5, 1, np.maximum(ratio, 0.2))
            moving = moving[(np.abs(shift) > 0.5) | (np.abs(ratio - 1) > 0.2)]
            if not len(moving):
                break
        return np.stack(
            [log_mass, (centre - mean) / variance, (1 - spread**2 / variance) / variance]
        )

    def expected(
        self, y: np.ndarray, mean: np.ndarray, variance: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        spread = np.sqrt(variance)
        table = self._log_density(y[:, None], mean[:, None] + spread[:, None] * _NODES)
        table = np.maximum(table, -1e30)
        # Stein's identities give both derivatives from the values alone.
        by_mean = table @ (_WEIGHTS * _NODES) / spread
        by_variance = table @ (_WEIGHTS * (_NODES**2 - 1)) / (2 * variance)
        return np.stack([table @ _WEIGHTS, by_mean, by_variance]), np.zeros(0)

    def update_sites(self, y: np.ndarray, state: _inner.SiteState) -> tuple[float, np.ndarray]:
        return absorb_tilted(self.tilted, y, state)[0], np.zeros(0)

    def moments(self, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        latents, outcomes, table = self._table()
        middle = np.median(table @ outcomes)
        powers = [table @ (outcomes - middle) ** power for power in (1, 2)]
        first, second = np.zeros_like(mean), np.zeros_like(mean)
        for node, weight in zip(_NODES, _WEIGHTS):
            latent = mean + node * np.sqrt(variance)
            first += weight * np.interp(latent, latents, powers[0])
            second += weight * np.interp(latent, latents, powers[1])
        return middle + first, np.sqrt(np.maximum(second - first**2, 0))

    def quantile(self, share: float, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        latents, outcomes, table = self._table()
        edges = np.concatenate([[-np.inf], (latents[1:] + latents[:-1]) / 2, [np.inf]])
        cdf = np.cumsum(table, axis=1)

        def search(mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
            mixture = np.diff(ndtr((edges - mean[:, None]) / np.sqrt(variance[:, None] + 1e-300)))
            return outcomes[np.minimum((mixture @ cdf < share).sum(axis=1), len(outcomes) - 1)]

        return _in_blocks(search, mean.ravel(), variance.ravel()).reshape(mean.shape)

    def _table(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return a grid of latent values, one of outcomes, and P(outcome | latent).

        Neither grid depends on the cells asked about, so no cell's prediction does.
        """
        reach = 4 + np.ptp(self.typical_latent)
        latents = np.linspace(
            self.typical_latent.min() - reach, self.typical_latent.max() + reach, _N_LATENTS
        )
        low, high = self.span
        if self.support == "binary":
            outcomes = np.array([0.0, 1.0])
        elif self.support == "counts":
            outcomes = np.unique(
                np.round(np.linspace(0, np.sqrt(20 * high + 100), _N_OUTCOMES) ** 2)
            )
        else:
            # Finest among the data, and sparser far beyond them.
            quartiles = np.quantile(self.typical, [0.25, 0.5, 0.75])
            unit = (quartiles[2] - quartiles[0]) / 4 or 1.0
            margin = 10 * (high - low or 1.0)
            ends = np.arcsinh((np.array([low - margin, high + margin]) - quartiles[1]) / unit)
            outcomes = quartiles[1] + unit * np.sinh(np.linspace(ends[0], ends[1], _N_OUTCOMES))
        table = self._log_density(outcomes, latents[:, None]) + np.log(np.gradient(outcomes))
        table = np.exp(
            np.maximum(table, -1e300) - np.maximum(table.max(axis=1, keepdims=True), -1e300)
        )
        return latents, outcomes, table / table.sum(axis=1, keepdims=True)


def _in_blocks(function: Callable[..., np.ndarray], *arrays: np.ndarray) -> np.ndarray:
    starts = range(0, max(len(arrays[0]), 1), _BLOCK)
    return np.concatenate([function(*(a[i : i + _BLOCK] for a in arrays)) for i in starts], axis=-1)
