"""What every engine is given, and what it and its posterior give back."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from inftucker.data.observations import Observations
from inftucker.detect.order import Axis
from inftucker.detect.timeline import Timeline
from inftucker.inference.progress import Progress
from inftucker.likelihoods import NoiseModel
from inftucker.prior.covariance import Covariance

Moments = tuple[np.ndarray, np.ndarray]  # a latent mean and variance
Header = Mapping[str, Any]
Arrays = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Settings:
    """How to learn. Lists have an item per mode; None leaves a choice to the engine."""

    ranks: list[int]
    covariances: list[Covariance]
    basis_sizes: list[int | None]
    inference: str
    dtype: np.dtype
    dof: float | None = None  # of the t process
    l1: float | None = None
    max_iter: int | None = None
    tol: float | None = None
    shared: tuple[int, ...] = ()  # modes with one set of latent vectors


@dataclass(frozen=True)
class Task:
    """One fit. `data` are in the model's units, and `noise` is calibrated to them.

    `trials` are flat positions among the data's values, to predict without seeing them. The first
    set is left out of learning until its last steps. Further ones are hidden only from a solve.
    """

    data: Observations
    noise: NoiseModel
    settings: Settings
    features: Sequence[np.ndarray]  # standardised, (n, d) for each mode
    axes: Mapping[int, Axis]
    timeline: Timeline | None = None
    trials: Sequence[np.ndarray] = ()
    rival: "Outcome | None" = None  # of an engine that has run on this task
    source: Any = None  # the data, if they are on a cluster


class Rehearsal(NamedTuple):
    """Predictions for observed slices, each made as if it were one of the missing ones."""

    places: np.ndarray  # flat positions in the tensor
    gaps: np.ndarray  # the same number for cells of one gap
    mean: np.ndarray
    variance: np.ndarray
    is_apart: np.ndarray  # true on gaps that could all be missing at once, and be no harder for it


@dataclass(frozen=True)
class Outcome:
    """What a fit found. `trials` holds the moments for the first of the task's, or for more."""

    posterior: "Posterior"
    noise: NoiseModel
    history: np.ndarray  # of the objective, higher being better
    converged: bool
    trials: Sequence[Moments] = ()
    rehearsals: Sequence[Rehearsal] = ()
    is_solved: bool = True  # whether the last solve came close enough to the mean


class Engine(Protocol):
    """Turns a task into a posterior; or into None, once sure that it cannot beat the `rival`."""

    def __call__(self, task: Task, rng: np.random.Generator, progress: Progress) -> Outcome | None:
        """Fit."""


@dataclass(frozen=True)
class Newcomers:
    """New entities of one `mode`: their slices in the model's units, and standardised features."""

    mode: int
    data: Observations
    features: np.ndarray
    axis: Axis | None = None  # if the mode is ordered: of the fitted entities, then the new


class Folded(NamedTuple):
    """The newcomers' latent vectors, and a function for their slices' latent moments."""

    factors: np.ndarray
    moments: Callable[[], Moments]


class Posterior(ABC):
    """The latent tensor, given the data. `cells` are (n, K) indices, or None for the whole grid."""

    kind: str  # its name in a model file

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]: ...

    @property
    @abstractmethod
    def n_effective(self) -> float:
        """The number of values that the data determine."""

    @abstractmethod
    def moments(self, cells: np.ndarray | None) -> Moments:
        """Return the mean and the variance, in float64."""

    @abstractmethod
    def sample(
        self, widths: np.ndarray, cells: np.ndarray | None, rng: np.random.Generator
    ) -> np.ndarray:
        """Return one joint draw per item of `widths`, which multiplies its error."""

    @abstractmethod
    def factors(self, mode: int) -> np.ndarray:
        """Return a latent vector per entity."""

    @abstractmethod
    def similarity(self, mode: int, rows: np.ndarray) -> np.ndarray:
        """Return the correlations among some entities."""

    def log_scales(self, mode: int) -> np.ndarray | None:
        """Return the log inverse length scales of a mode's features, if it uses them."""
        return None

    @abstractmethod
    def fold_in(self, new: Newcomers, noise: NoiseModel, rng: np.random.Generator) -> Folded:
        """Place new entities, leaving this posterior as it is."""

    @abstractmethod
    def pack(self) -> tuple[dict[str, Any], dict[str, np.ndarray], list["Posterior"]]:
        """Return plain values, arrays, and the posteriors that this one is made of."""

    @classmethod
    @abstractmethod
    def unpack(cls, header: Header, arrays: Arrays, parts: Sequence["Posterior"]) -> "Posterior":
        """Undo `pack`. Raise ValueError for arrays that do not fit together."""


class Wrapper(Posterior):
    """A posterior that answers as its `inner` one does, but where it says otherwise."""

    inner: Posterior

    @property
    def shape(self) -> tuple[int, ...]:
        return self.inner.shape

    @property
    def n_effective(self) -> float:
        return self.inner.n_effective

    def factors(self, mode: int) -> np.ndarray:
        return self.inner.factors(mode)

    def similarity(self, mode: int, rows: np.ndarray) -> np.ndarray:
        return self.inner.similarity(mode, rows)

    def log_scales(self, mode: int) -> np.ndarray | None:
        return self.inner.log_scales(mode)


def at(tensor: np.ndarray, cells: np.ndarray | None) -> np.ndarray:
    """Return a float64 copy of some cells of `tensor`, or of all."""
    return tensor[... if cells is None else tuple(cells.T)].astype(np.float64)


def require_shape(shape: Sequence[int], *arrays: np.ndarray) -> None:
    """Refuse arrays from a model file that are not of this `shape`."""
    if any(array.shape != tuple(shape) for array in arrays):
        raise ValueError("its arrays differ in shape")
