"""A block's samples, as the other blocks predict them."""

from dataclasses import dataclass

import numpy as np

from inftucker.candidates.linked import factors, kriging
from inftucker.candidates.linked.side import Side, standardised

MIN_SAMPLES = 4  # that a block has, for the others to say anything of it
METHODS = {"kriging": kriging.predict, "shared factors": factors.predict}


@dataclass(frozen=True)
class Borrowed:
    """Tables with a row per sample: the block's `values`, and each method's `guesses` of them."""

    values: np.ndarray
    guesses: dict[str, np.ndarray]

    @classmethod
    def of(cls, tensor: np.ndarray, side: Side) -> "Borrowed":
        """`tensor` has NaN for gaps."""
        values = side.unfolded(tensor)
        (scores, centres, units), known = standardised(values), ~np.isnan(values).all(axis=1)
        guesses = dict.fromkeys(METHODS, centres + np.zeros(values.shape))
        if np.count_nonzero(known) >= MIN_SAMPLES and scores.any() and side.views:
            for name, predict in METHODS.items():
                guesses[name] = centres + units * predict(scores, known, side.views)
        return cls(values, guesses)

    @property
    def mean(self) -> np.ndarray:
        """They fail on different data, and their mean is nearly as good as the better."""
        return np.mean(list(self.guesses.values()), axis=0)

    def variances(self, guess: np.ndarray) -> np.ndarray:
        """Return each column's mean squared miss. One with few values leans on the others."""
        squares, known = np.nan_to_num(self.values - guess) ** 2, ~np.isnan(self.values)
        return (squares.sum(axis=0) + squares.sum() / max(known.sum(), 1)) / (known.sum(axis=0) + 1)

    def explained(self) -> float:
        """Return the share of the variation that is predicted, with each column counting alike."""
        scores, _, units = standardised(self.values)
        misses = np.nan_to_num(self.values - self.mean) / np.where(units > 0, units, np.inf)
        return float(max(1 - np.sum(misses**2) / np.sum(scores**2), 0)) if scores.any() else 0.0
