"""Each candidate's share of a fill: least squares on the rehearsed cells."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from inftucker.ensemble.census import N_CLASSES, OBSERVED, OF_EMPTY_FIBRES
from inftucker.ops._inner import on_simplex

PRIOR_CELLS = 150.0  # that show the overall weights, added to each class's and each variable's
GAP_POWER = 0.6  # the n cells of one gap count as n to this power
MIN_CELLS_OF_A_VARIABLE = 8
RIDGE = 3.0  # over the number of gaps: the share by which each candidate's own error is raised
MAX_WORTH_OF_GAP = 40.0  # in cells
MANY_GAPS = 30  # from which each class and variable is believed, whatever the gain overall
SURE_GAIN, MIN_SURE_CELLS = 2.0, 50  # the ratio of the squared errors, and the cells that show it
MIN_GAPS_APART = 8  # of empty fibres, for weights that owe nothing to the other gaps
_LEAST_CHANCE = 0.01  # so that one wrong label cannot decide
_MIXTURE_ROUNDS = 30
_USUAL_ERROR = 0.75  # of a number, in standard deviations: its log loss is half its square in these
_N_BAGS, _N_BUCKETS = 8, 16


class Misses(NamedTuple):
    """The candidates' `errors` on rehearsed cells, (candidates, cells), and what the cells are."""

    errors: np.ndarray
    gaps: np.ndarray
    classes: np.ndarray
    entities: np.ndarray  # of the mode with units of its own, or all 0
    is_extra: np.ndarray  # a cell that is no copy of an ordinary gap counts only for its own class

    def take(self, cells: np.ndarray) -> "Misses":
        return Misses(*(column[..., cells] for column in self))

    def of(self, candidates: Sequence[int] | np.ndarray) -> "Misses":
        return self._replace(errors=self.errors[candidates])


@dataclass(frozen=True)
class Weights:
    """`table` is (entities + 1, classes, candidates). The last entity of `mode` is any new one."""

    table: np.ndarray
    mode: int | None = None

    @classmethod
    def fit(
        cls,
        misses: Misses,
        is_engine: np.ndarray,
        mode: int | None,
        n_entities: int,
        is_specialist: np.ndarray | None = None,
    ) -> "Weights":
        """Weigh the empty fibres apart from the other gaps, as what fills one seldom fills both.

        A candidate that `is_specialist` for those is trusted there as the engines are elsewhere.
        """
        table = cls._of_like_gaps(misses, is_engine, mode, n_entities)
        own = misses.take(np.flatnonzero(np.isin(misses.classes, OF_EMPTY_FIBRES)))
        own = own.take(np.flatnonzero(~own.is_extra))
        is_led = is_specialist is not None and is_specialist.any()
        sizes = np.bincount(own.gaps)
        are_many = len(own.gaps) ** 2 >= MIN_GAPS_APART * sizes @ sizes
        if len(is_engine) > 1 and len(own.gaps) and (is_led or are_many):
            is_safe = is_specialist if is_specialist is not None and is_led else is_engine
            apart = cls._of_like_gaps(own, is_safe, mode, n_entities)
            table[:, OF_EMPTY_FIBRES] = apart[:, OF_EMPTY_FIBRES]
        return cls(table, mode)

    @staticmethod
    def _of_like_gaps(
        misses: Misses, is_engine: np.ndarray, mode: int | None, n_entities: int
    ) -> np.ndarray:
        """Weigh overall, then by class, then by entity.

        Observed cells, and classes that were never rehearsed, are left to the engines.
        """
        usual = (
            misses.take(np.flatnonzero(~misses.is_extra)) if not misses.is_extra.all() else misses
        )
        table = np.zeros((n_entities + 1, N_CLASSES, len(is_engine)))
        table[..., is_engine] = overall(usual.of(is_engine))
        if len(is_engine) == 1:
            return table
        gram, safe, best = _gram(usual.errors), table[0, 0], overall(usual)
        trust = _trust(usual, safe, best)
        hedged = safe + trust * (best - safe)
        trust = max(trust, min((len(np.unique(usual.gaps)) - 1) / MANY_GAPS, 1))
        # Each refit keeps the hedge that the overall weights have against the choice of gaps.
        prior = gram - np.add.outer(gram @ hedged, gram @ hedged) + 2 * hedged @ gram @ hedged
        loss = hedged @ gram @ hedged + 1e-300
        sizes = np.bincount(misses.gaps)[misses.gaps]
        worth = np.minimum(sizes**GAP_POWER, MAX_WORTH_OF_GAP) / sizes * trust
        for number in np.unique(misses.classes):
            rows = np.flatnonzero(misses.classes == number)
            own = _pooled(misses.errors[:, rows], worth[rows].sum(), prior / loss, loss)
            table[:, number] = on_simplex(own)
            entities = misses.entities[rows]
            counts = np.bincount(entities) * (mode is not None)
            for entity in np.flatnonzero(counts >= MIN_CELLS_OF_A_VARIABLE):
                mine = rows[entities == entity]
                table[entity, number] = on_simplex(
                    _pooled(misses.errors[:, mine], worth[mine].sum(), own, loss)
                )
        for number in range(3, OBSERVED):  # a gap deeper than any copy is most like the deepest
            if number not in misses.classes and number not in OF_EMPTY_FIBRES:
                table[:, number] = table[:, number - 3]
        return table

    def at(self, classes: np.ndarray, entities: np.ndarray | int) -> list[np.ndarray]:
        """Return each candidate's weight in cells of these `classes` and `entities`."""
        keys = np.minimum(entities, len(self.table) - 1) * N_CLASSES + classes
        return [column.ravel().take(keys) for column in np.moveaxis(self.table, -1, 0)]


