"""The distribution of new observations in a tensor whose variables differ in kind."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from inftucker.data.kinds import CLASS_KINDS, Kinds
from inftucker.likelihoods.predictive import ScaledPredictive


@dataclass(frozen=True, kw_only=True)
class MixedPredictive(ScaledPredictive):
    """`variables` has that of each cell. `chances` has a row for each cell that has classes."""

    kinds: Kinds
    variables: np.ndarray
    chances: np.ndarray

    @cached_property
    def has_classes(self) -> np.ndarray:
        return self.kinds.are(*CLASS_KINDS)[self.variables]

    @cached_property
    def _owners(self) -> np.ndarray:
        return self.variables[self.has_classes]

    @cached_property
    def _levels(self) -> np.ndarray:
        return np.nan_to_num(self.kinds.levels)[self._owners]

    def _level(self, positions: np.ndarray) -> np.ndarray:
        return self._levels[np.arange(len(self._levels)), positions]

    def _joined(self, numbers: np.ndarray, classes: np.ndarray) -> np.ndarray:
        joined = np.array(numbers)
        joined[..., self.has_classes] = classes
        return joined

    def likeliest(self) -> np.ndarray:
        """Return the likeliest class of each cell that has classes, and E[y] of the others."""
        return self._joined(super().expectation(), self._level(self.chances.argmax(axis=1)))

    def averages(self) -> np.ndarray:
        return self._joined(super().expectation(), np.sum(self.chances * self._levels, axis=1))

    def doubt(self) -> np.ndarray:
        """Return the chance that `likeliest` is wrong, for each cell that has classes."""
        return np.maximum(1 - self.chances.max(axis=1), 0)

    @cached_property
    def _has_mean(self) -> np.ndarray:
        return np.array([own.has_mean for own in self.kinds.variables])[self._owners]

    def expectation(self) -> np.ndarray:
        """Return E[y] or, for classes that cannot be averaged, the likeliest."""
        means, likeliest = np.sum(self.chances * self._levels, axis=1), self.likeliest()
        return self._joined(likeliest, np.where(self._has_mean, means, likeliest[self.has_classes]))

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """For classes that cannot be averaged, the spread is the root of the `doubt`."""
        mean, std = super().moments()
        squares = np.sum(self.chances * (self._levels - mean[self.has_classes, None]) ** 2, axis=1)
        return mean, self._joined(std, np.sqrt(np.where(self._has_mean, squares, self.doubt())))

    def _at_shares(self, shares: np.ndarray | float) -> np.ndarray:
        below = self.chances.cumsum(axis=1) < np.asarray(shares)[..., None]
        last = np.count_nonzero(~np.isnan(self.kinds.levels), axis=1)[self._owners] - 1
        return self._level(np.minimum(below.sum(axis=-1), last))

    def quantile(self, share: float) -> np.ndarray:
        """A category has no order, and gets NaN."""
        is_category = self.kinds.are("category")[self._owners]
        classes = np.where(is_category, np.nan, self._at_shares(share))
        return self._joined(self._whole(super().quantile(share)), classes)

    def _whole(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.kinds.are("count")[self.variables], np.round(values), values)

    def chance_of(self, values: np.ndarray) -> np.ndarray:
        """Return the probability of the value in each cell that has classes."""
        own = values[self.has_classes]
        positions = self.kinds.positions(own, self._owners)
        return self.chances[np.arange(len(own)), positions] * (self._level(positions) == own)

    def covers(self, values: np.ndarray, level: float) -> np.ndarray:
        """A class is covered if it is among the fewest that together have the chance `level`."""
        likelier = self.chances * (self.chances > self.chance_of(values)[:, None])
        return self._joined(super().covers(values, level), likelier.sum(axis=1) < level)

    def log_density(self, values: np.ndarray) -> np.ndarray:
        classes = np.log(np.maximum(self.chance_of(values), 1e-300))
        return self._joined(super().log_density(values), classes)

    def with_classes(
        self, drawn: np.ndarray, has_noise: bool, rng: np.random.Generator
    ) -> np.ndarray:
        """Put classes into draws of the numbers. Without noise, one with a mean has that."""
        classes = self._at_shares(rng.random((len(drawn), len(self.chances))))
        if has_noise:
            return self._joined(self._whole(drawn), classes)
        means = self.expectation()[self.has_classes]
        return self._joined(drawn, np.where(self._has_mean, means, classes))
