"""A fit's tensor as a table for chained equations: its rows, predictors and clusters."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from inftucker.analysis.imputation import relations, skips
from inftucker.analysis.imputation.chain import Table
from inftucker.candidates.rows import context
from inftucker.data.observations import along
from inftucker.ensemble.fitted import Fitted
from inftucker.io.tables import names
from inftucker.io.tables.spellings import as_text

MAX_COLUMNS, MIN_ROWS_PER_COLUMN = 300, 2
MIN_ROWS_PER_WIDE_COLUMN = 3
MIN_REPEATS = 20  # of a subject's values, to show that they never change


def mode_of_variables(fitted: Fitted) -> int:
    """Return the mode of variables or, if there is none, the shortest."""
    stated = fitted.labels.kinds.mode if fitted.labels.kinds else None
    shortest = len(fitted.shape) - 1 - int(np.argmin(fitted.shape[::-1]))
    return next(k for k in (stated, fitted.units.variables, shortest) if k is not None)


class Rules:
    """The skip patterns and the exact relations that the variables of the `known` cells keep."""

    def __init__(self, fitted: Fitted, known: np.ndarray) -> None:
        k, kinds = mode_of_variables(fitted), fitted.labels.kinds
        self._mode, self._relations, self._skips = k, [], []
        has_variables = known.ndim == 2 or kinds is not None or fitted.units.variables is not None
        if has_variables and 1 < known.shape[k] <= relations.MAX_COLUMNS:
            values = np.moveaxis(known, k, -1).reshape(-1, known.shape[k])
            low = np.broadcast_to(fitted.readout.scale.at(None, known.ndim).low, known.shape)
            self._gaps, self._low = (
                np.isnan(values),
                np.moveaxis(low, k, -1)[(0,) * (known.ndim - 1)],
            )
            are_categories = kinds.are("category") if kinds else np.zeros(known.shape[k], bool)
            self._relations = relations.find(values, ~are_categories)
            self._skips = skips.find(values, are_categories)

    def imposed(self, grid: np.ndarray) -> np.ndarray:
        """Return a filled `grid` that keeps them too."""
        if not (self._relations or self._skips):
            return grid
        moved = np.moveaxis(grid, self._mode, -1)
        filled, free = moved.reshape(self._gaps.shape).copy(), self._gaps.copy()
        for rows, column, value in self._skips:
            filled[rows, column], free[rows, column] = value, False
        for own in self._relations:
            filled = own.imposed(filled, free, self._low)
        return np.moveaxis(filled.reshape(moved.shape), -1, self._mode)


class Layout:
    """A row for each entity of the `subjects` mode if they are many enough, else for each fibre.

    `modes` is the order in which the tensor is unfolded, with the variables last.
    """

    def __init__(self, fitted: Fitted, known: np.ndarray, subjects: int | None = None) -> None:
        self.fitted, self.known, shape = fitted, known, known.shape
        k = mode_of_variables(fitted)
        k = k if k != subjects else max(set(range(len(shape))) - {k})
        rest = sorted(set(range(len(shape))) - {k}, key=lambda j: (j != subjects, -shape[j]))
        self.modes, self.shape = [*rest, k], tuple(shape[j] for j in (*rest, k))
        counts = np.count_nonzero(~np.isnan(known), axis=rest[0])
        is_full = np.median(counts) >= MIN_ROWS_PER_WIDE_COLUMN * counts.size and counts.min() > 2
        self.is_wide = len(shape) == 2 or bool(is_full and counts.size <= MAX_COLUMNS)

    @property
    def is_usable(self) -> bool:
        """Whether each column has values, and the rows are enough for a regression."""
        known = ~np.isnan(self.unfolded(self.known))
        most = min(MAX_COLUMNS, np.count_nonzero(known.any(axis=1)) / MIN_ROWS_PER_COLUMN)
        return bool(known.any(axis=0).all() and known.shape[1] <= most)

    def unfolded(self, tensor: np.ndarray) -> np.ndarray:
        moved = np.broadcast_to(tensor, self.known.shape).transpose(self.modes)
        return moved.reshape(len(moved), -1) if self.is_wide else moved.reshape(-1, self.shape[-1])

    def folded(self, table: np.ndarray) -> np.ndarray:
        return table.reshape(self.shape).transpose(np.argsort(self.modes))

    def _by_subject(self, table: np.ndarray) -> np.ndarray:
        return table.reshape(self.shape[0], -1, self.shape[-1])

    def _of_columns(self, per_variable: np.ndarray) -> np.ndarray:
        return self.unfolded(along(per_variable, self.modes[-1], len(self.modes)))[0]

    @cached_property
    def _are_constants(self) -> np.ndarray:
        """Whether each variable is the same at all the visits of a subject."""
        values = self._by_subject(self.unfolded(self.known))
        repeats = np.maximum(np.count_nonzero(~np.isnan(values), axis=1) - 1, 0).sum(axis=0)
        varies = np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1)
        return (repeats >= MIN_REPEATS) & ~varies.any(axis=0)

    def table(self, known: np.ndarray) -> tuple[Table, np.ndarray]:
        """Return the table of the `known` values, and which of the columns it has.

        It lacks the repeats of a subject's constants, and the columns that others determine.
        """
        fitted, kinds, constants = self.fitted, self.fitted.labels.kinds, self._are_constants
        values = self._by_subject(self.unfolded(known).copy())
        values[..., constants] = np.fmax.reduce(values[..., constants], axis=1, keepdims=True)
        is_of_kinds = kinds is not None and kinds.mode == self.modes[-1]
        are_categories = kinds.are("category") if kinds and is_of_kinds else constants & False
        kept: np.ndarray = np.ones(values.shape[1:], bool)
        kept[1:, constants] = not self.is_wide
        flat = values.reshape(-1, self.shape[-1])
        for own in relations.find(flat, ~are_categories):
            gaps = np.isnan(flat)
            is_settled = gaps[:, own.columns].sum(axis=1, keepdims=True) == 1
            settled = own.imposed(np.nan_to_num(flat, nan=1), gaps, np.full(len(gaps.T), -np.inf))
            flat[:, own.columns] = np.where(
                is_settled, settled[:, own.columns], flat[:, own.columns]
            )
            kept[:, own.derived] = False
        values = values.reshape(self.unfolded(known).shape)
        kept = kept.ravel() if self.is_wide else kept[0]
        scale = fitted.readout.scale.at(None, known.ndim)
        bounds = np.array([self.unfolded(own)[0] for own in (scale.low, scale.high)])
        about = self._of_columns(are_categories)[kept], bounds[:, kept], self._predictors(known)
        return Table(values[:, kept], *about, self.clusters), kept

    def grid(self, drawn: np.ndarray, kept: np.ndarray) -> np.ndarray:
        """Undo `table`, for one that has been completed."""
        known = self.unfolded(self.known)
        values = np.tile(np.nan_to_num(np.fmax.reduce(known, axis=0)), (len(known), 1))
        values[:, kept] = drawn
        visits = self._by_subject(values)
        visits[..., self._are_constants] = visits[:, :1, self._are_constants]
        grid = self.folded(np.where(np.isnan(known), values, known))
        return np.where(
            np.isnan(self.known),
            self.fitted.readout.supports.at(None, grid.ndim).nearest(grid),
            grid,
        )

    def _predictors(self, known: np.ndarray) -> np.ndarray:
        """The features of each row's entities and, unless it is wide, what its neighbours say."""
        modes = self.modes[: 1 if self.is_wide else -1]
        entities = np.indices(self.shape[: len(modes)]).reshape(len(modes), -1)
        features, axes = self.fitted.features, self.fitted.findings.axes
        found = [features[k][own] for k, own in zip(modes, entities) if k in features]
        if not self.is_wide or (modes[0] in axes and not self.clusters):
            values = self.unfolded(known).reshape(*self.shape[: len(modes)], -1)
            values = values - np.nanmean(values, axis=tuple(range(len(modes))))
            places = {j: axes[k].coordinates for j, k in enumerate(modes) if k in axes}
            indicated = [context.is_indicated(values.shape, j) for j in range(len(modes))]
            found.append(context.design(values, places, np.array(indicated)))
        return np.hstack([np.zeros((entities.shape[1], 0)), *found])

    @cached_property
    def clusters(self) -> list[np.ndarray]:
        """The groups of rows that a column such as "school_id" makes."""
        origin, found = self.fitted.labels.origin, []
        if origin is None or not self.is_wide or self.modes[0] >= origin.rows.shape[1]:
            return []
        subjects = origin.rows[:, self.modes[0]]
        for name, cells in origin.table.items():
            if names.suggests_cluster(as_text(name)) and not cells.isna().any():
                codes = pd.Series(pd.factorize(cells.astype(str))[0]).groupby(subjects)
                groups = codes.first().reindex(range(self.shape[0]), fill_value=0).to_numpy()
                if codes.nunique().max() == 1 and 2 < len(np.unique(groups)) <= len(groups) / 2:
                    found.append(groups)
        return found


def joined(tables: Sequence[Table]) -> Table:
    """Return tables of the same rows as one."""
    a, b, c, d = (np.hstack(parts) for parts in zip(*(own[:4] for own in tables)))
    return Table(a, b, c, d, [groups for own in tables for groups in own.clusters])
