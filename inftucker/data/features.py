"""Known coordinates of a mode's entities."""

from typing import Any, NamedTuple

import numpy as np

from inftucker.data import checks


class Scaling(NamedTuple):
    """What standardises each feature."""

    centre: np.ndarray
    unit: np.ndarray

    @classmethod
    def of(cls, features: np.ndarray) -> "Scaling":
        return cls(
            features.mean(axis=0), np.where(np.ptp(features, axis=0) > 0, features.std(axis=0), 1.0)
        )

    def apply(self, features: np.ndarray) -> np.ndarray:
        return (features - self.centre) / self.unit


def checked_features(name: str, features: Any, length: int) -> np.ndarray:
    """Return (length, d) finite floats. None gives d = 0; dates and durations become seconds."""
    if features is None:
        return np.zeros((length, 0))
    times = np.asarray(features) if hasattr(features, "dtype") else np.zeros(0)
    if times.dtype.kind in "mM":
        features = (
            times - np.datetime64(0, "s") if times.dtype.kind == "M" else times
        ) / np.timedelta64(1, "s")
    array = checks.real_array(name, features)
    if array.ndim not in (1, 2) or len(array) != length:
        raise ValueError(
            f"{name} has shape {array.shape}: it needs a value or a row for each of {length} entities"
        )
    bad = ~np.isfinite(array)
    if bad.any():
        raise ValueError(
            f"{name} is {array[bad][0]} at {checks.cell_name(bad)}: features must all be known"
        )
    return array.reshape(length, array.size // length)
