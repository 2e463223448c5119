"""Names of modes and entities: taken from labelled input, and put back on results."""

from inftucker.io.labels.frames import as_pandas, is_table
from inftucker.io.labels.intake import named, per_cell, split, split_new
from inftucker.io.labels.messages import naming_cells
from inftucker.io.labels.record import Labels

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
