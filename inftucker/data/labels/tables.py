"""Long pandas tables, with a column of labels per mode and one of values, as `Entries`."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from inftucker.data import checks
from inftucker.data.entries import Entries
from inftucker.data.extras import require
from inftucker.data.labels.record import Entities, Labels


def is_table(data: Any) -> bool:
    """Whether `data` is a pandas dataframe."""
    return any(
        c.__module__.startswith("pandas") and c.__name__ == "DataFrame" for c in type(data).__mro__
    )


def split(
    table: Any,
    value: Any = None,
    aside: Sequence[Any] = (),
    shared: Sequence[int | str] | None = None,
    categorical: bool = False,
) -> tuple[Entries, Labels]:
    """Return the rows as entries, and the labels. `value` is a column; by default the last."""
    columns = [c for c in table.columns if c not in [a for a in aside if isinstance(a, str)]]
    if len(columns) < 3 or len(set(map(str, columns))) < len(columns):
        raise ValueError(
            f"the table has the columns {columns}: it needs one per mode and one of values, all "
            "named differently; reset_index() turns an index into columns"
        )
    value = columns[-1] if value is None else value
    if value not in columns:
        raise ValueError(f"value={value!r} is not one of the table's columns {columns}")
    if not len(table):
        raise ValueError("the table has no rows: give one for each measurement")
    if len(columns) > checks.MAX_MODES + 1 or all(_has_fractions(table[c]) for c in columns):
        raise ValueError(
            "the table looks like a matrix, and not a long table with a column of labels per "
            "mode: pass table.to_numpy()"
        )
    names = [name for name in columns if name != value]
    codes, modes, shape = zip(*(_numbered(table[name]) for name in names))
    entries = Entries(np.column_stack(codes), _values(table[value]), shape, unlisted="missing")
    return entries, Labels.of(names, modes, "table", value)


def per_cell(table: Any, given: Any, name: str) -> np.ndarray:
    """Return a number per entry, from a column's name, a number, or a number per row."""
    if isinstance(given, str):
        if given not in table.columns:
            raise ValueError(f"{name}={given!r} is not one of the columns {list(table.columns)}")
        return _values(table[given])
    return checks.spread(name, checks.real_array(name, given), (len(table),))


def split_new(
    fitted: Labels, table: Any, mode: int, shape: Sequence[int]
) -> tuple[Entries, Labels]:
    """Like `split`, with every mode but `mode` numbered as it was `fitted`."""
    table, names = table.rename(columns=str), fitted.mode_names
    others = [column for column in table.columns if column not in names]
    values = [column for column in others if column == fitted.value_name] or others
    if len(values) != 1 or len(table.columns) - len(others) != len(names):
        raise ValueError(
            f"the table has the columns {list(table.columns)}: it needs {list(names)} and one of "
            "values"
        )
    own, labels = split(table[[*names, *values]])
    indices = [
        own.indices[:, k] if k == mode else fitted.positions(k, table[name])
        for k, name in enumerate(names)
    ]
    lengths = [own.shape[k] if k == mode else n for k, n in enumerate(shape)]
    return Entries(np.column_stack(indices), own.values, lengths, unlisted="missing"), labels


def _has_fractions(column: Any) -> bool:
    return column.dtype.kind == "f" and bool((column != column.round()).any())


def _numbered(column: Any) -> tuple[np.ndarray, Entities, int]:
    """Return each row's position in the column's mode, the mode's labels, and its length."""
    if column.isna().any():
        row = column.index[column.isna()].tolist()[0]
        raise ValueError(f"column {column.name!r} has no label in row {row!r}: fill or drop it")
    pandas = require("pandas", "pandas")
    if isinstance(column.dtype, pandas.CategoricalDtype):
        # A category with no row is a wholly missing slice, and keeps its place.
        codes, distinct = column.cat.codes.to_numpy(), column.cat.categories
    else:
        try:
            codes, distinct = pandas.factorize(column, sort=True)
        except TypeError:  # labels of mixed types have no order
            codes, distinct = pandas.factorize(column)
    return codes, Entities.of(distinct), len(distinct)


def _values(column: Any) -> np.ndarray:
    is_real = column.dtype.kind in "biuf"
    plain = column.to_numpy(float if is_real else object, na_value=math.nan)
    return checks.real_array(f"column {column.name!r}", plain)
