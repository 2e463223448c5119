"""What every candidate is given, and what it and its posterior give back."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from inftucker.candidates.gappy import Gappy
from inftucker.candidates.linked.borrowed import Borrowed
from inftucker.candidates.linked.side import Side
from inftucker.candidates.slots import Slots
from inftucker.data.kinds import Kinds
from inftucker.data.observations import Observations
from inftucker.data.options import Options
from inftucker.detect.findings import Findings
from inftucker.detect.order import Axis
from inftucker.inference.progress import Progress, tick
from inftucker.likelihoods import Gaussian, NoiseModel
from inftucker.ops._threads import drawing_each

Moments = tuple[np.ndarray, np.ndarray]  # a latent mean and variance
Header = Mapping[str, Any]
Arrays = Mapping[str, np.ndarray]
MAX_KEPT_CELLS = 2**21


@dataclass(frozen=True)
class Task:
    """One fit. `data` are in the model's units, and `noise` is calibrated to them.

    A draft may stop a little short and predict roughly. A later fit to more cells can finish it.
    """

    data: Observations
    noise: NoiseModel
    options: Options
    features: Sequence[np.ndarray]  # standardised, (n, d) for each mode
    findings: Findings
    mode_names: Sequence[str]
    fill: float  # the share of the cells that are listed
    source: Any = None  # the data, if they are on a cluster
    is_draft: bool = False
    has_company: bool = False  # whether the fit will be weighed with plain candidates
    guess: np.ndarray | None = None  # an engine's fills, for an iteration to start at
    kinds: Kinds | None = None  # if some variables have classes; in the model's units
    asked: np.ndarray | None = None  # the cells whose gaps are to be filled, if not all
    side: Side | None = None  # other blocks of data on the same samples
    slots: Slots | None = None  # if the data are those of such a task's slots

    @property
    def axes(self) -> Mapping[int, Axis]:
        return self.findings.axes

    @property
    def gappy(self) -> Gappy:
        """The data as the plain candidates see them. They share one, unless it is large."""
        if (found := vars(self).get("_gappy")) is None:
            coordinates = {k: axis.coordinates for k, axis in self.axes.items()}
            found = Gappy(Gappy.latent_values(self.data, self.noise), coordinates, self.guess)
            if self.data.size <= MAX_KEPT_CELLS:
                vars(self)["_gappy"] = found
        return found

    def with_guess(self, guess: np.ndarray) -> "Task":
        """Return the task with a `guess`. What is known of its data need not be found again."""
        task = replace(self, guess=guess)
        if (known := vars(self).get("_gappy")) is not None:
            vars(task)["_gappy"] = own = copy(known)
            own.guess = guess
        return task

    @cached_property
    def borrowed(self) -> Borrowed:
        """What the other blocks predict."""
        assert self.side is not None
        return Borrowed.of(self.gappy.values, self.side)

    @property
    def by_slots(self) -> "Task":
        """The task as the candidates see it. Without classes, that is this one."""
        return self if self.kinds is None else self._spread

    @cached_property
    def _spread(self) -> "Task":
        assert self.kinds is not None
        data, k = self.data.with_values(self.noise.encode(self.data.cells[0])), self.kinds.mode
        slots = Slots.of(data, self.kinds.in_units(lambda levels, _: self.noise.encode(levels)))
        features = [own[slots.owners] if j == k else own for j, own in enumerate(self.features)]
        changes: dict[str, Any] = {"noise": Gaussian.standard(), "features": features}
        return replace(self, data=slots.spread(data), kinds=None, slots=slots, **changes)


class Fit(NamedTuple):
    """What a candidate found. With no `noise`, the posterior's variances include the noise."""

    posterior: "Posterior"
    noise: NoiseModel | None = None
    history: np.ndarray = np.zeros(0)  # of the objective, higher being better
    converged: bool = True
    is_solved: bool = True  # whether the last solve came close enough to the mean
    state: Any = None  # what the candidate needs to go on from here
    retry: "Candidate | None" = None  # to try in place of a draft that started badly
    leaves_only_noise: bool = False  # whether its residuals were tested, and show no pattern


