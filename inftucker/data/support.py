"""The values that a variable can take: any, whole numbers, a few levels, a spike, or an angle."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from inftucker.data.observations import along

_BISECTIONS, _FURTHEST_SHIFT = 10, 3.0  # in standard deviations
_LEAST_MEAN = 0.03  # beyond a spike, in standard deviations: no gap is sure to be on it
_CUTS, _STRETCHES = np.linspace(-4, 6, 401), 2 ** np.linspace(0, 1.5, 13)


class Support(NamedTuple):
    """A variable takes only its `levels`, if it has any.

    Many of its values may lie on a `spike`, and the rest on that `side` of it, −1 or 1. An angle
    runs from `start` through one `period`, and usually lies near its `centre`.
    """

    is_whole: bool = False
    levels: tuple[float, ...] = ()
    spike: float = 0.0
    side: int = 0
    period: float = 0.0
    start: float = 0.0
    centre: float = 0.0
    stretch: float = 1.0  # of the draws beside a spike

    def __str__(self) -> str:
        if self.period:
            return f"an angle from {self.start:g} to {self.start + self.period:g}"
        if self.levels:
            return f"{len(self.levels)} levels from {self.levels[0]:g} to {self.levels[-1]:g}"
        spike = f" with a spike at {self.spike:g}" * bool(self.side)
        return ("whole" if self.is_whole else "real") + " numbers" + spike

    def inside(self, values: np.ndarray) -> np.ndarray:
        """Return means or quantiles within its range."""
        if self.period:
            return self.start + (values - self.start) % self.period
        return np.clip(values, self.levels[0], self.levels[-1]) if self.levels else values

    def near(self, values: np.ndarray, others: np.ndarray | float) -> np.ndarray:
        """Return angles within half a turn of the `others`."""
        turns = np.round((values - others) / self.period) if self.period else 0
        return values - self.period * turns

    def nearest(self, values: np.ndarray) -> np.ndarray:
        """Return the nearest values that it can take."""
        if self.levels:
            levels = np.array(self.levels)
            return levels[np.searchsorted((levels[1:] + levels[:-1]) / 2, values)]
        return self.inside(np.round(values) + 0.0 if self.is_whole else values)

    def drawn(self, scores: np.ndarray, mean: np.ndarray, spread: np.ndarray) -> np.ndarray:
        """Turn standard normal `scores` into draws with this `mean`, for levels or a spike.

        Clipping or rounding a normal draw would move its mean, and with it every total.
        """
        if self.levels:
            return self.nearest(self._shifted(mean, spread) + spread * scores)
        cut, width = self._cut(mean, self.stretch * spread)
        return self.nearest(
            self.spike + self.side * width * np.maximum(cut + self.side * scores, 0)
        )

    def _cut(self, mean: np.ndarray, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The normal distribution that has these moments once it is cut off at the spike.

        Return how many of its standard deviations it lies beyond the spike, and the size of one.
        """
        beyond = np.maximum(self.side * (mean - self.spike) / spread, _LEAST_MEAN)
        density, chance = np.exp(-(_CUTS**2) / 2) / np.sqrt(2 * np.pi), ndtr(_CUTS)
        means = _CUTS * chance + density
        spreads = np.sqrt(_CUTS * means + chance - means**2)
        cut = np.interp(beyond, means / spreads, _CUTS) + np.maximum(beyond - _CUTS[-1], 0)
        return cut, spread / np.interp(cut, _CUTS, spreads)

    def calibrated(self, mean: np.ndarray, spread: np.ndarray, known: np.ndarray) -> "Support":
        """Return it with the `stretch` at which gaps leave the spike as often as `known` values.

        Error bars suit the bulk of the errors, and so miss the long tail of rain. Where the gaps'
        `mean` lies further out than the known values', half of that goes to more days of rain.
        """
        cut, width = self._cut(mean, _STRETCHES[:, None] * spread + 1e-300)
        shares = ndtr(cut - 0.5 * self.is_whole / width).mean(axis=1)
        ratio = np.mean(mean - self.spike) / np.mean(known - self.spike)
        wanted = np.mean(known != self.spike) * np.sqrt(max(ratio, 0))
        return self._replace(stretch=float(_STRETCHES[np.abs(shares - wanted).argmin()]))

    def _shifted(self, mean: np.ndarray, spread: np.ndarray) -> np.ndarray:
        """The centre of the normal draws whose nearest levels have this `mean`."""
        levels, centre = np.array(self.levels), mean.copy()
        for turn in range(1, _BISECTIONS + 1):
            pairs = pairwise(levels)
            own = sum((b - a) * ndtr((centre - (a + b) / 2) / spread) for a, b in pairs)
            centre += np.sign(mean - levels[0] - own) * spread * _FURTHEST_SHIFT / 2**turn
        return centre


@dataclass(frozen=True)
class Supports:
    """One for `each` entity of `mode`, or one for all the values.

    `owners` has the entity of each of some cells, in a shape that broadcasts against them.
    """

    mode: int | None = None
    each: tuple[Support, ...] = (Support(),)
    owners: np.ndarray | int = 0

    def at(self, cells: np.ndarray | None, order: int) -> "Supports":
        """Return those of (n, K) `cells`, or of a whole tensor of `order` modes."""
        if self.mode is None:
            return self
        if cells is not None:
            return replace(self, owners=cells[:, self.mode])
        return replace(self, owners=along(np.arange(len(self.each)), self.mode, order))

    def having(self, *fields: str) -> list[tuple[Support, np.ndarray]]:
        """Return each support that has any of these `fields`, with flags for its cells."""
        found = (own for own in dict.fromkeys(self.each) if any(getattr(own, f) for f in fields))
        return [(own, np.array([own == x for x in self.each])[self.owners]) for own in found]

    @property
    def periods(self) -> np.ndarray:
        """Each cell's, or 0 if it is no angle."""
        return np.array([own.period for own in self.each])[self.owners]

    def inside(self, values: np.ndarray) -> np.ndarray:
        for own, flags in self.having("levels", "period"):
            values = np.where(flags, own.inside(values), values)
        return values

    def near(self, values: np.ndarray, others: np.ndarray | None = None) -> np.ndarray:
        """Return angles within half a turn of the `others`, or else of their centre."""
        for own, flags in self.having("period"):
            values = np.where(
                flags, own.near(values, own.centre if others is None else others), values
            )
        return values

    def nearest(self, values: np.ndarray) -> np.ndarray:
        for own, flags in self.having("levels", "period", "is_whole"):
            values = np.where(flags, own.nearest(values), values)
        return values
