"""Choosing the move whose copies of the gaps have the census most like that of the real ones."""

import math

import numpy as np

from inftucker.data.observations import Observations
from inftucker.ensemble.census import Census, mismatch
from inftucker.ensemble.layers import Layer
from inftucker.ensemble.moves import Hidden, Move, Mover

MIN_GAPS, MIN_CELLS = 8, 300  # a rehearsal with fewer tells little
CENSUS_CELLS = 1000  # that stand for all the cells of a layer, or of its copies
_CLOSE_MATCH = 0.1  # for each mode. If scattered cells match this well, no move is tried.
_OTHER_VARIABLE_PENALTY = 0.5  # on the mismatch, if every copy lands on a variable without gaps
_FEW_GAPS_PENALTY = 2.0  # on the mismatch, over the root of their number
_DRAWS_OF_FEW = 3  # among which to choose, where one has few gaps


class Copier:
    """Copies the gaps of one `layer`. `variables` is the mode with units of its own, if any."""

    def __init__(
        self,
        data: Observations,
        census: Census,
        layer: Layer,
        variables: int | None,
        rng: np.random.Generator,
    ) -> None:
        self._data, self._census, self._variables, self._rng = data, census, variables, rng
        self._mover, places = Mover(layer.whole, census.orders, rng), np.flatnonzero(layer.gaps)
        self.size, self.move, self._is_chosen = len(places), Move(), not len(places)
        self._real = data.indices_of(some(places, CENSUS_CELLS, rng))
        self._target = census.columns(self._real)
        self._proposals = list(self._mover.proposals()) if len(places) else []
        self.has_shape = any(math.prod(move.extents) > 1 for move in self._proposals[:1])

    def usual_gap_size(self) -> float:
        """Return about how many cells go missing together."""
        return self._mover.mean_tile_size(self._proposals[0].extents) if self.has_shape else 1.0

    def draw(self, free: np.ndarray, used: np.ndarray, counts: tuple[int, int, int]) -> Hidden:
        """Return some `free` cells, of which few were `used` before.

        `counts` are the least and the most that are wanted, and the most for a single gap.
        """
        least, most, largest = counts
        # Many more copies than gaps may crowd the few slices that the gaps lie in.
        modest = min(max(self.size, least), most)

        def copy(move: Move, count: int) -> Hidden:
            return self._mover.copy(move, free, used, count if move.modes else most, largest)

        draws = [copy(self.move, modest)]
        if not self._is_chosen:
            self._is_chosen, distance = True, self._mismatch(draws[0])
            # Hiding any cells lowers the counts a little.
            close = len(self._data.shape) * (_CLOSE_MATCH + 2 * most / np.count_nonzero(free))
            for move in self._proposals if self.has_shape or distance > close else ():
                if (own := self._mismatch(hidden := copy(move, modest))) < distance:
                    self.move, distance, draws = move, own, [hidden]
        if self.move.modes and most > 1.5 * modest:
            draws.append(copy(self.move, most))
        if self.move.modes and draws[-1].n_gaps < MIN_GAPS:
            draws += [copy(self.move, most) for _ in range(_DRAWS_OF_FEW - 1)]
        return min(draws, key=self._mismatch) if len(draws) > 1 else draws[0]

    def _mismatch(self, hidden: Hidden) -> float:
        if not len(hidden.places):
            return np.inf
        cells = self._data.indices_of(hidden.places)
        sample = some(cells, CENSUS_CELLS, self._rng)
        distance = mismatch(
            self._census.without(hidden.places, cells).columns(sample), self._target
        )
        if (k := self._variables) is not None:
            own, real = (
                np.bincount(each[:, k], minlength=self._data.shape[k]) / len(each)
                for each in (sample, self._real)
            )
            distance += _OTHER_VARIABLE_PENALTY * np.abs(own - real).sum() / 2
        return distance + _FEW_GAPS_PENALTY / math.sqrt(hidden.n_gaps)


def some(items: np.ndarray, most: int, rng: np.random.Generator) -> np.ndarray:
    """Return up to `most` of the `items`, chosen at random and kept in their order."""
    if len(items) <= most:
        return items
    return items[np.sort(rng.choice(len(items), most, replace=False, shuffle=False))]
