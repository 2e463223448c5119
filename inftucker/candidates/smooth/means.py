"""Additive means: the floor that every other candidate has to beat."""

from dataclasses import dataclass

import numpy as np

from inftucker.candidates.base import Arrays, Task
from inftucker.candidates.gappy import Gappy, typical_square
from inftucker.candidates.plain import Filled, Plain


@dataclass(frozen=True)
class Means(Plain):
    """A term for each entity of each mode, summed."""

    method = "means"

    def describe(self, task: Task) -> str:
        return "additive means"

    def fill(self, data: Gappy, earlier: Arrays | None) -> Filled:
        variance = typical_square(np.square(data.departures.zero_filled), data.weights)
        return Filled(data.additive, variance, {})
