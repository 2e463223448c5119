"""One model's fit to one fold, and what each hidden cell adds to the scores."""

import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from inftucker.io.labels.labelled import Labelled
from inftucker.model import InfTucker


class Outcome(NamedTuple):
    """Each array has an item per hidden cell."""

    errors: np.ndarray
    is_covered: np.ndarray
    log_densities: np.ndarray  # NaN where the model has none


@dataclass(frozen=True)
class Trial:
    """All that a fit needs, so that it can run on another machine."""

    model: InfTucker
    training: Labelled
    features: dict[Any, Any]
    indices: np.ndarray
    values: np.ndarray
    level: float

    def run(self, client: Any = None) -> Outcome:
        on_cluster = {} if client is None else {"client": client}
        model = self.model.fit(self.training, features=self.features, **on_cluster)
        likelihood = model.get_params()["likelihood"]
        if likelihood == "categorical":
            return Outcome(*self._of_classes(model))
        truth = comparable(likelihood, self.values)
        lower, upper = model.predict_interval(self.indices, level=self.level)
        possible = np.ones(len(truth), bool)
        if likelihood == "ordinal":
            possible = _among_classes(self.values, model.classes_, "level")
        densities = np.full(len(truth), np.nan)
        densities[possible] = model.log_density(self.indices[possible], self.values[possible])
        errors = np.asarray(model.predict(self.indices)) - truth
        return Outcome(errors, np.asarray((lower <= truth) & (truth <= upper)), densities)

    def run_recording(self) -> tuple[Outcome, list[Warning]]:
        """`run`, and its warnings, which a worker has nobody to show to."""
        with warnings.catch_warnings(record=True, action="always") as caught:
            return self.run(), [
                item.message for item in caught if isinstance(item.message, Warning)
            ]

    def _of_classes(self, model: InfTucker) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The error is the probability of the wrong classes, as it is for binary data.

        An interval is the fewest classes that hold `level` of the probability.
        """
        names = self.training.labels.classes
        truth = self.values if names is None else np.array(names)[self.values.astype(np.int64)]
        chances = np.asarray(model.predict_proba(self.indices))
        own = np.sum(chances * (truth[:, None] == model.classes_), axis=1)
        is_covered = np.sum(chances * (chances > own[:, None]), axis=1) < self.level
        possible = _among_classes(truth, model.classes_, "class")
        return 1 - own, is_covered, np.where(possible, np.log(np.maximum(own, 1e-300)), np.nan)


def comparable(likelihood: Any, values: np.ndarray) -> np.ndarray:
    """Return values as they are predicted: binary ones as 0 and 1, also if coded −1 and 1."""
    return np.maximum(values, 0) if likelihood in ("probit", "null_category") else values


def _among_classes(values: np.ndarray, classes: np.ndarray, noun: str) -> np.ndarray:
    """Which `values` have a density: a model knows only the classes that it was shown."""
    possible = np.isin(values, classes)
    if not possible.all():
        first = values[~possible].tolist()[0]
        warnings.warn(
            f"the {noun} {format(first, 'g' if isinstance(first, float) else '')} occurs in only "
            f"one fold, so the log density leaves it out: merge it with a like {noun} to score it",
            stacklevel=2,
        )
    return possible
