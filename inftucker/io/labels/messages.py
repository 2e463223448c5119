"""Labels in the messages of errors."""

import contextlib
import re
from collections.abc import Iterator

from inftucker.io.labels.record import Labels
from inftucker.io.tables.messages import quoted

_CELL = re.compile(r"\bcell \((\d+(?:, \d+)+)\)(?! \[)")


@contextlib.contextmanager
def naming_cells(labels: Labels | None) -> Iterator[None]:
    """Add its labels to any cell that a ValueError names by position, as in "cell (0, 2)"."""
    try:
        yield
    except ValueError as error:
        if labels is not None and len(error.args) == 1 and isinstance(error.args[0], str):
            error.args = (_CELL.sub(lambda match: _described(match, labels), error.args[0]),)
        raise


def _described(match: re.Match[str], labels: Labels) -> str:
    cell = [int(position) for position in match[1].split(", ")]
    parts = [
        f"{name} {quoted(entities[position])}"
        for name, entities, position in zip(labels.mode_names, labels.entities, cell)
        if entities is not None and position < len(entities)
    ]
    is_ours = parts and len(cell) == len(labels.entities)
    return f"{match[0]} [{', '.join(parts)}]" if is_ours else match[0]
