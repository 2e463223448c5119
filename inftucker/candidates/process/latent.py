"""What the engines that learn a latent vector per entity have in common."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from inftucker.candidates.base import (
    Arrays,
    EnginePosterior,
    FoldInResult,
    Header,
    NewSlices,
    Task,
)
from inftucker.inference import adam, tying, variational
from inftucker.inference.progress import Learned, Progress
from inftucker.io.labels.features import Scaling
from inftucker.likelihoods import NoiseModel
from inftucker.prior import priors
from inftucker.prior.covariance import Covariance
from inftucker.prior.modes import Mode
from inftucker.prior.parameters import Draws, Parameters
from inftucker.prior.placement import place

N_PAIRS = 8  # of mirrored draws of the factors that predictions average
_N_FOLDED_PAIRS, _N_EMPTY_PAIRS = 6, 16  # the error of an empty slice is all that of its vector
_DRAW_PARTS = ("mean", "spreads", "deviates")


class Stop(NamedTuple):
    """What a draft has learned from `n_observed` cells, and the objective at each of its steps."""

    learned: Learned
    history: Sequence[float]
    n_observed: float

    def begin(self, progress: Progress, n_observed: float) -> None:
        """Start a fit's record with this one, scaled to the fit's cells so that it has no jump."""
        progress.history = [value * n_observed / self.n_observed for value in self.history]


def modes_of(task: Task) -> list[Mode]:
    """Return the task's modes. An ordered one gets its coordinates as a first feature."""
    modes = []
    options = task.options
    for k, (kernel, gamma, features) in enumerate(
        zip(options.kernels, options.gammas, task.features)
    ):
        assert gamma is not None
        has_place = k in task.axes and task.axes[k].source != "features"
        if has_place:
            column = task.axes[k].coordinates[:, None]
            features = np.hstack([Scaling.of(column).apply(column), features])
        modes.append(Mode(k, Covariance(kernel, gamma), features, has_place))
    return modes


def draws_of(
    learned: Learned,
    modes: Sequence[Mode],
    degrees: Sequence[np.ndarray],
    shared: Sequence[int],
    n_pairs: int,
    rng: np.random.Generator,
) -> Draws:
    """Return draws of the factors, with entities that have no data put where `place` says."""
    mean, spreads = dict(learned.parameters), Parameters()
    for mode in modes:
        k = mode.number
        if k in shared[1:]:
            continue
        key, known = ("factors", k), sum(degrees[j] for j in (shared if k in shared else [k])) > 0
        centre, spread = mean[key].copy(), learned.spreads.get(key, 0 * mean[key]).copy()
        centre[~known], spread[~known] = place(
            centre[known], spread[known], mode.features[known], mode.features[~known]
        )
        mean[key], spreads[key] = centre, spread
    draws = Draws.around(mean, spreads, n_pairs, rng)
    return Draws(*(tying.untied(getattr(draws, part), shared) for part in _DRAW_PARTS))


