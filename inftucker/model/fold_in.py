"""Placing new entities in a fitted model."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from inftucker.data import checks
from inftucker.data import labels as labelling
from inftucker.data.entries import Entries, is_sparse
from inftucker.data.features import checked_features
from inftucker.data.observations import Observations, observe
from inftucker.engines.entries import new_slices as on_entries
from inftucker.engines.grid import new_slices as on_grid
from inftucker.engines.grid.posterior import GridPosterior
from inftucker.fitted.record import Fitted, require_grid
from inftucker.inference import adam, variational
from inftucker.inference.progress import Progress
from inftucker.model.options import grid_obstacle
from inftucker.ops import _threads
from inftucker.prior import priors
from inftucker.prior.parameters import Draws
from inftucker.prior.placement import place

_N_PAIRS = 16


class FoldIn:
    """New entities in a fitted model, as `InfTucker.fold_in` returns them.

    Attributes
    ----------
    factors : (n_new, rank) array
        Their latent vectors, in the space of the model's `factors_`.
    mean, std : arrays shaped like the new slices
        E[y], and the standard deviation of a new observation. They are computed on first use.
    """

    def __init__(self, factors: np.ndarray, predict: Callable[[], tuple[Any, Any]]) -> None:
        self.factors, self._predict = factors, predict

    @cached_property
    def _moments(self) -> tuple[Any, Any]:
        return self._predict()

    @property
    def mean(self) -> Any:
        return self._moments[0]

    @property
    def std(self) -> Any:
        return self._moments[1]

    def __getstate__(self) -> dict[str, Any]:
        return {"factors": self.factors, "_moments": self._moments}

    def __repr__(self) -> str:
        return f"FoldIn({len(self.factors)} entities)"


def fold_in(
    fitted: Fitted, slices: Any, mode: Any, mask: Any, features: Any, n_threads: int | None
) -> FoldIn:
    """Fit q(u) of each new slice of `mode`, under the prior that the fitted entities imply."""
    k = fitted.labels.mode_number(mode)
    data, labels = _checked_slices(fitted, slices, mask, k)
    known = checked_features("features", labels.in_order(k, features), data.shape[k])
    if known.shape[1] != len(fitted.scalings[k].centre):
        raise ValueError(
            f"mode {k} was fitted with {len(fitted.scalings[k].centre)} feature(s) per entity, and "
            f"features gives {known.shape[1]} for the new ones"
        )
    posterior, key, rng = fitted.posterior, ("factors", k), np.random.default_rng(fitted.seed)
    new_mode = replace(posterior.modes[k], features=fitted.scalings[k].apply(known))
    old = posterior.draws
    prior_variance = priors.relevance_variance(old.mean[key], old.spreads[key])
    examples = old.mean[key], old.spreads[key], posterior.modes[k].features
    members: list[tuple[on_grid.NewSlices | on_entries.NewSlices, Draws]] = []
    objective: on_grid.NewSlices | on_entries.NewSlices
    # A grid is conditioned on one draw of the fitted factors at a time; a mirrored pair will do.
    n_members = min(len(old), 2) if isinstance(posterior, GridPosterior) else 1
    with _threads.running_on(n_threads):
        for draw in range(n_members):
            if isinstance(posterior, GridPosterior):
                require_grid(data.shape, "fold in fewer slices at a time", 24)
                objective = on_grid.NewSlices(posterior, fitted.noise, new_mode, data, rng, draw)
                start, pace = objective.nearest(posterior), adam.FOLDING_ON_GRID
            else:
                objective = on_entries.NewSlices(posterior, fitted.noise, new_mode, data, rng)
                start, pace = (
                    np.zeros((data.shape[k], len(prior_variance))),
                    adam.FOLDING_ON_BATCHES,
                )
            learned = variational.learn(
                objective, {key: start}, pace, rng, Progress(), prior_variance
            )
            mean, spread, empty = learned.parameters[key], learned.spreads[key], objective.is_empty
            if empty.any():
                mean[empty], spread[empty] = place(*examples, new_mode.features[empty])
            members.append(
                (objective, Draws.around({key: mean}, {key: spread}, _N_PAIRS // n_members, rng))
            )

    def predict() -> tuple[Any, Any]:
        require_grid(data.shape, "fold in fewer slices at a time, or use only their factors")
        with _threads.running_on(n_threads):
            centres, variances = zip(*(member.moments(draws) for member, draws in members))
        variance = np.mean(variances, axis=0) + np.var(centres, axis=0)
        expected, std = fitted.noise.moments(np.mean(centres, axis=0), fitted.widened(variance))
        return labels.wrap(expected), labels.wrap(std)

    factors = np.mean([draws.mean[key] for _, draws in members], axis=0)
    return FoldIn(fitted.factors(k, factors), predict)


def _checked_slices(
    fitted: Fitted, slices: Any, mask: Any, k: int
) -> tuple[Observations, labelling.Labels]:
    shape = fitted.shape
    slices, mask, labels = labelling.split_new(fitted.labels, slices, mask, k, shape)
    if not isinstance(slices, Entries) and not is_sparse(slices):
        slices = checks.real_array("slices", slices)
        if slices.ndim == len(shape) - 1:
            slices = np.expand_dims(slices, k)
            mask = None if mask is None else np.expand_dims(checks.real_array("mask", mask), k)
    data = observe(slices, mask, "slices")
    if data.shape[:k] + data.shape[k + 1 :] != shape[:k] + shape[k + 1 :] or len(data.shape) != len(
        shape
    ):
        expected = ", ".join("n_new" if j == k else str(n) for j, n in enumerate(shape))
        raise ValueError(
            f"slices has shape {data.shape}: new entities of mode {k} need ({expected})"
        )
    if data.is_remote:
        raise ValueError("slices is a Dask dataframe: compute it, and pass its arrays to Entries")
    if fitted.engine == "grid" and (obstacle := grid_obstacle("map", fitted.noise, data, False)):
        raise ValueError(
            f"{obstacle} is more than this model's grid engine can fold in: "
            "refit with engine='entries'"
        )
    fitted.noise.check("slices", *data.cells)
    fitted.noise.check_unlisted("slices", data.n_zeros)
    return data, labels
