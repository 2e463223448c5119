"""A model's learned numbers, as a dictionary of arrays.

A key is (kind, mode), with mode None for those of the whole tensor:

=================  =========================================================================
``factors``        Uₖ, a latent vector per entity
``log_scales``     the inverse length scale of each known feature
``log_weights``    of the covariance function's terms after the first
``log_nugget``     δₖ (grid engine)
``inducing``       Zₖ (entries engine)
``core_root``      the Cholesky factor of Sₖ, its diagonal as logarithms (entries engine)
``core``           the mean of the core (entries engine; no mode)
``log_amplitude``  a (no mode)
``noise``          the likelihood's own, all on a log scale but the first cut point (no mode)
=================  =========================================================================
"""

from collections.abc import Iterable

import numpy as np

Key = tuple[str, int | None]
Parameters = dict[Key, np.ndarray]

AMPLITUDE: Key = ("log_amplitude", None)
CORE: Key = ("core", None)
NOISE: Key = ("noise", None)

# Wide enough for standardised data; they keep a degenerate fit, such as of a constant, finite.
_BOUNDS = {
    "log_scales": (-10.0, 8.0),
    "log_weights": (-15.0, 10.0),
    "log_nugget": (-18.0, 6.0),
    "log_amplitude": (-60.0, 20.0),
    "noise": (-9.0, 9.0),
}


class Layout:
    """Maps some of the parameters to and from one vector, for an optimiser."""

    def __init__(self, parameters: Parameters, keys: Iterable[Key] | None = None) -> None:
        self.shapes = {key: parameters[key].shape for key in (parameters if keys is None else keys)}
        self.sizes = [parameters[key].size for key in self.shapes]
        ends = np.cumsum(self.sizes).tolist()
        self.spans = {k: slice(end - n, end) for k, n, end in zip(self.shapes, self.sizes, ends)}

    def pack(self, parameters: Parameters) -> np.ndarray:
        """Return the vector."""
        return np.concatenate([np.ravel(parameters[key]) for key in self.shapes], dtype=np.float64)

    def unpack(self, vector: np.ndarray) -> Parameters:
        """Return the parameters, as views of `vector`."""
        return {key: vector[self.spans[key]].reshape(shape) for key, shape in self.shapes.items()}

    def spread(self, values: Iterable[float]) -> np.ndarray:
        """Return a vector that repeats one value per key."""
        return np.repeat(list(values), self.sizes)

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the least and the greatest vector allowed."""
        limits = [_BOUNDS.get(kind, (-np.inf, np.inf)) for kind, _ in self.shapes]
        return self.spread(low for low, _ in limits), self.spread(high for _, high in limits)


def clipped(key: Key, value: np.ndarray | float) -> np.ndarray:
    """Return `value` within the bounds of its kind."""
    return np.asarray(np.clip(value, *_BOUNDS[key[0]]))


class Draws:
    """A fixed set of draws of the factors from their Gaussian posterior; or just its mean.

    Draws come in mirrored pairs. Entities `PERIOD` apart share their standard normal `deviates`,
    so that a long mode adds nothing to a saved model.
    """

    PERIOD = 1021

    def __init__(self, mean: Parameters, spreads: Parameters, deviates: Parameters) -> None:
        self.mean, self.spreads, self.deviates = mean, spreads, deviates

    @classmethod
    def around(
        cls, mean: Parameters, spreads: Parameters, n_pairs: int, rng: np.random.Generator
    ) -> "Draws":
        """Return `n_pairs` pairs for the factors with the standard deviations `spreads`."""
        deviates = {}
        for key, spread in spreads.items():
            if spread.any():
                block = rng.standard_normal(
                    (n_pairs, min(len(spread), cls.PERIOD), spread.shape[1])
                )
                deviates[key] = block / np.sqrt(np.mean(block**2, axis=0))
        return cls(mean, spreads, deviates)

    def __len__(self) -> int:
        return max((2 * len(block) for block in self.deviates.values()), default=1)

    def __getitem__(self, number: int) -> Parameters:
        if number >= len(self):
            raise IndexError(number)
        drawn = dict(self.mean)
        for key, block in self.deviates.items():
            deviates = np.resize(block[number // 2], self.mean[key].shape)
            drawn[key] = self.mean[key] + (-1) ** number * self.spreads[key] * deviates
        return drawn
