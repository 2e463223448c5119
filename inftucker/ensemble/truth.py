"""The values of the rehearsed cells, and how far off a guess of them is."""

from dataclasses import dataclass

import numpy as np

from inftucker.data import baselines
from inftucker.data.kinds import CLASS_KINDS, Kinds
from inftucker.data.observations import Observations
from inftucker.detect.findings import Findings
from inftucker.detect.survey import Slices
from inftucker.ensemble.rehearsals import GAP, Rehearsals
from inftucker.likelihoods import NoiseModel


@dataclass(frozen=True)
class Truth:
    """Errors count in each variable's standard deviations, or else in the data's `size`."""

    data: Observations  # in the user's units, with one value per cell
    noise: NoiseModel
    values: np.ndarray
    spreads: np.ndarray | None  # of the variables
    units: np.ndarray  # of each cell
    size: float  # which keeps the squares of 1e200 and 1e-200 in range; 1 for variables
    is_scored: np.ndarray
    baselines: dict[str, np.ndarray]  # their guesses
    has_classes: np.ndarray  # whether each cell is of a mixed tensor's variable with classes
    classes: np.ndarray  # of those cells, as positions

    @classmethod
    def of(
        cls,
        data: Observations,
        noise: NoiseModel,
        findings: Findings,
        rehearsals: Rehearsals,
        kinds: Kinds | None,
    ) -> "Truth":
        """Read the values, and fill them by the plain baselines."""
        if noise.is_binary:
            data = data.with_values(np.maximum(data.cells[0], 0))
        values, k, spreads = data.cells[0].flat[rehearsals.places], findings.units.variables, None
        size = float(np.abs(values).max() or 1) if noise.has_baselines and k is None else 1.0
        units = np.full(len(values), size)
        if k is not None:
            spreads = spreads_of(data, k)
            units = spreads[rehearsals.cells[:, k]]
        guesses: dict[str, np.ndarray] = {}
        if noise.has_baselines:
            places = {k: axis.coordinates for k, axis in findings.axes.items()}
            each = [
                baselines.predict(
                    data.without(own.hidden), data.indices_of(own.scored), list(places), places, k
                )
                for own in rehearsals.each
            ]
            guesses = {name: np.concatenate([own[name] for own in each]) for name in each[0]}
        has_classes, classes = np.zeros(len(values), bool), np.zeros(0, int)
        if kinds is not None:
            variables = rehearsals.cells[:, kinds.mode]
            has_classes = kinds.are(*CLASS_KINDS)[variables]
            classes = kinds.positions(values[has_classes], variables[has_classes])
        about = values, spreads, units, size, rehearsals.roles == GAP, guesses
        return cls(data, noise, *about, has_classes, classes)

    def misses(self, guesses: np.ndarray) -> np.ndarray:
        """Return by how much each guess is wrong. For a class of a mixed tensor, that is 0 or 1."""
        misses = self.noise.misses(guesses, self.values) / self.units
        return np.where(self.has_classes, misses != 0, misses)

    @property
    def is_counted(self) -> np.ndarray:
        """The scored cells that the RMSE is of: the numbers, if there are any."""
        numbers = self.is_scored & ~self.has_classes
        return numbers if numbers.any() else self.is_scored

    def rmse(self, guesses: np.ndarray) -> float:
        """Return the error on the copies of the gaps, in the units that the user is shown."""
        misses = self.misses(guesses)[self.is_counted]
        largest = np.abs(misses).max() or 1.0
        return float(self.size * largest * np.sqrt(np.mean(np.square(misses / largest))))


def spreads_of(data: Observations, mode: int) -> np.ndarray:
    """Return the standard deviation of each slice of `mode`, or 1 for one that does not vary."""
    spreads = Slices.of(data, data.cells[0], mode, is_robust=False).spreads
    return np.where(spreads > 0, spreads, 1)
