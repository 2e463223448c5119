"""Which features of a mode say where its entities are."""

from typing import NamedTuple

import numpy as np

from inftucker.io.labels.features import Scaling, measures, titles
from inftucker.io.labels.record import Labels
from inftucker.io.tables.names import suggests_latitude, suggests_longitude


class Places(NamedTuple):
    """Two standardised features, with the centre and the unit that undo that.

    If they are `on_sphere`, they are degrees north and east.
    """

    first: int
    second: int
    first_centre: float
    second_centre: float
    first_unit: float
    second_unit: float
    on_sphere: bool

    @classmethod
    def of(cls, labels: Labels, mode: int, features: np.ndarray) -> "Places | None":
        """Take a latitude and a longitude, or else the first two features that are measures."""
        usable, names = measures(features), titles(labels, mode, features)
        north = [j for j in usable if suggests_latitude(names[j])]
        north = [j for j in north if np.abs(features[:, j]).max() <= 90]
        east = [j for j in usable if suggests_longitude(names[j])]
        columns = [north[0], east[0]] if north and east else usable[:2]
        if len(columns) < 2:
            return None
        scaling = np.ravel(Scaling.of(features[:, columns])).tolist()
        return cls._make([*columns, *scaling, bool(north and east)])

    def coordinates(self, features: np.ndarray) -> np.ndarray:
        """Return the two as they were given, from all the standardised `features`."""
        return features[:, self[:2]] * self[4:6] + self[2:4]

    def points(self, features: np.ndarray) -> np.ndarray:
        """Return points that lie as the places do, and spread about as much as the features."""
        if not self.on_sphere:
            return features[:, self[:2]] * (np.array(self[4:6]) / np.mean(self[4:6]))
        north, east = np.radians(self.coordinates(features)).T
        points = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
        size = np.hypot(self.first_unit, self.second_unit * np.cos(np.radians(self.first_centre)))
        return np.column_stack(points) / min(np.radians(size) / np.sqrt(2), 0.7)
