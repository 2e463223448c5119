"""Means, sums and counts over groups of cells, with intervals from joint draws of the gaps."""

import math
import numbers
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from inftucker.analysis.groups import Grouping, groupings
from inftucker.data import checks, replicates
from inftucker.data.observations import along
from inftucker.ensemble.fitted import Fitted, require_grid
from inftucker.io.messages import listing, unused
from inftucker.likelihoods.predictive import ScaledPredictive

MOST_DRAWS, LEAST_DRAWS = 119, 39  # for which the 5% and 95% quantiles are draws themselves
_DRAWN_CELLS = 12_000_000  # the size of the tensor times the number of draws, if they are many
_MOST_DRAWN_AT_ONCE = 20_000_000  # values


class Aggregates(NamedTuple):
    """For each group: its position in each of the `groupings`, and its `figures` by their names."""

    groupings: Sequence[Grouping]
    positions: Sequence[np.ndarray]
    figures: dict[str, np.ndarray]


def aggregate(
    fitted: Fitted, by: Any, how: str, above: Any, level: float, rng: np.random.Generator
) -> Aggregates:
    """With `above`, count the values over that limit."""
    checks.option("how", how, ("mean", "sum"))
    level = checks.level(level)
    if above is not None and not (isinstance(above, numbers.Real) and math.isfinite(above)):
        raise ValueError(f"above must be a finite number, not {above!r}")
    if not fitted.noise.has_baselines:
        raise ValueError("classes with no order cannot be added up: use predict_proba")
    require_grid(fitted.shape, "use sample(indices, noise=True) for the cells you need")
    found, order = groupings(fitted, by), len(fitted.shape)
    lengths = [int(own.codes.max()) + 1 for own in found]
    groups = np.zeros(fitted.shape, np.int64)
    for own, length in zip(found, lengths):
        groups = groups * length + along(own.codes, own.mode, order)
    values, counted, size = fitted.measured("aggregate"), _counted(fitted), math.prod(lengths)
    sides = _censored_sides(fitted)
    is_gap, is_cut = np.isnan(values) & counted, (sides != 0) & counted
    is_known = counted & ~is_gap & ~is_cut
    open_groups = np.concatenate([groups[is_gap], groups[is_cut]])

    def total(terms: np.ndarray, own: np.ndarray = open_groups) -> np.ndarray:
        return np.bincount(own, terms if above is None else terms > above, size)

    gaps = _Gaps(fitted, np.argwhere(is_gap), np.argwhere(is_cut), values[is_cut], sides[is_cut])
    count = max(
        np.clip(_DRAWN_CELLS // values.size, LEAST_DRAWS, MOST_DRAWS),
        int(min(2 / (1 - level), 1000)),
    )
    drawn = np.array([total(own) for own in gaps.draws(count, rng)])
    estimate = total(gaps.expected()) if above is None else drawn.mean(axis=0)
    lower, upper = np.quantile(drawn, [(1 - level) / 2, (1 + level) / 2], axis=0, method="weibull")
    lower, upper = (lower, upper) if above is None else (np.floor(lower), np.ceil(upper))
    counts = np.bincount(groups[counted], minlength=size)
    rows, known = np.flatnonzero(counts), total(values[is_known], groups[is_known])
    divisor = counts[rows] if how == "mean" and above is None else 1
    ends = {
        "estimate": estimate,
        "lower": np.minimum(lower, estimate),
        "upper": np.maximum(upper, estimate),
    }
    figures = {name: (known + own)[rows] / divisor for name, own in ends.items()}
    figures["filled"] = np.bincount(open_groups, minlength=size)[rows] / counts[rows]
    return Aggregates(
        found, np.unravel_index(rows, lengths) if found else (), figures | {"cells": counts[rows]}
    )


class _Gaps(NamedTuple):
    """The `cells` with no value, and those `cut` at some `limits`, on these `sides`."""

    fitted: Fitted
    cells: np.ndarray
    cut: np.ndarray
    limits: np.ndarray
    sides: np.ndarray

    def _beyond(self) -> ScaledPredictive | None:
        found = self.fitted.predictive(self.cut) if len(self.cut) else None
        return found if isinstance(found, ScaledPredictive) else None

    def expected(self) -> np.ndarray:
        means: Any = self.fitted.predictive(self.cells, True).averages() if len(self.cells) else []
        beyond = self._beyond()
        return np.append(
            means, beyond.expectation_beyond(self.limits, self.sides) if beyond else []
        )

    def draws(self, n: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Yield the values that might have been measured."""
        beyond, n_batches = self._beyond(), n * len(self.cells) // _MOST_DRAWN_AT_ONCE + 1
        for count in map(len, np.array_split(range(n), min(n_batches, n))):
            batch = (
                self.fitted.sample(count, self.cells, rng, noise=True)
                if len(self.cells)
                else np.zeros((count, 0))
            )
            for own in batch:
                shares = rng.random(len(self.cut))
                yield np.append(
                    own, beyond.quantile_beyond(self.limits, self.sides, shares) if beyond else []
                )


def _censored_sides(fitted: Fitted) -> np.ndarray:
    data = fitted.own_data("aggregate")
    sides = None if data.censored is None else replicates.merged(data)[0].densified().censored
    return np.broadcast_to(0 if sides is None else sides.astype(int), fitted.shape)


def _counted(fitted: Fitted) -> np.ndarray:
    """All cells; but of a mixed table only its own rows, and the variables that have a mean."""
    kinds, data, counted = fitted.readout.kinds, fitted.own_data("aggregate"), np.ones((), bool)
    if kinds is not None:
        has_mean = np.array([own.has_mean for own in kinds.variables])
        if not has_mean.all():
            names = [
                repr(name) for name, own in fitted.labels.variables.items() if not own.has_mean
            ]
            if not has_mean.any():
                raise ValueError("every variable has classes of text, which cannot be added up")
            warnings.warn(
                f"classes of text cannot be added up, so these are left out: {listing(names)}",
                stacklevel=4,
            )
        is_listed = data.with_values(np.ones(data.cells[0].shape)).on_grid() == 1
        counted = is_listed.any(axis=kinds.mode, keepdims=True) & along(
            has_mean, kinds.mode, len(data.shape)
        )
    return np.broadcast_to(counted, fitted.shape)


def as_dataframe(
    found: Aggregates, modes: Sequence[str], labels_of: Callable[[int], pd.Index]
) -> pd.DataFrame:
    """Return a column for each mode that makes groups, and one for each figure."""
    columns = {
        unused(modes[k], found.figures): (
            labels_of(k) if names is None else pd.Index(names, tupleize_cols=False)
        )[at]
        for (k, _, names), at in zip(found.groupings, found.positions)
    }
    return pd.DataFrame(columns | found.figures)
