"""How much each cell counts in a mean: by the time and the area that it stands for."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import median_filter

from inftucker.analysis.groups import Grouping
from inftucker.analysis.long_gaps import NEARBY_STEPS
from inftucker.data.observations import along
from inftucker.ensemble.fitted import Fitted
from inftucker.io.labels.coordinates import coordinates, latitudes, time_modes
from inftucker.io.tables import names, steps

MAX_ABSENT_SHARE = 0.05  # of a mean's time, which the rows beside the holes then stand for
_CHANCE = 0.01  # that a series is empty by chance


def weights(fitted: Fitted, groupings: Sequence[Grouping], is_mean: bool) -> np.ndarray:
    """Return weights that broadcast against the grid. Refuse if too many times are absent."""
    labels, order = fitted.labels, len(fitted.shape)
    found, by_mode = np.ones([1] * order), {own.mode: own for own in groupings}
    for k in time_modes(labels, fitted.shape)[:1]:
        times, own = coordinates(labels, k), by_mode.get(k)
        if times and times.is_time and (own is None or own.is_period) and fitted.shape[k] > 2:
            codes = np.zeros(fitted.shape[k], int) if own is None else own.codes
            durations = _durations(fitted, k, times.values, codes, is_mean)
            found = found * along(durations, k, order) if is_mean else found
    if is_mean and (band := latitudes(labels)) is not None and len(band[1]) > 1:
        k, degrees = band
        widths = np.gradient(np.sort(degrees))[np.argsort(np.argsort(degrees))]
        found = found * along(widths * np.maximum(np.cos(np.radians(degrees)), 1e-9), k, order)
    return found


def _durations(
    fitted: Fitted, k: int, times: np.ndarray, codes: np.ndarray, is_mean: bool
) -> np.ndarray:
    """The time from each row to the next. Uneven samples stand for half the way to each side."""
    order = np.argsort(times)
    between, codes = np.diff(times[order]), codes[order]
    usual = median_filter(between, NEARBY_STEPS, mode="mirror")
    holes, is_inside = steps.holes(times), np.diff(codes) == 0
    if holes is None:
        sides = np.where(is_inside, between, np.nan)
        before, after = np.append(np.nan, sides), np.append(sides, np.nan)
        spans = np.nan_to_num((np.fmin(before, after) + np.fmax(before, after)) / 2, nan=1)
        return spans[np.argsort(order)]
    absent = np.where(between > 1.5 * usual, between - usual, 0)
    present = np.bincount(codes, np.append(usual, usual[-1]))
    lacking = np.bincount(codes[:-1], absent, len(present))
    lacking += np.bincount(codes[1:], absent * ~is_inside, len(present))
    if k not in fitted.labels.calendars and (lacking > MAX_ABSENT_SHARE * is_mean * present).any():
        raise ValueError(
            f"these figures would leave out the times that {fitted.labels.mode_phrases[k]} lacks: "
            f"{steps.described(holes)}. To fill them, read the file with add_rows=True "
            "(--add-rows), or give a dataframe those rows with asfreq. To count only the rows "
            "that there are, give by= a list with the group of each"
        )
    spans, half = between - absent, absent * is_inside / 2
    is_end = names.suggests_end(fitted.labels.mode_names[k])
    spans = np.append(spans[0], spans) if is_end else np.append(spans, usual[-1])
    return (spans + np.append(half, 0) + np.append(0, half))[np.argsort(order)]


def never_measured(fitted: Fitted, missing: np.ndarray) -> tuple[np.ndarray, bool]:
    """Flag the places that have no value at any time. Also say if they lie in a field, as land."""
    shape, axes = fitted.shape, fitted.findings.axes
    modes = time_modes(fitted.labels, shape)
    surface = sorted(set(range(len(shape))) - set(modes), key=lambda k: -shape[k])[:2]
    is_field = len(surface) == 2 and (set(surface) <= set(axes) or bool(latitudes(fitted.labels)))
    modes = modes or [k for k in range(len(shape)) if is_field and k not in surface]
    is_empty = missing.all(axis=tuple(modes), keepdims=True)
    share = (missing.mean() - is_empty.mean()) / max(1 - is_empty.mean(), 1e-300)
    if not modes or is_empty.size * share ** (missing.size / is_empty.size) > _CHANCE:
        return np.zeros([1] * len(shape), bool), False
    return np.asarray(is_empty), is_field
