"""The cells of a sample's slice that must not shape the components."""

import numpy as np
from scipy import ndimage

MIN_RIDGE_LENGTH = 5
MIN_RIDGE_HEIGHT = 0.2  # of the highest value elsewhere
MIN_SLANT = 2.5  # how far a ridge moves along the finer mode, in its own widths
MIN_SHARE = 0.02  # of the sum of squares. Fainter scatter bends no component
MAX_RIDGES = 3  # Rayleigh scatter of the first and the second order, and Raman scatter
_FOOT = 0.01  # of a ridge's height
_CHANCE = 0.5  # of the cells that no sample has: what chance may explain


def never_measured(data: np.ndarray) -> np.ndarray:
    """Flag the cells that no sample has, beyond chance. The samples are the first mode of `data`.

    An entity with no value at all is left to the model, as nothing else could give its loading.
    """
    missing = np.isnan(data)
    found = missing.all(axis=0)
    for k in range(found.ndim):
        found = found & ~missing.all(axis=tuple({*range(data.ndim)} - {k + 1}), keepdims=True)[0]
    by_chance = missing[:, ~found].mean() ** len(data) if not found.all() else 1.0
    return found & (by_chance < _CHANCE * found.mean())


def scatter(mean: np.ndarray) -> np.ndarray:
    """Flag the narrow ridges that run aslant through the samples' `mean`, over two ordered modes.

    No sum of a few components can make one. The peak of a compound stays at one wavelength.
    """
    if mean.shape[0] < mean.shape[1]:
        return scatter(mean.T).T
    width = max(len(mean) // 5, 3)
    floor = ndimage.grey_opening(mean, size=(width, 1), mode="nearest")
    rest, found = mean - floor, np.zeros(mean.shape, bool)
    for _ in range(MAX_RIDGES):
        peaks, heights = (
            np.where(found, 0, rest).argmax(axis=0),
            np.where(found, 0, rest).max(axis=0),
        )
        columns = np.flatnonzero(heights > MIN_RIDGE_HEIGHT * np.ptp(floor))
        columns = columns[_on_one_line(columns, peaks[columns])]
        if len(np.unique(peaks[columns])) < MIN_RIDGE_LENGTH:
            break
        centres = np.polyval(np.polyfit(columns, peaks[columns], 1), np.arange(mean.shape[1]))
        distances = np.round(np.abs(np.arange(len(mean))[:, None] - centres))
        shares, steps = rest[:, columns] / heights[columns], distances[:, columns]
        profile = np.array([np.median(shares[steps == d]) for d in range(width // 2 + 1)])
        if np.ptp(peaks[columns]) < MIN_SLANT * 2 * np.count_nonzero(profile > 0.5):
            break
        found |= distances <= np.argmax(np.append(profile < _FOOT, True))
    return found & (np.sum(rest[found] ** 2) > MIN_SHARE * np.sum(mean**2))


def _on_one_line(columns: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """The positions of those `peaks` that lie on the line with the most different ones."""
    best = np.zeros(0, int)
    step = MIN_RIDGE_LENGTH - 1
    for first in range(len(columns) - step):
        slope = (peaks[first + step] - peaks[first]) / (columns[first + step] - columns[first])
        near = np.flatnonzero(
            np.abs(peaks[first] + slope * (columns - columns[first]) - peaks) <= 1
        )
        if len(np.unique(peaks[near])) > len(np.unique(peaks[best])):
            best = near
    return best
