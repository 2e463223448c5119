"""Names of modes and entities: taken from labelled input, and put back on results."""

from inftucker.data.labels.intake import named, per_cell, split, split_new
from inftucker.data.labels.record import Labels
from inftucker.data.labels.tables import is_table

__all__ = ["Labels", "is_table", "named", "per_cell", "split", "split_new"]
