"""Names of modes and entities: taken from labelled input, and put back on results."""

from inftucker.data.labels.frames import as_pandas, is_table
from inftucker.data.labels.intake import named, per_cell, split, split_new
from inftucker.data.labels.messages import naming_cells
from inftucker.data.labels.record import Labels

__all__ = [
    "Labels",
    "as_pandas",
    "is_table",
    "named",
    "naming_cells",
    "per_cell",
    "split",
    "split_new",
]