@dataclass
class LatentPosterior(EnginePosterior):
    """Its `modes`, and `draws` of all the parameters."""

    modes: Sequence[Mode]
    draws: Draws

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(mode.features) for mode in self.modes)

    def factors(self, mode: int) -> np.ndarray:
        return self.draws.mean["factors", mode]

    def similarity(self, mode: int, rows: np.ndarray) -> np.ndarray:
        own, parameters = self.modes[mode], self.draws.mean
        points = own.points(parameters, rows)
        matrix, _ = own.covariance.pairs(points, points, own.log_weights(parameters))
        spread = np.sqrt(np.diag(matrix))
        return matrix / spread / spread[:, None]

    def log_scales(self, mode: int) -> np.ndarray:
        return self.draws.mean["log_scales", mode][int(self.modes[mode].has_place) :]

    @abstractmethod
    def _new_slices(
        self, mode: Mode, new: NewSlices, noise: NoiseModel, rng: np.random.Generator
    ) -> tuple[Any, np.ndarray, adam.Pace]:
        """Return the objective of the new vectors, with its start and pace.

        It also says which slices are empty, and gives their moments for draws of the vectors.
        """

    def folds_apart(self, mode: int) -> bool:
        return True

    def fold_in(self, new: NewSlices, noise: NoiseModel, rng: np.random.Generator) -> FoldInResult:
        """Fit q(u) of each new slice, under the prior that the fitted entities imply.

        All the slices use the same random numbers, so that none depends on its place among them.
        """
        k, key = new.mode, ("factors", new.mode)
        own = self._with_free_place(k)
        old, mode = own.draws, replace(own.modes[k], features=new.features)
        prior_variance = priors.relevance_variance(old.mean[key], old.spreads[key])
        examples = old.mean[key], old.spreads[key], own.modes[k].features
        objective, start, pace = own._new_slices(mode, new, noise, rng)
        learned = variational.place(objective, {key: start}, pace, rng, prior_variance)
        mean, spread, empty = learned.parameters[key], learned.spreads[key], objective.is_empty
        if empty.any():
            mean[empty], spread[empty] = place(*examples, mode.features[empty])
        n_pairs = _N_EMPTY_PAIRS if empty.any() and not new.apart else _N_FOLDED_PAIRS
        alike = Draws.around({}, {key: np.ones((1, mean.shape[1]))}, n_pairs, rng)
        draws = Draws({key: mean}, {key: spread}, alike.deviates)
        return FoldInResult(mean[:, : self.factors(k).shape[1]], lambda: objective.moments(draws))

    def _with_free_place(self, k: int) -> Self:
        """Return the same model, with the place along mode k as one more latent dimension.

        A new slice then goes where its data fit. Its own place may be unknown, or beyond the last.
        """
        mode, key, old = self.modes[k], ("factors", k), self.draws
        if not mode.has_place:
            return self
        width = old.mean[key].shape[1] + 1
        mean = old.mean | {
            key: mode.points(old.mean)[:, :width],
            ("log_scales", k): self.log_scales(k),
        }
        spreads, deviates = dict(old.spreads), dict(old.deviates)
        for part in (spreads, deviates):
            if key in part:
                part[key] = np.concatenate([part[key], np.zeros((*part[key].shape[:-1], 1))], -1)
        freed = replace(mode, features=mode.features[:, 1:], has_place=False)
        modes = [freed if other is mode else other for other in self.modes]
        return replace(self, modes=modes, draws=Draws(mean, spreads, deviates))

    def pack(self) -> tuple[dict[str, Any], dict[str, np.ndarray], list[EnginePosterior]]:
        header = {
            "covariances": [[m.covariance.name, m.covariance.gamma] for m in self.modes],
            "places": [mode.has_place for mode in self.modes],
        }
        arrays = {f"features.{mode.number}": mode.features for mode in self.modes}
        for part in _DRAW_PARTS:
            for (kind, k), array in getattr(self.draws, part).items():
                arrays[f"{part}.{kind}" + ("" if k is None else f".{k}")] = np.asarray(array)
        return header, arrays, []

    @staticmethod
    def _unpack_latent(header: Header, arrays: Arrays) -> tuple[list[Mode], Draws]:
        modes = [
            Mode(k, Covariance(*given), arrays[f"features.{k}"], header["places"][k])
            for k, given in enumerate(header["covariances"])
        ]
        parts: dict[str, Parameters] = {part: {} for part in _DRAW_PARTS}
        for name, array in arrays.items():
            part, kind, number = [*name.split("."), "", ""][:3]
            if part in parts and kind:
                parts[part][kind, int(number) if number else None] = array
        draws = Draws(*parts.values())
        for mode in modes:
            if len(draws.mean["factors", mode.number]) != len(mode.features):
                raise ValueError("its arrays differ in shape")
        return modes, draws
