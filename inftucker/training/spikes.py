"""Values that a fit misses by far, and that spoil its fills of the others."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from inftucker.data.observations import Observations
from inftucker.ensemble.fitted import Fitted
from inftucker.likelihoods import StudentT
from inftucker.likelihoods.predictive import ScaledPredictive

MIN_SCORE = 5.0  # of a spike's miss, in the usual ones
MIN_SIZE = 1.5  # of that miss, in the usual distances of a value from its variable's median
MIN_SHARE_OF_SQUARES = 0.6  # of all the misses, for spikes to matter
MAX_ERROR_RATIO = 0.85  # of the fit without the spikes to that with them, for it to be kept
_SAMPLE, _ROUNDS, _FAR, _LEAST_SURPRISE = 5000, 5, 3.0, 3.0
_MEDIAN_OF_NORMAL = 0.6745  # of the absolute value


class _Misses(NamedTuple):
    """Of some values: by how many usual misses a fit is off, and how far they lie from the median.

    Both are 0 for a variable that can have no spikes.
    """

    scores: np.ndarray
    sizes: np.ndarray  # the same misses, in the variable's robust standard deviations
    distances: np.ndarray  # in those too

    @classmethod
    def of(cls, fitted: Fitted, cells: np.ndarray, values: np.ndarray, guesses: np.ndarray) -> Self:
        readout, k = fitted.readout, fitted.units.variables
        is_lone = _jumps(fitted, cells, values) > np.abs(values - guesses) / 2
        values, guesses = map(readout.scale.at(cells, 0).forward, (values, guesses))
        variables = np.zeros(len(cells), int) if k is None else cells[:, k]

        def medians(terms: np.ndarray) -> np.ndarray:
            return pd.Series(terms).groupby(variables).transform("median").to_numpy()

        misses, distances = np.abs(values - guesses), np.abs(values - medians(values))
        spreads = medians(distances) / _MEDIAN_OF_NORMAL
        is_smooth = spreads > 0  # rain is mostly spikes, and classes have none
        for _, flags in readout.supports.at(cells, 0).having("levels", "side", "period"):
            is_smooth &= ~flags
        if readout.kinds is not None:
            is_smooth &= readout.kinds.are("real", "count")[cells[:, readout.kinds.mode]]
        spreads = np.where(is_smooth, spreads, np.inf)
        usual = np.maximum(medians(misses) / _MEDIAN_OF_NORMAL, 1e-3 * spreads)
        return cls(misses / usual, is_lone * misses / spreads, is_lone * distances / spreads)

    @classmethod
    def among(cls, fitted: Fitted, data: Observations, places: np.ndarray) -> Self:
        cells = data.indices_of(places)
        guesses = fitted.predictive(cells, is_for_means=True).likeliest()
        return cls.of(fitted, cells, data.cells[0].flat[places], guesses)

    @property
    def are_spikes(self) -> np.ndarray:
        return (self.scores > MIN_SCORE) & (self.sizes > MIN_SIZE)

    @property
    def are_apart(self) -> np.ndarray:
        """The spikes beyond the lowest cut that half of them pass twice over.

        No tail that has a mean does that. Its values crowd at any cut, and they are real.
        """
        scores = np.sort(self.scores[self.are_spikes])
        cuts = np.append(MIN_SCORE, scores)[:-1]
        medians = scores[(np.arange(len(scores)) + len(scores) - 1) // 2]
        return self.are_spikes & (self.scores > cuts[medians > 2 * cuts].min(initial=np.inf))


def _jumps(fitted: Fitted, cells: np.ndarray, values: np.ndarray) -> np.ndarray:
    """How far each value is from the nearer of its neighbours in time. A flood lasts a while."""
    found = np.full(len(cells), np.inf)
    if fitted.findings.axes and not fitted.is_listed:
        k = max(fitted.findings.axes, key=fitted.shape.__getitem__)
        order, grid = fitted.findings.axes[k].order, fitted.measured("spikes")
        for step in (-1, 1):
            beside, places = cells.copy(), np.argsort(order)[cells[:, k]] + step
            beside[:, k] = order[np.abs(np.where(places < len(order), places, len(order) - 2))]
            found = np.fmin(found, np.abs(grid[tuple(beside.T)] - values))
    return found


def are_suspected(fitted: Fitted) -> bool:
    """Whether a few values far from the usual ones make up most of the self-check's misses."""
    if (check := fitted.validation) is None:
        return False
    data = fitted.own_data("spikes").without(fitted.left_out)
    places = np.flatnonzero(~np.isnan(data.cells[0]))
    known = _Misses.among(fitted, data, places[:: len(places) // _SAMPLE + 1])
    hidden = _Misses.of(fitted, check.indices, check.values, check.predicted)
    shares = [
        np.sum(own.scores[own.are_spikes & (own.distances > MIN_SIZE)] ** 2)
        / (np.sum(own.scores**2) + 1e-300)
        for own in (known, hidden)
    ]
    return max(shares) > MIN_SHARE_OF_SQUARES


def found(fitted: Fitted, without: Callable[..., Fitted]) -> np.ndarray:
    """Return the flat positions of the spikes. `without` fits all the other values, quickly.

    A fit bends towards spikes, and so hides some. So the first one to judge lacks all far values.
    """
    data = fitted.own_data("spikes")
    places = np.flatnonzero(~np.isnan(data.cells[0]))
    misses = _Misses.among(fitted, data, places)
    flags = misses.are_spikes | (misses.distances > _FAR)
    if fitted.engine_name == "grid" and fitted.readout.kinds is None:
        # The robust likelihood needs no such help, and is as quick here.
        judge = without(places[:0], StudentT(), warp=None)
        flags = _Misses.among(judge, data, places).are_spikes | (misses.distances > 2 * _FAR)
    elif fitted.is_listed and not misses.are_apart.any():
        return places[:0]  # such fits are long, and bend too little to hide spikes
    for _ in range(_ROUNDS):
        judge = without(places[flags])
        misses = _Misses.among(judge, data, places)
        before, flags = flags, misses.are_spikes & _are_unexpected(judge, data, places)
        if np.count_nonzero(flags != before) <= 0.01 * np.count_nonzero(flags):
            break
    spikes = places[flags & misses.are_apart]
    return places[:0] if _are_foreseen(fitted, judge, data, spikes) else spikes


def _are_unexpected(judge: Fitted, data: Observations, places: np.ndarray) -> np.ndarray:
    """A value that was left out is missed by more, as any gap is. That makes it no spike."""
    predictive = judge.predictive(data.indices_of(places))
    assert isinstance(predictive, ScaledPredictive)
    return np.abs(predictive.scores(data.cells[0].flat[places])) > _LEAST_SURPRISE


def _are_foreseen(fitted: Fitted, judge: Fitted, data: Observations, spikes: np.ndarray) -> bool:
    """Whether the other spikes helped to fill the hidden ones. Then they are real, as jams are."""
    check, cells = fitted.validation, data.indices_of(spikes)
    assert check is not None
    rows = pd.MultiIndex.from_arrays(check.indices.T).isin([*map(tuple, cells)])
    if not rows.any():
        return False
    cells, values = check.indices[rows], check.values[rows]
    guesses = check.predicted[rows], judge.predictive(cells, is_for_means=True).likeliest()
    forward = judge.readout.scale.at(cells, 0).forward
    own, other = (np.abs(forward(own) - forward(values)).sum() for own in guesses)
    return bool(own < MAX_ERROR_RATIO * other)


def is_better(robust: Fitted, plain: Fitted) -> bool:
    """Whether the median error on hidden cells is far less, which a few lost cells cannot cause."""
    errors = []
    for fitted in (robust, plain):
        if (check := fitted.validation) is None:
            return False
        scale = plain.readout.scale.at(check.indices, 0)
        errors.append(
            np.median(np.abs(scale.forward(check.predicted) - scale.forward(check.values)))
        )
    return bool(errors[0] < MAX_ERROR_RATIO * errors[1])
