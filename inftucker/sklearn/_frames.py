"""A dataframe as rows of numbers, and back."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from inftucker.data.kinds import Variable
from inftucker.data.observations import Observations
from inftucker.io.from_table import from_table
from inftucker.io.labels.labelled import Labelled
from inftucker.io.labels.record import Labels
from inftucker.io.tables import classes, libraries, origin, roles, values
from inftucker.io.tables.columns import Column
from inftucker.io.tables.request import Request
from inftucker.io.tables.spellings import as_text


def is_mixed(data: Any, kinds: Mapping[Any, Any] | None) -> bool:
    """Whether `data` is a dataframe with stated kinds, or with a column that is not of numbers."""
    if not libraries.library_of(data):
        return False
    types = (pd.api.types.infer_dtype(own) for _, own in libraries.as_pandas(data).items())
    numbers = {"floating", "integer", "mixed-integer-float", "decimal", "empty"}
    return kinds is not None or not numbers.issuperset(types)


def with_fills(data: Any, places: Any, rows: np.ndarray, variables: list[Variable]) -> Any:
    """Return a copy of a dataframe, with the `rows` in the gaps of the columns at `places`."""
    table = libraries.as_pandas(data)
    gaps = np.column_stack([Column.of("", table.iloc[:, k]).gaps for k in places])
    filled = origin.assigned(table, places, np.where(gaps, rows, np.nan), variables)
    types = libraries.polars_types(data)
    return filled if types is None else libraries.as_polars(filled, types)


@dataclass(frozen=True)
class MixedTable:
    """The variables are the columns at these `places`. The others pass through."""

    places: tuple[int, ...]

    @classmethod
    def of(cls, data: Any, kinds: Mapping[Any, Any] | None) -> tuple["MixedTable", Labelled]:
        """Return the table, and its variables as a matrix to fit, with the `kinds` by name."""
        table = libraries.as_pandas(data).reset_index(drop=True)
        names = [*map(as_text, table.columns)]
        stated = {
            names[key]
            if isinstance(key, int) and key not in table and key < len(names)
            else as_text(key): kind
            for key, kind in (kinds or {}).items()
        }
        columns = (Column.of(name, own) for name, (_, own) in zip(names, table.items()))
        # A later batch may have gaps in a column that never changes in this one.
        chosen = [
            c.name
            for c in columns
            if c.name in stated or c.levels == 1 or (c.levels and not roles.reason_to_keep(c, None))
        ]
        if not chosen:
            raise ValueError("the table has no variable: its columns are empty, dates or free text")
        tensor = from_table(table, Request(modes=[], values=chosen, kinds=stated, keeps_rows=True))
        own = tensor.labels
        assert own.origin is not None
        labels = Labels.of(
            own.mode_names, [None, pd.Index(chosen)], kinds=own.kinds, roles=own.roles
        )
        matrix = Observations(tensor.data.shape, tensor.data.on_grid())
        return cls(own.origin.values), Labelled(matrix, labels, stated or None)

    def encoded(self, data: Any, variables: list[Variable]) -> np.ndarray:
        """Return the rows. A class that the fit never saw tells it nothing, like a gap."""
        if not libraries.library_of(data):
            raise ValueError(
                "X must be a dataframe, as the imputer was fitted to one of mixed types"
            )
        table, found = libraries.as_pandas(data), []
        for k, variable in zip(self.places, variables):
            column = Column.of(as_text(table.columns[k]), table.iloc[:, k])
            if variable.levels:
                places = np.nan_to_num(classes.positions(column, variable.classes), nan=-1)
                found.append(np.append(variable.levels, np.nan)[places.astype(int)])
            else:
                found.append(values.as_numbers(column, ".", Request(), "row {}".format)[0])
        return np.column_stack(found)
