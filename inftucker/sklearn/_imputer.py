"""A transformer that fills the gaps of a table whose rows are flattened tensors."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin, clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from inftucker.data import checks
from inftucker.data.kinds import Variable
from inftucker.io.tables.libraries import library_of
from inftucker.model import InfTucker
from inftucker.model.evaluation.problem import Problem
from inftucker.ops import _threads
from inftucker.results.filling import with_signs
from inftucker.results.fold_in import fills_of_new
from inftucker.sklearn import _frames

_CELLS_AT_ONCE = 500_000


class TensorImputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Fill the NaN cells of each row with an `InfTucker` model's predictions.

    The rows are the entities of mode 0. Observed values pass through unchanged, and no column is
    dropped. A row that the fit saw gets the fit's own fills, and a new one is folded in. A row's
    answer does not depend on the other rows that come with it.

    A dataframe with text, categories or truth values is a mixed table, and comes back as one.

    Parameters
    ----------
    model : InfTucker, optional
        Gives the options; a copy is fitted. Default: ``InfTucker(random_state=0)``. Rows count
        as samples in no order, unless the model's `ordered` lists mode 0.
    shape : sequence of int, optional
        The shape of one row, in C order: the last mode varies fastest along the columns. By
        default a row is a vector, and the data a matrix.
    kinds : dict, optional
        As for `InfTucker.fit`, by the columns' names or positions.

    Attributes
    ----------
    model_ : InfTucker
        The fitted copy.
    n_features_in_ : int
    feature_names_in_ : array of str
        If the columns had names.
    """

    def __init__(
        self,
        model: InfTucker | None = None,
        shape: Sequence[int] | None = None,
        kinds: Mapping[Any, Any] | None = None,
    ) -> None:
        self.model = model
        self.shape = shape
        self.kinds = kinds

    def set_params(self, **params: Any) -> Self:
        """Change arguments. Those of the model are named as ``model__rank``."""
        if params.get("model", self.model) is None and any(n.startswith("model__") for n in params):
            params["model"] = InfTucker(random_state=0)
        return super().set_params(**params)

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Learn from (n_samples, n_features) data with NaN for gaps. `y` is ignored."""
        if self.model is not None and not isinstance(self.model, InfTucker):
            raise ValueError(f"model must be an InfTucker or None, not {self.model!r}")
        self._table: _frames.MixedTable | None = None
        tensor: Any
        if _frames.is_mixed(X, self.kinds):
            if self.shape is not None:
                raise ValueError("a mixed table has a variable in each column: leave out shape")
            validate_data(self, X, skip_check_array=True)
            self._table, tensor = _frames.MixedTable.of(X, self.kinds)
        else:
            rows = self._checked(X, reset=True)
            tensor = rows.reshape(len(rows), *self._row_shape())
        model = InfTucker(random_state=0) if self.model is None else clone(self.model)
        if isinstance(model.ordered, str) and model.ordered == "auto":
            # Sorted samples look like a series, but the next ones will not be its future.
            found = () if self._table else Problem(model, tensor).ordered
            model.set_params(ordered=[k for k in found if k] or None)
        self.model_ = model.fit(tensor, kinds=None if self._table else self.kinds)
        rows = self._table.encoded(X, self._variables()) if self._table else rows
        self._row_of = {key: row for row, key in enumerate(_keys(rows))}
        return self

    def transform(self, X: ArrayLike) -> Any:
        """Return a copy of (n_samples, n_features) data with the gaps filled."""
        check_is_fitted(self, "model_")
        if self._table:
            rows, places = self._table.encoded(X, self._variables()), self._table.places
            validate_data(self, X, reset=False, skip_check_array=True)
            return _frames.with_fills(X, places, self._filled(rows), self._variables())
        rows = self._filled(self._checked(X, reset=False))
        output = vars(self).get("_sklearn_output_config", {}).get("transform")
        if library_of(X) and library_of(X) == (output or get_config()["transform_output"]):
            return _frames.with_fills(X, range(rows.shape[1]), rows, self._variables())
        return rows

    def _variables(self) -> list[Variable]:
        found = list(self.model_._state.labels.variables.values())
        return found if self._table and found else [Variable("real")] * self.n_features_in_

    def _filled(self, rows: np.ndarray) -> np.ndarray:
        is_gap = np.isnan(rows)
        if is_gap.any():
            fills = self._in_sequence(rows) if 0 in self.model_.ordered_ else self._apart(rows)
            rows[is_gap] = with_signs(self.model_._state, fills[is_gap])
        return np.where(is_gap, self.model_._state.labels.with_whole_counts(rows), rows)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _checked(self, X: Any, reset: bool) -> np.ndarray:
        if len(getattr(X, "shape", ())) > 2:
            raise ValueError(
                f"X has shape {X.shape}, and scikit-learn passes tables: give "
                f"X.reshape(len(X), -1) to TensorImputer(shape={tuple(X.shape[1:])})"
            )
        if np.ma.isMaskedArray(X):
            X = np.ma.filled(X.astype(np.result_type(X.dtype, np.float32)), np.nan)
        return validate_data(
            self,
            X,
            reset=reset,
            dtype=[np.float64, np.float32],
            ensure_all_finite="allow-nan",
            copy=True,
            force_writeable=True,
        )

    def _row_shape(self) -> tuple[int, ...]:
        given: Any = self.n_features_in_ if self.shape is None else self.shape
        shape = tuple(checks.whole("each length in shape", n) for n in np.ravel(given).tolist())
        if not shape or math.prod(shape) != self.n_features_in_:
            raise ValueError(
                f"shape={self.shape!r} does not match the {self.n_features_in_} columns of X: "
                "give the shape of one row, without the number of rows"
            )
        return shape

    def _apart(self, rows: np.ndarray) -> np.ndarray:
        """Predict the rows with gaps. None depends on the others."""
        fills, wanted = np.empty(rows.shape), np.flatnonzero(np.isnan(rows).any(axis=1))
        keys = _keys(rows[wanted])
        seen = np.array([self._row_of.get(key, -1) for key in keys])
        if (seen >= 0).any():
            fills[wanted[seen >= 0]] = self._fitted_rows()[seen[seen >= 0]]
        if (seen < 0).any():
            new = wanted[seen < 0]
            _, first, copies = np.unique(np.array(keys)[seen < 0], True, True)
            n_parts = min(-(-len(first) * rows.shape[1] // _CELLS_AT_ONCE), len(first))
            parts = np.array_split(rows[new[first]], n_parts)
            fills[new] = np.concatenate([self._folded(part) for part in parts])[copies]
        return fills

    def _in_sequence(self, rows: np.ndarray) -> np.ndarray:
        """Predict the fitted series itself, or else the steps that follow it."""
        is_own = len(rows) == self.model_.shape_[0] and self._row_of == {
            key: row for row, key in enumerate(_keys(rows))
        }
        return self._fitted_rows() if is_own else self._folded(rows)

    def _fitted_rows(self) -> np.ndarray:
        fills = self.model_._predictive(None, is_for_means=True).likeliest()
        return fills.reshape(len(fills), -1)

    def _folded(self, rows: np.ndarray) -> np.ndarray:
        slices = rows.reshape(len(rows), *self.model_.shape_[1:])
        with _threads.running_on(self.model_.n_threads):
            return fills_of_new(self.model_._state, slices).reshape(rows.shape)


def _keys(rows: np.ndarray) -> list[str]:
    """A digest of each row, alike for every kind of NaN and both zeros."""
    plain = np.where(np.isnan(rows), np.inf, rows.astype(np.float64) + 0.0)
    return [hashlib.blake2b(row.tobytes(), digest_size=16).hexdigest() for row in plain]
