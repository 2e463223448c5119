"""What the other rows of a tensor say of each row, as covariates."""

from collections.abc import Mapping

import numpy as np

MAX_INDICATED_FIBRES = 100  # along a mode; the means of so few would give their own cells away
_PRIOR_CELLS = 0.5  # that say that a fibre is like the others


def is_indicated(shape: tuple[int, ...], mode: int) -> bool:
    """Whether the fibres along `mode` get an indicator each. The variables are the last mode."""
    n_fibres = int(np.prod(shape[:-1])) // shape[mode]
    return n_fibres <= min(MAX_INDICATED_FIBRES, shape[mode])


def design(
    values: np.ndarray, coordinates: Mapping[int, np.ndarray], indicated: np.ndarray
) -> np.ndarray:
    """Return a row of covariates for each fibre along the last mode of `values`.

    The first is 1. Along each other mode they give the mean of the rest of the row's fibre or, if
    that mode is `indicated`, which fibre it is. Along an ordered one, they also give the known
    values before and after it. None uses the row itself.
    """
    rows, known = values.shape[:-1], ~np.isnan(values)
    filled, parts = np.where(known, values, 0), [np.ones((*rows, 1))]
    for k in range(len(rows)):
        level: np.ndarray | float = 0.0
        if not indicated[k]:
            others = known.sum(axis=k, keepdims=True) - known
            level = (filled.sum(axis=k, keepdims=True) - filled) / (others + _PRIOR_CELLS)
            parts.append(np.asarray(level))
        elif (count := int(np.prod(rows)) // rows[k]) > 1:
            flags = np.eye(count).reshape(*rows[:k], 1, *rows[k + 1 :], count)
            parts.append(np.broadcast_to(flags, (*rows, count)))
        if k in coordinates:
            order = np.argsort(coordinates[k], kind="stable")
            before, after = (_last_known(values, k, line) for line in (order, order[::-1]))
            for own, other in ((before, after), (after, before)):
                parts.append(np.where(np.isnan(own), np.where(np.isnan(other), level, other), own))
    return np.concatenate(parts, axis=-1).reshape(int(np.prod(rows)), -1)


def _last_known(values: np.ndarray, mode: int, order: np.ndarray) -> np.ndarray:
    """The nearest known value that comes before each cell in this `order`, or NaN."""
    lines = np.moveaxis(values, mode, -1)[..., order]
    lines = np.concatenate([np.full((*lines.shape[:-1], 1), np.nan), lines[..., :-1]], axis=-1)
    places = np.maximum.accumulate(np.arange(len(order)) * ~np.isnan(lines), axis=-1)
    return np.moveaxis(np.take_along_axis(lines, places, -1)[..., np.argsort(order)], -1, mode)
