"""What is known of a mode's entities: given by the user, or found among the data."""

import datetime
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from inftucker.data import checks
from inftucker.data.kinds import MAX_CLASSES
from inftucker.io.labels import matching
from inftucker.io.labels.record import Labels
from inftucker.io.tables.columns import Column
from inftucker.io.tables.names import suggests_longitude
from inftucker.io.tables.spellings import folded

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
    pairs = zip(numbers, features.values())
    return {k: matching.of_entities(labels, k, own, "features") for k, own in pairs}


def as_table(columns: Iterable[Column]) -> pd.DataFrame:
    """Return columns with a row per entity as floats, with dates in seconds, or as text."""
    found = {}
    for column in columns:
        if len(column.dates) == 1 or column.is_numeric:
            numbers = column.dates[0] if len(column.dates) == 1 else column.numbers
            found[column.name] = column.of_rows(np.where(np.isinf(numbers), np.nan, numbers))
        else:
            texts = np.array([*map(folded, column.texts)], object)
            found[column.name] = pd.Series(column.of_rows(texts), dtype=object).mask(column.gaps)
    return pd.DataFrame(found)


def informative(table: pd.DataFrame) -> pd.DataFrame:
    """Return the found features that vary, and are more than a name for each entity."""
    most = np.where(table.dtypes.eq(float), len(table), min(len(table) - 1, MAX_CLASSES))
    return table.loc[:, table.nunique().between(2, most)]


def found_numbers(fitted: pd.DataFrame | None, length: int, new: Any = None) -> np.ndarray:
    """Return found features as (length, d) numbers, with an indicator for each class of text.

    They are the `fitted` entities' own, unless a table of `new` ones is given. What is not known
    gets the fitted entities' mean.
    """
    parts = [np.zeros((length, 0))]
    for name, own in () if fitted is None else fitted.items():
        cells = own if new is None else new.get(name, pd.Series(np.nan, range(length)))
        if own.dtype.kind == "f":
            numbers = (pd.to_numeric(x, errors="coerce").to_frame() for x in (own, cells))
            known, found = (
                pd.DataFrame(unwrapped(x.to_numpy(float), [name], own.to_numpy()[:, None]))
                for x in numbers
            )
        else:
            names = sorted(own.dropna().unique())
            names = names[1:] if len(names) == 2 else names
            known, found = (
                pd.DataFrame({k: (x == k).astype(float).where(x.notna()) for k in names})
                for x in (own.astype(object), cells.astype(object))
            )
        parts.append(np.where(found.isna(), known.mean().fillna(0), found))
    return np.hstack(parts)


def titles(labels: Labels, mode: int, features: np.ndarray) -> list[str]:
    """Return the name of each of a mode's `features`, or "": the given ones, then the found."""
    table, found = labels.features.get(mode, pd.DataFrame()), list[str]()
    for name in table:
        found += [str(name)] * found_numbers(table[[name]], len(table)).shape[1]
    given = labels.feature_names.get(mode, [""] * (features.shape[1] - len(found)))
    return [*map(str, given), *found]


def unwrapped(features: np.ndarray, names: Sequence[Any], fitted: np.ndarray) -> np.ndarray:
    """Return the features with longitudes within half a turn of the `fitted` entities' middle.

    Sites on both sides of 180 degrees are then neighbours.
    """
    found = features.copy()
    for j in (j for j, name in enumerate(names) if suggests_longitude(str(name))):
        if np.nanmax(np.abs(fitted[:, j])) <= 360:
            middle = np.degrees(np.angle(np.nanmean(np.exp(1j * np.radians(fitted[:, j])))))
            found[:, j] = near(found[:, j], middle)
    return found


def near(longitudes: np.ndarray, middle: float) -> np.ndarray:
    """Return the `longitudes` within half a turn of the `middle`."""
    return longitudes - 360 * np.round((longitudes - middle) / 360)


def measures(features: np.ndarray) -> list[int]:
    """Return the columns that are more than flags."""
    return [j for j, own in enumerate(features.T) if len(np.unique(own)) > 2]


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
    if isinstance(features, pd.DataFrame) and len(
        features.columns
    ):  # each column has a type of its own
        columns = [_in_seconds(column) for _, column in features.items()]
        return np.column_stack([np.asarray(column, object) for column in columns])
    if isinstance(features, list | tuple) and features and isinstance(features[0], _TIMES):
        is_duration = isinstance(features[0], datetime.timedelta | np.timedelta64)
        features = np.array(features, "m8[us]" if is_duration else "M8[us]")
    kind = getattr(getattr(features, "dtype", None), "kind", None)
    if kind not in ("m", "M"):
        return features
    return (np.asarray(features, f"{kind}8[us]") - np.zeros((), f"{kind}8[us]")) / _SECOND
