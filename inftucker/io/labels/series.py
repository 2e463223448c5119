"""A pandas series as a column, as labels, and as values."""

import math
from typing import Any

import numpy as np

from inftucker.data import checks
from inftucker.data.kinds import MAX_CLASSES, Variable
from inftucker.io.extras import require
from inftucker.io.labels.frame import gaps_of
from inftucker.io.tables import numerals
from inftucker.io.tables.classes import as_classes
from inftucker.io.tables.columns import Column


def as_variable(series: Any, column: Column) -> tuple[Variable, np.ndarray]:
    """Return what its type says of a variable, and its values. `column` is made of `series`."""
    pandas = require("pandas", "pandas")
    if isinstance(series.dtype, pandas.CategoricalDtype):
        used = series if len(series.cat.categories) <= MAX_CLASSES else None
        used = series.cat.remove_unused_categories() if used is None else used
        names = tuple(name for name in used.cat.categories.tolist() if name != "")
        if 0 < len(names) <= MAX_CLASSES:
            kind = "binary" if len(names) < 3 else "ordinal" if series.cat.ordered else "category"
            variable = Variable.named(kind, names)
            return variable, positions(series, variable)
    if pandas.api.types.infer_dtype(series.dropna()) == "boolean":
        return Variable.named("binary", (False, True)), numbers(series)
    if column.is_numeric:
        return Variable("real"), numbers(series)
    return as_classes(column)


def positions(series: Any, variable: Variable, unknown_is_gap: bool = False) -> np.ndarray:
    """Return the numbers that stand in the tensor for the values of a fitted `variable`."""
    if not variable.levels:
        return numbers(series)
    known = require("pandas", "pandas").Index(variable.classes, dtype=object, tupleize_cols=False)
    places = known.get_indexer(series.astype(object).where(series.notna(), None))
    if not unknown_is_gap and (unknown := (places < 0) & ~gaps_of(series)).any():
        raise ValueError(
            f"column {series.name!r} holds {series[unknown].tolist()[0]!r}, which is none of its "
            f"fitted classes {list(variable.classes)}"
        )
    return np.append(variable.levels, np.nan)[places]


def as_column(name: str, series: Any, is_index: bool = False) -> Column:
    """Return it in the form in which the roles of columns are judged."""
    pandas = require("pandas", "pandas")
    if series.dtype.kind in "biuf":
        codes, distinct = pandas.factorize(
            series.to_numpy(float, na_value=math.nan), use_na_sentinel=False
        )
        return Column(name, codes, distinct, is_index)
    try:
        codes, distinct = pandas.factorize(series)
    except TypeError:
        raise ValueError(f"column {name!r} holds lists or the like: drop it") from None
    items = distinct.tolist()
    # Text that is all numerals was made text on purpose.
    is_text = series.dtype.kind in "mM" or isinstance(series.dtype, pandas.CategoricalDtype)
    is_text = is_text or all(isinstance(x, str) and numerals.is_numeral(x) for x in items[:1000])
    if (codes < 0).any():
        items += [] if "" in items else [""]
        codes = np.where(codes < 0, items.index(""), codes)
    return Column(name, codes, items, is_index, is_text and items != [""], is_typed=True)


def numbered(column: Any, keep_order: bool) -> tuple[np.ndarray, Any]:
    """Return each row's position in the column's mode, and the mode's labels as an index."""
    if column.isna().any():
        row = column.index[column.isna()].tolist()[0]
        raise ValueError(f"column {column.name!r} has no label in row {row!r}: fill or drop it")
    pandas = require("pandas", "pandas")
    if isinstance(column.dtype, pandas.CategoricalDtype):
        # A category with no row is a wholly missing slice, and keeps its place.
        return column.cat.codes.to_numpy(np.intp), column.cat.categories
    try:
        return pandas.factorize(column, sort=not keep_order)
    except TypeError:  # labels of mixed types have no order
        return pandas.factorize(column)


def numbers(column: Any) -> np.ndarray:
    """Return it as floats, with NaN for gaps."""
    is_real = column.dtype.kind in "biuf"
    plain = column.to_numpy(float if is_real else object, na_value=math.nan)
    if not is_real and (texts := [k for k, cell in enumerate(plain) if isinstance(cell, str)]):
        odd = [k for k in texts if not numerals.is_numeral(plain[k])]
        row = (odd if 0 < 2 * len(odd) < len(texts) else texts)[0]
        raise ValueError(
            f"column {column.name!r} holds {plain[row][:60]!r} in row {column.index[row]}, as "
            "text: convert it to floats, with NaN for gaps and censored= for limits; name the "
            "values with value=; or use likelihood='categorical'"
        )
    return checks.real_array(f"column {column.name!r}", plain)
