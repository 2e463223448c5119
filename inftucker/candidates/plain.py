"""What the plain candidates share. They fill the gaps, and leave the observed cells as they are."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np

from inftucker.candidates import limits
from inftucker.candidates.base import (
    Arrays,
    Candidate,
    Fit,
    FoldInResult,
    Header,
    Moments,
    NewSlices,
    Posterior,
    Task,
    at,
    draws_about,
    require_shape,
)
from inftucker.candidates.gappy import Gappy
from inftucker.inference.progress import Progress
from inftucker.likelihoods import NoiseModel
from inftucker.ops import _inner

MAX_COST_PER_CELL = 500  # multiply-adds, so that no plain candidate costs what an engine does
MAX_FIXED_COST = 1e8
_LEAST_VARIANCE = 1e-14
_METHODS: dict[str, type["Plain"]] = {}


class Filled(NamedTuple):
    """A mean and a variance that broadcast against the tensor, and count only in its gaps."""

    mean: np.ndarray
    variance: np.ndarray
    learned: Arrays


@dataclass(frozen=True)
class Plain(Candidate):
    """Its fields are what a model file keeps.

    One that works `on_departures` fills the data less their additive means, and adds those back.
    """

    is_engine = False
    method: ClassVar[str]  # its name in a model file
    on_departures: bool = field(default=False, kw_only=True)

    def __init_subclass__(cls) -> None:
        _METHODS[cls.method] = cls

    @abstractmethod
    def describe(self, task: Task) -> str:
        """Return its name, leaving out whether it works on departures."""

    @abstractmethod
    def fill(self, data: Gappy, earlier: Arrays | None) -> Filled:
        """Fill the gaps. `earlier` is what it learned from most of the same cells."""

    def fill_more(self, data: Gappy, learned: Arrays, mode: int, n_old: int) -> Filled:
        """Fill the entities of `mode` that follow the `n_old` from which it has `learned`."""
        return self.fill(data, None)

    def folds_apart(self, learned: Arrays, mode: int) -> bool:
        """Whether `fill_more` fills each new entity from what was `learned` and its own cells."""
        return False

    def draw_scores(self, data: Gappy, fit: "Completion", rng: np.random.Generator) -> np.ndarray:
        """Return a joint draw of the gaps' errors, each in its own standard deviations."""
        return _inner.normals(data.shape, rng)

    def name(self, task: Task) -> str:
        return self.describe(task) + ", less the means" * self.on_departures

    def obstacle(self, task: Task) -> str | None:
        if obstacle := limits.obstacle_to_plain(task):
            return obstacle
        is_dear = self.cost(task) > MAX_FIXED_COST + MAX_COST_PER_CELL * task.data.size
        return "its cost" if is_dear else None

    def cost(self, task: Task) -> float:
        return 20.0 * task.data.size

    def fit(
        self, task: Task, rng: np.random.Generator, progress: Progress, earlier: Any = None
    ) -> Fit:
        data = task.gappy
        filled = self.fill(self._view(data), earlier)
        posterior = Completion(self, data.coordinates, *self._moments(data, filled), filled.learned)
        return Fit(posterior, state=filled.learned)

    def _view(self, data: Gappy) -> Gappy:
        return data.departures if self.on_departures else data

    def _moments(self, data: Gappy, filled: Filled) -> Moments:
        mean, variance = data.values.astype(np.float32), np.zeros(data.shape, np.float32)
        np.copyto(
            mean,
            filled.mean + data.additive if self.on_departures else filled.mean,
            where=data.missing,
        )
        np.maximum(filled.variance, _LEAST_VARIANCE, out=variance)
        variance *= data.missing
        return mean, variance


@dataclass
class Completion(Posterior):
    """A plain candidate's fills. Observed cells hold their own values, with a variance of 0."""

    kind = "completion"

    plain: Plain
    coordinates: Mapping[int, np.ndarray]  # of the ordered modes
    mean: np.ndarray
    variance: np.ndarray
    learned: Arrays

    @property
    def shape(self) -> tuple[int, ...]:
        return self.mean.shape

    def moments(self, cells: np.ndarray | None) -> Moments:
        return at(self.mean, cells), at(self.variance, cells)

    def _values(self) -> np.ndarray:
        return np.where(self.variance > 0, np.nan, self.mean.astype(float))

    def sample(
        self, widths: np.ndarray, cells: np.ndarray | None, rng: np.random.Generator
    ) -> np.ndarray:
        data, (mean, variance) = Gappy(self._values(), self.coordinates), self.moments(cells)
        spread = np.sqrt(variance)

        def error(rng: np.random.Generator) -> np.ndarray:
            return spread * at(self.plain.draw_scores(data, self, rng), cells)

        return draws_about(mean, widths, error, rng, self.mean.size)

    def folds_apart(self, mode: int) -> bool:
        return self.plain.folds_apart(self.learned, mode)

    def fold_in(self, new: NewSlices, noise: NoiseModel, rng: np.random.Generator) -> FoldInResult:
        k, n_old = new.mode, self.shape[new.mode]

        def moments() -> Moments:
            coordinates = {**self.coordinates, **({k: new.axis.coordinates} if new.axis else {})}
            added = Gappy.latent_values(new.data, noise)
            data = Gappy(np.concatenate([self._values(), added], k), coordinates)
            learned = (
                {**self.learned, "new_features": new.features}
                if new.features.size
                else self.learned
            )
            filled = self.plain.fill_more(self.plain._view(data), learned, k, n_old)
            own = np.arange(n_old, data.shape[k])
            mean, variance = self.plain._moments(data, filled)
            return at(mean.take(own, k), None), at(variance.take(own, k), None)

        return FoldInResult(np.zeros((new.data.shape[k], 0)), moments)

    def pack(self) -> tuple[dict[str, Any], dict[str, np.ndarray], list[Posterior]]:
        arrays = {"mean": self.mean, "variance": self.variance}
        arrays |= {f"coordinates.{k}": own for k, own in self.coordinates.items()}
        arrays |= {f"learned.{name}": array for name, array in self.learned.items()}
        return {"method": self.plain.method, "fields": asdict(self.plain)}, arrays, []

    @classmethod
    def unpack(cls, header: Header, arrays: Arrays, parts: Sequence[Any]) -> Posterior:
        fields: dict[str, Any] = {
            name: tuple(value) if isinstance(value, list) else value
            for name, value in header["fields"].items()
        }
        mean, variance = arrays["mean"], arrays["variance"]
        require_shape(mean.shape, variance)
        coordinates, learned = (
            {n.removeprefix(prefix): a for n, a in arrays.items() if n.startswith(prefix)}
            for prefix in ("coordinates.", "learned.")
        )
        for k, own in coordinates.items():
            require_shape([mean.shape[int(k)]], own)
        plain = _METHODS[header["method"]](**fields)
        return cls(plain, {int(k): own for k, own in coordinates.items()}, mean, variance, learned)
