"""The distribution of new observations at some cells, in the user's units."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri_exp, roots_hermitenorm

from inftucker.data.support import Supports
from inftucker.likelihoods.base import NoiseModel, RealNoise
from inftucker.likelihoods.scale import Scale

_NODES, _WEIGHTS = roots_hermitenorm(7)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
_N_TAIL_NODES = 32


@dataclass(frozen=True)
class Predictive:
    """The `noise` around a normal latent value of this `mean` and `variance`."""

    noise: NoiseModel
    mean: np.ndarray
    variance: np.ndarray

    def expectation(self) -> np.ndarray:
        """Return E[y]."""
        return self.moments()[0]

    def averages(self) -> np.ndarray:
        """Return E[y], also for the levels of a mixed tensor, which count by their positions."""
        return self.expectation()

    def likeliest(self) -> np.ndarray:
        """Return the fill of a gap. That is E[y], but for the classes of a mixed tensor."""
        return self.expectation()

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the standard deviation."""
        return self.noise.moments(self.mean, self.variance)

    def quantile(self, share: float) -> np.ndarray:
        """Return the least value that a new observation stays within, with probability `share`."""
        return self.noise.quantile(share, self.mean, self.variance)

    def log_density(self, values: np.ndarray) -> np.ndarray:
        """Return the log density, or probability, of one value per cell."""
        return self.noise.log_predictive(values, self.mean, self.variance)

    def covers(self, values: np.ndarray, level: float) -> np.ndarray:
        """Return whether each value is among those that have the probability `level`."""
        return self.noise.covers(values, level, self.mean, self.variance)

    def observe(self, latent: np.ndarray, rng: np.random.Generator | None) -> np.ndarray:
        """Turn draws of the latent values into E[y | latent] or, given `rng`, into observations."""
        return self.noise.expectation(latent) if rng is None else self.noise.draw(latent, rng)


