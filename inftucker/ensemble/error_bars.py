"""By how much each cell's error bar is stretched, learned from the errors on rehearsed cells."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from inftucker.candidates.base import Arrays, require_shape
from inftucker.data.observations import along
from inftucker.ensemble.census import N_CLASSES, OBSERVED
from inftucker.ensemble.evidence import Evidence
from inftucker.ensemble.rehearsals import LONE

LEVEL = 0.9  # of the intervals that are made right
MAX_LOG_STRETCH = 5.0
_N_KNOTS = 7
_SLOPE_SD, _CURVE_SD, _GAP_SD = 0.3, 0.4, 0.3  # of the priors, on the logarithm of the stretch
_MARGIN = 0.1  # of an input's rehearsed range, by which it may leave that range
_LARGEST_SCORE = 6.0  # of an error over its usual size, as one outlier must not set the size
_ITERATIONS = 6
_GAP_POWER = 0.35  # for a quantile, the n errors of one gap count as n to this power
_PRIOR_ERRORS = 3.0  # that show no need of a stretch
_PRIOR_CLASS_ERRORS = 30.0  # that show no need of a stretch beyond that of the other classes
_MAX_WORTH_OF_GAP = 3.0
_PRIOR_GAPS = 8.0  # with fewer, what happens within the gaps may be chance too
_MIN_ERRORS_PER_ENTITY = 3
_PRIOR_COUNTS = np.geomspace(1, 1000, 10)


class Errors(NamedTuple):
    """Rehearsed cells: each one's error in its claimed standard deviations, and what it is."""

    sizes: np.ndarray
    levels: np.ndarray  # the latent means
    columns: np.ndarray  # (inputs, cells), as `Evidence.columns` gives them
    gaps: np.ndarray
    cells: np.ndarray  # (K, cells)
    classes: np.ndarray
    roles: np.ndarray  # only the copies of ordinary gaps set the overall size

    def take(self, rows: np.ndarray) -> "Errors":
        return Errors(*(column[..., rows] for column in self))


class ErrorBars(ABC):
    """A factor on each cell's standard deviation. For discrete data, that of the latent value."""

    kind: str  # its name in a model file

    @abstractmethod
    def stretch(self, evidence: Evidence) -> np.ndarray | float:
        """Return the factor at the cells of the `evidence`."""

    def for_new(self, mode: int) -> "ErrorBars":
        """Return the error bars of new slices of `mode`."""
        return self

    @abstractmethod
    def pack(self) -> dict[str, np.ndarray]:
        """Return its arrays."""

    @classmethod
    @abstractmethod
    def unpack(cls, arrays: Arrays, shape: Sequence[int]) -> "ErrorBars":
        """Undo `pack`, for a tensor of `shape`."""


@dataclass(frozen=True)
class Even(ErrorBars):
    """The same `factor` on every cell."""

    kind = "even"
    factor: float

    def stretch(self, evidence: Evidence) -> float:
        return self.factor

    def pack(self) -> dict[str, np.ndarray]:
        return {"factor": np.asarray(self.factor)}

    @classmethod
    def unpack(cls, arrays: Arrays, shape: Sequence[int]) -> ErrorBars:
        return cls(float(arrays["factor"]))


