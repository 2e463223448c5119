"""Means, sums and counts over groups of cells, with intervals from joint draws of the gaps."""

import math
import numbers
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from inftucker.analysis import extents
from inftucker.analysis.groups import Grouping, groupings
from inftucker.data import checks, replicates
from inftucker.data.observations import along
from inftucker.ensemble.fitted import Fitted, require_grid
from inftucker.io.messages import listing, unused
from inftucker.likelihoods.predictive import ScaledPredictive

MOST_DRAWS, LEAST_FOR_QUANTILES = 119, 39  # for which the 5% and 95% quantiles are draws
LEAST_DRAWS = 8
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
    values, size = fitted.trusted("aggregate"), math.prod(lengths)
    is_mean, sides = how == "mean" and above is None, _censored_sides(fitted)
    counted = _counted(fitted)
    never, is_land = extents.never_measured(fitted, np.isnan(values))
    if never.any():  # they count only in a group of their own, as a site to predict does
        has_others = np.bincount(groups[counted & ~never], minlength=size) > 0
        counted = counted & ~(never & (is_land | has_others[groups]))
    weights = np.broadcast_to(extents.weights(fitted, found, is_mean), fitted.shape)
    is_gap, is_cut = np.isnan(values) & counted, (sides != 0) & counted
    periods = np.broadcast_to(fitted.readout.supports.at(None, order).periods, fitted.shape)
    periods = periods if is_mean else np.broadcast_to(0.0, fitted.shape)

    def adder(*flags: np.ndarray) -> _Adder:
        a, b, c = (np.concatenate([own[f] for f in flags]) for own in (groups, weights, periods))
        return _Adder(a, b, c, size, above)

    known, unknown = adder(counted & ~is_gap & ~is_cut), adder(is_gap, is_cut)
    gaps = _Gaps(fitted, np.argwhere(is_gap), np.argwhere(is_cut), values[is_cut], sides[is_cut])
    count = _n_draws(values.size, level, is_count=above is not None)
    measured = known.totals(values[counted & ~is_gap & ~is_cut])
    drawn = measured + np.array([unknown.totals(own) for own in gaps.draws(count, rng)])
    estimate = measured + unknown.totals(gaps.expected()) if above is None else drawn.mean(axis=0)
    counts = np.bincount(groups[counted], minlength=size)
    rows = np.flatnonzero(counts)
    estimate, drawn = estimate[rows], drawn[:, rows]
    if is_mean:
        divisor = np.bincount(groups[counted], weights[counted], size)[rows]
        estimate, drawn = estimate / divisor, drawn / divisor
    turns = np.zeros(size)
    turns[groups[counted]] = periods[counted] / (2 * np.pi)
    if (turns := turns[rows]).any():  # the mean of angles is the direction of their mean arrow
        direction = np.angle(estimate) % (2 * np.pi)
        drawn = np.where(turns, turns * (direction + np.angle(drawn * estimate.conj())), drawn)
        estimate = np.where(turns, turns * direction, estimate)
    estimate, shares = estimate.real, [(1 - level) / 2, (1 + level) / 2]
    lower, upper = np.quantile(drawn.real, shares, axis=0, method="weibull")
    if count < LEAST_FOR_QUANTILES:
        reach = stdtrit(count - 1, shares[1]) * (drawn.real - drawn.real[0]).std(axis=0, ddof=1)
        lower, upper = estimate - reach, estimate + reach
    lower, upper = (lower, upper) if above is None else (np.floor(lower), np.ceil(upper))
    figures = {
        "estimate": estimate,
        "lower": np.minimum(lower, estimate),
        "upper": np.maximum(upper, estimate),
        "filled": np.bincount(unknown.groups, minlength=size)[rows] / counts[rows],
        "cells": counts[rows],
    }
    return Aggregates(found, np.unravel_index(rows, lengths) if found else (), figures)


def _n_draws(n_cells: int, level: float, is_count: bool) -> int:
    """A large tensor gets a few, and Student's t. A count is too coarse for that."""
    count = min(_DRAWN_CELLS // n_cells, MOST_DRAWS)
    if count < LEAST_FOR_QUANTILES and not is_count:
        return max(count // 2, LEAST_DRAWS)
    return max(count, LEAST_FOR_QUANTILES, int(min(2 / (1 - level), 1000)))


class _Adder(NamedTuple):
    """Some cells' `groups`, of `size` in all, their `weights` and, for angles, their `periods`."""

    groups: np.ndarray
    weights: np.ndarray
    periods: np.ndarray
    size: int
    above: Any

    def totals(self, values: np.ndarray) -> np.ndarray:
        """Return each group's. That of angles is the sum of their arrows, as a complex number."""
        if self.above is not None:
            return np.bincount(self.groups, values > self.above, self.size)
        if not self.periods.any():
            return np.bincount(self.groups, self.weights * values, self.size)
        arrows = np.exp(2j * np.pi * values / np.where(self.periods, self.periods, 1))
        terms = self.weights * np.where(self.periods, arrows, values)
        real, imag = (np.bincount(self.groups, own, self.size) for own in (terms.real, terms.imag))
        return real + 1j * imag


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
        for (k, _, names, _), at in zip(found.groupings, found.positions)
    }
    return pd.DataFrame(columns | found.figures)
