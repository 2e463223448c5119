"""The probabilities of the classes in a mixed table."""

from typing import Any

import numpy as np
import pandas as pd

from inftucker.ensemble.fitted import Fitted
from inftucker.likelihoods.mixed import MixedPredictive
from inftucker.results.query import Query


def probabilities(fitted: Fitted, indices: Any, variable: Any) -> Any:
    """Return those of one `variable` or of the cells at `indices`; or all, by variable."""
    labels = fitted.labels
    known = {name: j for j, (name, own) in enumerate(labels.variables.items()) if own.levels}
    if labels.kinds is None or (variable is not None and variable not in known):
        raise ValueError(f"variable={variable!r} has no classes: those that do are {list(known)}")
    if indices is None:
        if variable is None:
            return {name: _in_every_row(fitted, j) for name, j in known.items()}
        return _in_every_row(fitted, known[variable])
    query = Query(fitted, indices)
    assert query.cells is not None
    owners = set(query.cells[:, labels.kinds.mode].tolist())
    if len(owners) != 1 or not owners <= {known[n] for n in known if variable in (None, n)}:
        raise ValueError(f"the cells must all be of one variable with classes: {list(known)}")
    own = labels.kinds.variables[owners.pop()]
    return query.answer_by_class(chances_at(fitted, query.cells), np.fromiter(own.classes, object))


def chances_at(fitted: Fitted, cells: np.ndarray) -> np.ndarray:
    """Return the (n, classes) probabilities at `cells`, which are all of one variable."""
    predictive = fitted.predictive(cells, is_for_means=True)
    assert isinstance(predictive, MixedPredictive)
    return predictive.chances[:, : len(predictive.kinds.variables[predictive.variables[0]].levels)]


def _in_every_row(fitted: Fitted, j: int) -> Any:
    """A table with the rows of the user's own; or an array, with the classes as its last axis."""
    labels = fitted.labels
    assert labels.kinds is not None
    k, own = labels.kinds.mode, labels.kinds.variables[j]
    shape = fitted.shape[:k] + fitted.shape[k + 1 :]
    origin = labels.origin if labels.container == "table" and labels.layout.is_wide else None
    rows = origin.rows[origin.is_inside] if origin else np.argwhere(np.ones(shape, bool))
    chances = chances_at(fitted, np.insert(rows, k, j, axis=1))
    if origin:
        return pd.DataFrame(chances, origin.table.index[origin.is_inside], list(own.classes))
    return chances.reshape(*shape, -1)