@dataclass(frozen=True)
class Regression(ErrorBars):
    """The log stretch sums a curve in the level, the inputs, and terms by entity and class."""

    kind = "regression"

    knots: np.ndarray
    curve: np.ndarray
    inputs: np.ndarray  # (4, inputs): the least, usual and greatest value of each, and its slope
    entities: dict[int, np.ndarray]
    by_class: np.ndarray

    @classmethod
    def fit(cls, errors: Errors, shape: Sequence[int]) -> "Regression":
        """Fit the curve and the slopes, then the entities' terms, then the size of it all."""
        knots = np.quantile(errors.levels, (np.arange(_N_KNOTS) + 0.3) / (_N_KNOTS - 0.4))
        knots += 1e-9 * np.arange(_N_KNOTS)
        hats = np.array([np.interp(errors.levels, knots, row) for row in np.eye(_N_KNOTS)])
        columns, usual = errors.columns, errors.columns.mean(axis=1)
        design = np.vstack([hats, columns - usual[:, None]])
        found = _laplace_regression(design, errors.sizes, errors.gaps)
        low, high = columns.min(axis=1), columns.max(axis=1)
        margin = _MARGIN * (high - low)
        inputs = np.array([low - margin, usual, high + margin, found[_N_KNOTS:]])
        rest, entities = errors._replace(sizes=errors.sizes * np.exp(-found @ design)), {}
        for k in np.argsort(shape, kind="stable").tolist():
            if (terms := _entity_terms(rest, k, shape[k])) is not None:
                entities[k], rest = terms[0], rest._replace(sizes=rest.sizes * np.exp(-terms[1]))
        # With few gaps, the members' own variances keep a say in the size.
        counted = np.flatnonzero(errors.roles == errors.roles.min())
        worth = effective_count(errors.gaps[counted])
        shift = log_shortfall(rest.sizes[counted])
        shift -= log_shortfall(errors.sizes[counted]) * _PRIOR_ERRORS / (worth + _PRIOR_ERRORS)
        by_class, usual_shift = np.zeros(N_CLASSES), log_shortfall(rest.sizes[counted])
        for number in np.unique(errors.classes):
            own = errors.classes == number
            own &= errors.roles == errors.roles[own].min()
            worth = effective_count(errors.gaps[own])
            excess = log_shortfall(rest.sizes[own]) - usual_shift
            by_class[number] = excess * worth / (worth + _PRIOR_CLASS_ERRORS)
        # An observed cell has no census like a gap's. It gets what lone gaps get on average.
        lone = (errors.roles == LONE) | (LONE not in errors.roles)
        terms = found[_N_KNOTS:] @ design[_N_KNOTS:] + by_class[errors.classes]
        by_class[OBSERVED] = terms[lone].mean()
        return cls(knots, found[:_N_KNOTS] + shift, inputs, entities, by_class)

    def widened(self, log_factor: float) -> "Regression":
        """Return these error bars, times a factor."""
        return replace(self, curve=self.curve + log_factor)

    def stretch(self, evidence: Evidence) -> np.ndarray:
        cells = None if evidence.cells is None else evidence.cells.T
        return self._at(evidence.mean, evidence.columns(), evidence.classes(), cells)

    def on(self, errors: Errors) -> np.ndarray:
        """Return the factor at rehearsed cells."""
        return self._at(errors.levels, errors.columns, errors.classes, errors.cells)

    def _at(
        self,
        levels: np.ndarray,
        columns: Sequence[np.ndarray] | np.ndarray,
        classes: np.ndarray,
        cells: np.ndarray | None,
    ) -> np.ndarray:
        """Return the factor at (K, n) `cells`, or on the whole grid."""
        logs = np.zeros(levels.shape, np.float32)
        for column, (low, usual, high, slope) in zip(columns, self.inputs.T.tolist(), strict=True):
            logs += slope * (np.clip(column, low, high) - usual)
        logs *= classes != OBSERVED
        logs += np.interp(levels, self.knots, self.curve) + self.by_class[classes]
        for k, terms in self.entities.items():
            logs += along(terms, k, levels.ndim) if cells is None else terms[cells[k]]
        return np.exp(np.clip(logs, -MAX_LOG_STRETCH, MAX_LOG_STRETCH), dtype=float)

    def for_new(self, mode: int) -> "Regression":
        entities = {k: terms for k, terms in self.entities.items() if k != mode}
        # Not knowing an entity's term is as good as a wider distribution.
        doubt = 0.5 * float(np.var(self.entities.get(mode, 0.0)))
        return replace(self.widened(doubt), entities=entities)

    def mirrored(self, modes: Sequence[int]) -> "Regression":
        """Return error bars whose terms for two `modes` of the same entities are the same."""
        own = [self.entities[k] for k in modes if k in self.entities]
        terms = {k: np.sum(own, axis=0) / len(modes) for k in modes} if own else {}
        return replace(self, entities=self.entities | terms, by_class=np.zeros(N_CLASSES))

    def pack(self) -> dict[str, np.ndarray]:
        arrays = {
            "knots": self.knots,
            "curve": self.curve,
            "inputs": self.inputs,
            "by_class": self.by_class,
        }
        return arrays | {f"entities.{k}": terms for k, terms in self.entities.items()}

    @classmethod
    def unpack(cls, arrays: Arrays, shape: Sequence[int]) -> ErrorBars:
        return cls(
            arrays["knots"],
            arrays["curve"],
            arrays["inputs"],
            entity_terms(arrays, shape),
            arrays["by_class"],
        )