class Candidate(ABC):
    """A model that a fit can try. One that `is_engine` gives an `EnginePosterior`."""

    is_engine: ClassVar[bool] = True

    @abstractmethod
    def name(self, task: Task) -> str:
        """Return what the summary and the weights call it."""

    @abstractmethod
    def obstacle(self, task: Task) -> str | None:
        """Return what rules it out, as the subject of a sentence; or None if it can run."""

    @abstractmethod
    def cost(self, task: Task) -> float:
        """Return about how many multiply-adds a fit takes."""

    @abstractmethod
    def fit(
        self, task: Task, rng: np.random.Generator, progress: Progress, earlier: Any = None
    ) -> Fit:
        """Fit. `earlier` is the `state` of a draft on most of the same cells."""

    @property
    def wants_guess(self) -> bool:
        """Whether its draft starts from the first engine's fills, and so has to wait for them."""
        return False

    def variants(self, task: Task) -> Sequence["Candidate"]:
        """Return the candidates that are worth their cost only where this one does well."""
        return []

    def is_specialist(self, task: Task) -> bool:
        """Whether it is made for the task's empty slices, of which too few can be hidden."""
        return False

    def is_called_for(self, task: Task, errors: Mapping["Candidate", float]) -> bool:
        """Whether to try it as a reserve, given errors as multiples of the best engine's."""
        return False


@dataclass(frozen=True)
class NewSlices:
    """New entities of one `mode`: their slices in the model's units, and standardised features."""

    mode: int
    data: Observations
    features: np.ndarray
    axis: Axis | None = None  # if the mode is ordered: of the fitted entities, then the new
    apart: bool = False  # whether to spend more, so that no new entity changes another's answer


class FoldInResult(NamedTuple):
    """The new entities' latent vectors, and a function for their slices' latent moments.

    `chances` is as in `Posterior`, for cells of those slices.
    """

    factors: np.ndarray
    moments: Callable[[], Moments]
    chances: Callable[[np.ndarray], np.ndarray] | None = None


class Posterior(ABC):
    """The latent tensor, given the data. `cells` are (n, K) indices, or None for the whole grid."""

    kind: str  # its name in a model file

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]: ...

    @abstractmethod
    def moments(self, cells: np.ndarray | None) -> Moments:
        """Return the mean and the variance, in float64."""

    def chances(self, cells: np.ndarray) -> np.ndarray:
        """Return (n, classes) probabilities, for those `cells` of a mixed tensor that have any."""
        raise NotImplementedError

    def guess(self) -> np.ndarray:
        """Return a value for each cell that the candidates see."""
        return self.moments(None)[0]

    def folds_apart(self, mode: int) -> bool:
        """Whether `fold_in` gives a new entity a mean that no other new entity changes."""
        return False

    @abstractmethod
    def sample(
        self, widths: np.ndarray, cells: np.ndarray | None, rng: np.random.Generator
    ) -> np.ndarray:
        """Return one joint draw per item of `widths`, which multiplies its error."""

    @abstractmethod
    def fold_in(self, new: NewSlices, noise: NoiseModel, rng: np.random.Generator) -> FoldInResult:
        """Place new entities, leaving this posterior as it is."""

    @abstractmethod
    def pack(self) -> tuple[dict[str, Any], dict[str, np.ndarray], Sequence["Posterior"]]:
        """Return plain values, arrays, and the posteriors that this one is made of."""

    @classmethod
    @abstractmethod
    def unpack(cls, header: Header, arrays: Arrays, parts: Sequence[Any]) -> "Posterior":
        """Undo `pack`. Raise ValueError for arrays that do not fit together."""


class EnginePosterior(Posterior):
    """The posterior of an engine. It tells signal from noise, and describes each entity."""

    @property
    @abstractmethod
    def n_effective(self) -> float:
        """The number of values that the data determine."""

    @abstractmethod
    def factors(self, mode: int) -> np.ndarray:
        """Return a latent vector per entity."""

    @abstractmethod
    def similarity(self, mode: int, rows: np.ndarray) -> np.ndarray:
        """Return the correlations among some entities."""

    def log_scales(self, mode: int) -> np.ndarray | None:
        """Return the log inverse length scales of a mode's features, if it uses them."""
        return None


class Wrapper(EnginePosterior):
    """A posterior that answers as its `inner` one does, but where it says otherwise."""

    inner: EnginePosterior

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


def draws_about(
    mean: np.ndarray,
    widths: np.ndarray,
    error: Callable[[np.random.Generator], np.ndarray],
    rng: np.random.Generator,
    size: int,
) -> np.ndarray:
    """Return `mean` plus each width times an `error`. Those work on arrays of about this `size`."""
    samples = np.empty((len(widths), *mean.shape))

    def draw(i: int, rng: np.random.Generator) -> None:
        samples[i] = mean + widths[i] * error(rng)
        tick()

    drawing_each(draw, range(len(widths)), size, rng)
    return samples


def require_shape(shape: Sequence[int], *arrays: np.ndarray) -> None:
    """Refuse arrays from a model file that are not of this `shape`."""
    if any(array.shape != tuple(shape) for array in arrays):
        raise ValueError("its arrays differ in shape")
