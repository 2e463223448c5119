"""Known coordinates of a mode's entities."""

import datetime
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from inftucker.data import checks
from inftucker.io.labels import Labels, is_table

_SECOND = np.timedelta64(1, "s")
_TIMES = (datetime.date, datetime.timedelta, np.datetime64, np.timedelta64)


class Scaling(NamedTuple):
    """What standardises each feature."""

    centre: np.ndarray
    unit: np.ndarray

    @classmethod
    def of(cls, features: np.ndarray) -> "Scaling":
        # Dividing by the largest value first keeps the squares of 1e200 and 1e-200 in range.
        varies = np.ptp(features, axis=0) > 0
        largest = np.where(varies, np.abs(features).max(axis=0), 1.0)
        unit = np.where(varies, largest * (features / largest).std(axis=0), 1.0)
        return cls(np.where(varies, features.mean(axis=0), features[0]), unit)

    def apply(self, features: np.ndarray) -> np.ndarray:
        return (features - self.centre) / self.unit


def by_mode_number(features: Mapping[Any, Any] | None, labels: Labels) -> dict[int, Any]:
    """Return the `features` argument by mode number, with labelled rows in their mode's order."""
    if features is None:
        return {}
    if not isinstance(features, Mapping):
        raise ValueError("features must be a dictionary from a mode's number or name to an array")
    numbers = [labels.mode_number(mode, "features' mode") for mode in features]
    if len(set(numbers)) < len(numbers):
        raise ValueError("features names one mode twice: join its arrays as columns")
    return {k: labels.in_order(k, array) for k, array in zip(numbers, features.values())}


def checked_features(name: str, features: Any, length: int) -> np.ndarray:
    """Return (length, d) finite floats. None gives d = 0; dates and durations become seconds."""
    if features is None:
        return np.zeros((length, 0))
    array = checks.real_array(name, _in_seconds(features))
    if array.ndim not in (1, 2) or len(array) != length:
        raise ValueError(
            f"{name} has shape {array.shape}: it needs a value or a row for each of {length} "
            "entities"
        )
    bad = ~np.isfinite(array)
    if bad.any():
        raise ValueError(
            f"{name} is {array[bad][0]} at {checks.cell_name(bad)}: features must all be known"
        )
    return array.reshape(length, array.size // length)


def _in_seconds(features: Any) -> Any:
    if is_table(features) and len(features.columns):  # each column has a type of its own
        columns = [_in_seconds(column) for _, column in features.items()]
        return np.column_stack([np.asarray(column, object) for column in columns])
    if isinstance(features, list | tuple) and features and isinstance(features[0], _TIMES):
        is_duration = isinstance(features[0], datetime.timedelta | np.timedelta64)
        features = np.array(features, "m8[us]" if is_duration else "M8[us]")
    kind = getattr(getattr(features, "dtype", None), "kind", None)
    if kind not in ("m", "M"):
        return features
    return (np.asarray(features, f"{kind}8[us]") - np.zeros((), f"{kind}8[us]")) / _SECOND