def entity_terms(arrays: Arrays, shape: Sequence[int]) -> dict[int, np.ndarray]:
    """Return the terms of each mode that has them among the `arrays` of a model file."""
    found = {k: arrays[f"entities.{k}"] for k in range(len(shape)) if f"entities.{k}" in arrays}
    for k, terms in found.items():
        require_shape([shape[k]], terms)
    return found


def effective_count(gaps: np.ndarray) -> float:
    """Return how many independent errors those in these `gaps` are worth."""
    return float(np.minimum(np.bincount(gaps) ** _GAP_POWER, _MAX_WORTH_OF_GAP).sum())


def log_shortfall(sizes: np.ndarray) -> float:
    """Return the logarithm of the stretch at which the intervals would hold their share."""
    # Of n errors, the k-th is exceeded by the next with a chance of 1 − k/(n + 1).
    reach = np.quantile(sizes, LEVEL, method="weibull")
    return float(np.log(max(reach / ndtri((1 + LEVEL) / 2), 0.01)))


def _laplace_regression(design: np.ndarray, sizes: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Fit log E[size] by Fisher scoring. The first rows of `design` are the curve's.

    Each gap has a random term of its own, so that a few long gaps cannot decide the slopes of
    inputs that hardly vary within them.
    """
    gaps = np.unique(gaps, return_inverse=True)[1]
    counts = np.bincount(gaps)
    n_gaps = counts.sum() ** 2 / (counts @ counts)  # that the cells are spread over
    worth = counts[gaps] ** -0.5 * n_gaps / (n_gaps + _PRIOR_GAPS)
    trust = 1 / (np.bincount(gaps, worth) + _GAP_SD**-2)
    weighted = design * worth
    by_gap = np.array([np.bincount(gaps, row) for row in weighted])
    prior = np.diag(np.full(len(design), _SLOPE_SD**-2))
    prior[:_N_KNOTS, :_N_KNOTS] = (np.eye(_N_KNOTS) - 0.999 / _N_KNOTS) / _CURVE_SD**2
    inverse = np.linalg.inv(weighted @ design.T - (by_gap * trust) @ by_gap.T + prior)
    response = np.log(sizes + 0.1 * np.median(sizes) + 1e-6) + 0.4
    for _ in range(_ITERATIONS):
        totals = np.bincount(gaps, worth * response)
        found = inverse @ (weighted @ response - by_gap @ (trust * totals))
        logs = found @ design + (trust * (totals - found @ by_gap))[gaps]
        response = logs + np.minimum(sizes * np.exp(-logs), _LARGEST_SCORE) - 1
    return found


def _entity_terms(errors: Errors, mode: int, length: int) -> tuple[np.ndarray, np.ndarray] | None:
    """Return each entity's log error size, and that for each error had its own gap been left out.

    The sizes are shrunk by as much as best predicts a gap from the entity's other gaps.
    """
    if length < 2 or len(errors.sizes) < _MIN_ERRORS_PER_ENTITY * length:
        return None
    pairs, pair_of, sizes = np.unique(
        errors.gaps * length + errors.cells[mode], return_inverse=True, return_counts=True
    )
    entities, weights = pairs % length, sizes**_GAP_POWER
    means = np.bincount(pair_of, errors.sizes) / sizes
    usual = np.bincount(entities, np.log(means + 1e-3)) / np.maximum(np.bincount(entities), 1)
    logs = np.log(means + 0.15 * np.exp(usual[entities]) + 1e-3)  # an error near 0 is only luck
    logs -= np.average(logs, weights=weights)
    totals, counts = (np.bincount(entities, terms, length) for terms in (weights * logs, weights))
    others, other_counts = totals[entities] - weights * logs, counts[entities] - weights
    losses = [weights @ (logs - others / (other_counts + prior)) ** 2 for prior in _PRIOR_COUNTS]
    # A gain of a few errors' worth is what chance gives.
    if min(losses) > weights @ logs**2 * (1 - 4 / len(pairs)):
        return None
    prior = _PRIOR_COUNTS[np.argmin(losses)]
    return totals / (counts + prior), (others / (other_counts + prior))[pair_of]
