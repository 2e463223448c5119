"""Names of modes and entities: taken from labelled input, and put back on results."""

from inftucker.data.labels.intake import named, split, split_new
from inftucker.data.labels.record import Labels
from inftucker.data.labels.tables import is_table

__all__ = ["Labels", "is_table", "named", "split", "split_new"]