@dataclass(frozen=True)
class ScaledPredictive(Predictive):
    """Real values. The distribution is widened by `stretch` about its centre, then `scale` undone.

    `variance` includes `repeat_variance`, which belongs to each new measurement and not the cell.
    `narrowing` is the part of the stretch that a mean under a warp follows.
    """

    noise: RealNoise
    scale: Scale
    stretch: np.ndarray | float = 1.0
    repeat_variance: float = 0.0
    narrowing: np.ndarray | float = 1.0
    supports: Supports = Supports()  # noqa: RUF009

    def _inside(self, values: np.ndarray) -> np.ndarray:
        return self.supports.inside(self.scale.bounded(values))

    def _unwound(self, values: np.ndarray) -> np.ndarray:
        """Angles as the model has them, near its centre."""
        if not self.supports.having("period"):
            return values
        return self.supports.near(values, self.scale.backward(self._normal()[0]))

    def _normal(self) -> tuple[np.ndarray, np.ndarray]:
        return self.noise.moments(self.mean, self.variance)

    def _nodes(self, centre: np.ndarray, spread: np.ndarray) -> Iterator[tuple[float, np.ndarray]]:
        """Yield a quadrature rule in the user's units.

        A warp would let the far tail of a wide distribution decide its moments, so no node goes
        much further than both the data and the centre.
        """
        scale, middle = self.scale, self.scale.backward(centre)
        reach = (scale.most - scale.least) / 2
        low, high = np.minimum(scale.least, middle) - reach, np.maximum(scale.most, middle) + reach
        for node, weight in zip(_NODES, _WEIGHTS):
            value = scale.backward(centre + node * spread)
            yield weight, np.where(scale.power == 1, value, np.clip(value, low, high))

    def _mean(self, centre: np.ndarray, spread: np.ndarray) -> np.ndarray:
        terms = (weight * value for weight, value in self._nodes(centre, spread))
        return self._inside(sum(terms, np.zeros(())))

    def expectation(self) -> np.ndarray:
        # The stretch suits the bulk of the errors, and must not feed a back-transformed mean.
        centre, spread = self._normal()
        if not self.scale.is_warped:
            return self._inside(self.scale.backward(centre))
        return self._mean(centre, spread * self.narrowing)

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        expected, (centre, spread), scale = self.expectation(), self._normal(), self.scale
        plain = spread * self.stretch * scale.unit * scale.knee
        if not scale.is_warped:
            return expected, plain
        nodes = self._nodes(centre, spread * self.stretch)
        middle = scale.backward(centre)
        first, second = np.zeros((2, *np.shape(plain)))
        for weight, value in nodes:
            gap = (value - middle) / plain  # which keeps the squares in range
            first += weight * gap
            second += weight * gap * gap
        return expected, plain * np.sqrt(np.maximum(second - first**2, 1e-12))

    def quantile(self, share: float) -> np.ndarray:
        centre, reach = self.centre_and_reach(share)
        found = self.scale.backward(centre + reach)
        if (half := 0.499 * self.supports.periods).any():
            middle = self.scale.backward(centre)
            found = np.where(half, np.clip(found, middle - half, middle + half), found)
        return self._inside(found)

    def centre_and_reach(self, share: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the centre in the model's units, and how far above it a quantile lies."""
        centre = self.noise.centre + self.noise.unit * self.mean
        return centre, self.stretch * self.noise.unit * self.noise.reach(share, self.variance)

    def covers(self, values: np.ndarray, level: float) -> np.ndarray:
        lower, upper = (self._unwound(self.quantile((1 + own) / 2)) for own in (-level, level))
        return (lower <= self._unwound(values)) & (self._unwound(values) <= upper)

    def scores(self, values: np.ndarray) -> np.ndarray:
        """Return how many standard deviations each value lies above the centre."""
        centre, spread = self._normal()
        return (self.scale.forward(self._unwound(values)) - centre) / (spread * self.stretch)

    def ranks(self, values: np.ndarray) -> np.ndarray:
        """Return the share of the distribution below each value, were the noise normal."""
        return ndtr(self.scores(values))

    def log_density(self, values: np.ndarray) -> np.ndarray:
        """At a bound, or beyond it, this is the log probability of the bound."""
        scale, centre, values = self.scale, self._normal()[0], self._unwound(values)
        unstretched = centre + (scale.forward(values) - centre) / self.stretch
        density = super().log_density(unstretched) + scale.log_slope(values) - np.log(self.stretch)
        side = (values >= scale.high).astype(int) - (values <= scale.low)
        return np.where(side, self.log_beyond(scale.bounded(values), side), density)

    def log_beyond(self, limits: np.ndarray, side: np.ndarray) -> np.ndarray:
        """Return the log probability of a value below (`side` −1) or above (1) each limit."""
        return log_ndtr(-side * self.scores(limits))

    def quantile_beyond(
        self, limits: np.ndarray, side: np.ndarray, shares: np.ndarray
    ) -> np.ndarray:
        """Return quantiles of y, given that it lies below (`side` −1) or above (1) each limit."""
        (centre, spread), scale = self._normal(), self.scale
        spread = spread * self.stretch
        log_mass = self.log_beyond(limits, side)
        # Values that end at a bound on that side are spread short of it, not piled up there.
        end = np.where(side < 0, scale.low, scale.high)
        has_end = np.isfinite(end) & (end != limits)
        lost = np.exp(self.log_beyond(np.where(has_end, end, limits), side) - log_mass) * has_end
        z = ndtri_exp(log_mass + np.log(lost + np.maximum(shares, 1e-12) * (1 - lost)))
        values = scale.bounded(scale.backward(centre - side * z * spread))
        return np.where(side < 0, np.minimum(values, limits), np.maximum(values, limits))

    def expectation_beyond(self, limits: np.ndarray, side: np.ndarray) -> np.ndarray:
        """Return E[y], given the same."""
        shares = (np.arange(_N_TAIL_NODES) + 0.5) / _N_TAIL_NODES
        total = sum(self.quantile_beyond(limits, side, share) for share in shares)
        mean = np.asarray(total) / _N_TAIL_NODES
        return np.where(side < 0, np.minimum(mean, limits), np.maximum(mean, limits))

    def observe(self, latent: np.ndarray, rng: np.random.Generator | None) -> np.ndarray:
        return self.with_errors(self.errors(latent, rng), rng is not None)

    def errors(self, latent: np.ndarray, rng: np.random.Generator | None) -> np.ndarray:
        """Return draws less the centre, in the model's units. Given `rng`, they have noise."""
        if rng is not None and self.repeat_variance:
            latent = rng.normal(latent, np.sqrt(self.repeat_variance))
        return self.stretch * (super().observe(latent, rng) - self._normal()[0])

    def error_spread(self, has_noise: bool) -> np.ndarray:
        """Return the standard deviation of those `errors`."""
        more = self.noise.noise_variance if has_noise else -self.repeat_variance
        return self.stretch * self.noise.unit * np.sqrt(np.maximum(self.variance + more, 0))

    def with_errors(self, errors: np.ndarray, has_noise: bool) -> np.ndarray:
        """Return the observations, or E[y | latent], that lie so far from the centre."""
        scale, drawn = self.scale, self._normal()[0] + errors
        if has_noise:
            return self._landed(scale.bounded(scale.backward(drawn)), errors)
        if not scale.is_warped:
            return self._inside(scale.backward(drawn))
        noise = self.noise.unit * np.sqrt(self.noise.noise_variance + self.repeat_variance)
        return self._mean(drawn, noise * self.narrowing)

    def _landed(self, values: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """Draws of observations, on their supports. A warp gives a spike its share by itself."""
        values = self.supports.nearest(values)
        if lumpy := self.supports.having("levels", "side"):
            (mean, spread), sizes = self.moments(), self.error_spread(True) + 1e-300
            for own, flags in lumpy:
                at = np.broadcast_to(flags & (self.scale.power == 1), mean.shape) & (spread > 0)
                values[..., at] = own.drawn(errors[..., at] / sizes[at], mean[at], spread[at])
        return self.scale.bounded(values)