def overall(misses: Misses) -> np.ndarray:
    """Return one set of weights, averaged over random weightings of the gaps.

    Where a few gaps disagree on the best candidate, that spreads the weight over those in doubt.
    """
    if len(misses.errors) == 1:
        return np.ones(1)
    buckets = np.unique(misses.gaps, return_inverse=True)[1] % _N_BUCKETS
    ends = np.cumsum(np.bincount(buckets))[:-1]
    parts = np.split(misses.errors[:, np.argsort(buckets.astype(np.uint8), kind="stable")], ends, 1)
    grams = np.array([own @ own.T for own in parts])
    sizes = np.bincount(misses.gaps).astype(float)
    # Raising the diagonal favours mixtures, whose gain is surer than a lead in a few gaps.
    # The error that all the candidates have in common is left out of that.
    ridge = RIDGE * (sizes @ sizes) / sizes.sum() ** 2
    bags = np.random.default_rng(0).exponential(size=(_N_BAGS, len(grams)))
    grams = np.tensordot(bags, grams, 1)
    own = np.diagonal(grams, 0, 1, 2)
    common = np.array([(w := on_simplex(gram)) @ gram @ w for gram in grams])
    raised = grams + ridge * (own - common[:, None])[:, None] * np.eye(len(misses.errors))
    return np.mean([on_simplex(gram) for gram in raised], axis=0)


def _trust(misses: Misses, safe: np.ndarray, best: np.ndarray) -> float:
    """How far to go from the `safe` weights to the `best`: as far as the gaps agree on the gain."""
    gaps = np.unique(misses.gaps, return_inverse=True)[1]
    before, after = (np.bincount(gaps, np.square(w @ misses.errors)) for w in (safe, best))
    # So large a gain is no chance, even in a single gap such as the future of all series.
    sure = max(1 - SURE_GAIN * after.sum() / (before.sum() + 1e-300), 0)
    sure *= len(gaps) >= MIN_SURE_CELLS
    if len(before) < 2:
        return sure
    gains = np.sqrt(before) - np.sqrt(after)
    chance = gains.var(ddof=1) / len(gains)
    if gains.mean() <= np.sqrt(chance):
        return sure
    # However well they agree, the next gap may be the first not to.
    return max(float(1 - max(chance / gains.mean() ** 2, 1 / len(gains))), sure)


def as_errors(chances: np.ndarray) -> np.ndarray:
    """Turn the (candidates, cells) chances of the true classes into errors to weigh.

    Near the best mixture q, the log loss of a mixture p is (2 − p/q)²/2 and a constant. So least
    squares on these is Newton's method on the log loss.
    """
    chances, shares = chances + _LEAST_CHANCE, np.full(len(chances), 1 / len(chances))
    for _ in range(_MIXTURE_ROUNDS):
        shares *= np.mean(chances / (shares @ chances), axis=1)
    best = (0.9 * shares + 0.1 / len(shares)) @ chances
    return _USUAL_ERROR * (2 - chances / best)


def _gram(errors: np.ndarray) -> np.ndarray:
    return errors @ errors.T / errors.shape[1]


def _pooled(errors: np.ndarray, count: float, prior: np.ndarray, usual_loss: float) -> np.ndarray:
    """The Gram matrix of `errors`, in units of its own least loss, shrunk towards the `prior`.

    So cells on which one candidate is nearly exact go to that one, however few they are.
    """
    gram = _gram(errors)
    loss = gram.diagonal().min() + usual_loss * np.exp(-count / 2) + 1e-12 * usual_loss
    pooled = count * gram / loss + PRIOR_CELLS * prior
    return pooled / max(pooled.diagonal().min(), 1e-300)
