"""The compiled parts of a stochastic step: a batch, its cells' moments, and Adam's move.

Those that can use several threads take the count last; callers pass `n_threads()`.
"""

from inftucker._core.adam import mirrored
from inftucker._core.adam import step as adam_step
from inftucker._core.batches import alias_table, draw, key_table, owners, sketch
from inftucker._core.cells import Cells, normal_loss
from inftucker.ops._threads import current as n_threads

__all__ = [
    "Cells",
    "adam_step",
    "alias_table",
    "draw",
    "key_table",
    "mirrored",
    "n_threads",
    "normal_loss",
    "owners",
    "sketch",
]
