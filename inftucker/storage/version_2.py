"""Parts that only files of format version 2 have. No fit makes them, but they answer as they did.

Each cell had a kind of gap: scattered, in a run, in an empty slice, or in an empty fibre of a mode.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from inftucker.candidates.base import (
    Arrays,
    EnginePosterior,
    FoldInResult,
    Header,
    Moments,
    NewSlices,
    Wrapper,
    require_shape,
)
from inftucker.data.observations import along
from inftucker.ensemble.census import picked
from inftucker.ensemble.error_bars import ErrorBars, entity_terms
from inftucker.ensemble.evidence import Evidence
from inftucker.likelihoods import NoiseModel

_SCATTERED, _SLICE, _FIRST_FIBRE = 0, 2, 3
_MAX_LOG_STRETCH = 4.0


@dataclass
class Blend(Wrapper):
    """Engines' latent moments, averaged. `weights` is (members, kinds of gap).

    `excess` is how much more of the variance each member counts as noise than the blend does.
    """

    kind = "blend"

    members: Sequence[EnginePosterior]
    weights: np.ndarray
    excess: np.ndarray
    kinds: np.ndarray

    def __post_init__(self) -> None:
        self.inner = self.members[0]

    def _averaged(self, each: Iterable[Moments], kinds: np.ndarray | int) -> Moments:
        terms = [
            row[kinds] * np.array([mean, variance + extra])
            for (mean, variance), row, extra in zip(each, self.weights, self.excess)
        ]
        mean, variance = np.sum(terms, axis=0)
        return mean, variance

    def moments(self, cells: np.ndarray | None) -> Moments:
        each = (member.moments(cells) for member in self.members)
        return self._averaged(each, picked(self.kinds, cells))

    def sample(
        self, widths: np.ndarray, cells: np.ndarray | None, rng: np.random.Generator
    ) -> np.ndarray:
        """The errors are those of the member with the most weight, scaled to the blend's."""
        member = self.members[self.weights.sum(axis=1).argmax()]
        (mean, variance), (centre, own) = self.moments(cells), member.moments(cells)
        errors = member.sample(widths, cells, rng) - centre
        return mean + errors * np.sqrt(variance / np.maximum(own, 1e-30))

    def fold_in(self, new: NewSlices, noise: NoiseModel, rng: np.random.Generator) -> FoldInResult:
        each = [
            member.fold_in(new, noise.at(0.5 * np.log(np.exp(2 * noise.parameters) + extra)), rng)
            for member, extra in zip(self.members, self.excess)
        ]
        return FoldInResult(
            each[0].factors, lambda: self._averaged((own.moments() for own in each), _SCATTERED)
        )

    def pack(self) -> tuple[dict[str, Any], dict[str, np.ndarray], Sequence[EnginePosterior]]:
        arrays = {"weights": self.weights, "excess": self.excess, "kinds": self.kinds}
        return {}, arrays, self.members

    @classmethod
    def unpack(cls, header: Header, arrays: Arrays, parts: Sequence[Any]) -> EnginePosterior:
        weights, excess, kinds = arrays["weights"], arrays["excess"], arrays["kinds"]
        require_shape([len(parts), _FIRST_FIBRE + kinds.ndim], weights)
        for part in parts:
            require_shape(part.shape, kinds)
        return cls(parts, weights, excess, kinds)


@dataclass(frozen=True)
class Binned(ErrorBars):
    """The log stretch is a curve in the level for each kind of gap, plus a term per entity."""

    kind = "binned"

    knots: np.ndarray
    curves: np.ndarray  # (kinds, knots)
    entities: dict[int, np.ndarray]
    kinds: np.ndarray | None  # of every cell; None if all count as scattered

    def stretch(self, evidence: Evidence) -> np.ndarray:
        levels, cells = evidence.mean, evidence.cells
        kinds = (
            np.zeros(levels.shape, np.uint8) if self.kinds is None else picked(self.kinds, cells)
        )
        logs = np.zeros(levels.shape)
        for kind, curve in enumerate(self.curves):
            logs[kinds == kind] = np.interp(levels[kinds == kind], self.knots, curve)
        for k, terms in self.entities.items():
            own = along(terms, k, levels.ndim) if cells is None else terms[cells[:, k]]
            logs += own * (kinds != _SLICE)
        return np.exp(np.clip(logs, -_MAX_LOG_STRETCH, _MAX_LOG_STRETCH))

    def for_new(self, mode: int) -> "Binned":
        entities = {k: terms for k, terms in self.entities.items() if k != mode}
        doubt = 0.5 * float(np.var(self.entities.get(mode, 0.0)))
        return replace(self, curves=self.curves + doubt, entities=entities, kinds=None)

    def pack(self) -> dict[str, np.ndarray]:
        arrays = {"knots": self.knots, "curves": self.curves}
        arrays |= {} if self.kinds is None else {"kinds": self.kinds}
        return arrays | {f"entities.{k}": terms for k, terms in self.entities.items()}

    @classmethod
    def unpack(cls, arrays: Arrays, shape: Sequence[int]) -> ErrorBars:
        if "kinds" in arrays:
            require_shape(shape, arrays["kinds"])
        entities = entity_terms(arrays, shape)
        return cls(arrays["knots"], arrays["curves"], entities, arrays.get("kinds"))
