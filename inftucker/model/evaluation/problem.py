"""The data to cross-validate on, with all that a fit to a part of them must be told."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from inftucker.analysis import folds, remote_folds
from inftucker.analysis.folds import Fold
from inftucker.data import checks
from inftucker.data.entries import Entries
from inftucker.data.kinds import CLASS_KINDS
from inftucker.data.observations import observe
from inftucker.detect.findings import Findings
from inftucker.io.blocks import are_blocks
from inftucker.io.labels.coordinates import coordinates
from inftucker.io.labels.features import by_mode_number
from inftucker.io.labels.labelled import Labelled
from inftucker.model import InfTucker
from inftucker.training import inputs, options
from inftucker.training.surveying import surveyed


class Folds(NamedTuple):
    hide: str
    n_folds: int
    each: Iterator[Fold]


class Problem:
    """The arguments are those of `InfTucker.fit`, and the model says how to read them."""

    def __init__(
        self,
        model: InfTucker,
        data: Any,
        mask: Any = None,
        features: Any = None,
        value: Any = None,
        sigma: Any = None,
        censored: Any = None,
        kinds: Any = None,
    ) -> None:
        if are_blocks(data):
            raise ValueError(
                "cross-validation takes one tensor. Fit coupled blocks, and read validation_"
            )
        self._params = InfTucker().get_params() | model.get_params()
        given = {"mask": mask, "value": value, "sigma": sigma, "censored": censored, "kinds": kinds}
        self._tensor = inputs.labelled(self._params, data, name="data", **given)
        self.observed, self.labels = self._tensor.data, self._tensor.labels
        self.shape, self.is_remote = self.observed.shape, self.observed.is_remote
        if self.labels.kinds is not None or self._tensor.stated is not None:
            noise = options.noise_model(self._params["likelihood"])
            self.observed, self.labels, _ = inputs.with_kinds(self._params, noise, self._tensor)
        self.features = by_mode_number(features, self.labels)

    @cached_property
    def _choices(self) -> Findings | None:
        """What a fit to all the data would decide, which holds for every fold's scores."""
        data = self.observed
        if self.is_remote or not (data.n_listed or data.zero_weight):
            return None
        options.noise_model(self._params["likelihood"]).check("data", *data.cells)
        checked = inputs.prepared(self._params, self._tensor, self.features)
        return surveyed(checked, data.n_listed / data.size)[2]

    @property
    def ordered(self) -> dict[int, np.ndarray]:
        """The coordinates of each ordered mode."""
        axes = {} if self._choices is None else self._choices.axes
        return {k: axis.coordinates for k, axis in axes.items()}

    @property
    def variables(self) -> int | None:
        """The mode whose entities measure different things, if any."""
        return None if self._choices is None else self._choices.units.variables

    def split(
        self, hide: str, n_folds: int, mode: Any, block_shape: Sequence[int] | None, seed: Any
    ) -> Folds:
        """Check the options of `cross_validate`, and return the folds that they describe."""
        n_folds, rng = checks.whole("n_folds", n_folds, least=2), options.generator(seed)
        data = self.observed.cells[0] if self.observed.entries is None else self.observed.entries
        along = self.labels.mode_number(mode) if isinstance(mode, str) else mode
        if along is None and hide in folds.ALONG_ORDER and not self.is_remote:
            along = max(self.ordered or range(len(self.shape)), key=self.shape.__getitem__)
        box = folds.box_shape(self.shape, hide, along, block_shape)
        if isinstance(data, Entries) and self.is_remote:
            return Folds(hide, n_folds, remote_folds.split(data, hide, n_folds, rng, self._mirror))
        order = None
        if hide in ("runs", "future"):
            k = along % len(self.shape)
            spelled = coordinates(self.labels, k)
            places = self.ordered.get(k, spelled.values if spelled else np.arange(self.shape[k]))
            order = folds.Order(k, np.argsort(np.argsort(places, kind="stable")))
            if self._mirror and k in self._mirror:
                raise ValueError(f"hide={hide!r} needs a mode that is not one of a symmetric pair")
            if hide == "future":
                return Folds(hide, n_folds, folds.forecasts(data, order, n_folds))
        return Folds(hide, n_folds, folds.split(data, box, n_folds, rng, order, self._mirror))

    @property
    def _mirror(self) -> tuple[int, int] | None:
        shared = self._params["shared"]
        if not self._params["symmetric"] or shared is None or len(shared) != 2:
            return None  # a fit says what is wrong with these options, if anything
        first, second = (self.labels.mode_number(mode, "shared mode") for mode in shared)
        return (first, second) if self.shape[first] == self.shape[second] else None

    def training(self, fold: Fold) -> Labelled:
        """The fold's data, with their labels, known errors and limits."""
        extras: Any = {name: self._aligned(own, fold) for name, own in self.observed.extras.items()}
        data = replace(observe(fold.training), **extras)
        labels = replace(self.labels, container="array", origin=None, coords=None, file=None)
        if labels.kinds is None or not labels.has_classes:
            return Labelled(data, replace(labels, kinds=None))
        plain = tuple(own._replace(names=None) for own in labels.kinds.variables)
        kinds = {name: own.kind for name, own in labels.variables.items()}
        return Labelled(data, replace(labels, kinds=replace(labels.kinds, variables=plain)), kinds)

    def scored(self, fold: Fold) -> Fold:
        """The fold without its censored cells, whose true values nobody knows.

        Of a mixed table, only the numbers are scored.
        """
        kinds, exact = self.labels.kinds, np.ones(len(fold.sources), bool)
        if (censored := self.observed.censored) is not None:
            exact = (fold.sources < 0) | (censored.ravel()[fold.sources] == 0)
        if kinds is not None and kinds.has_classes:
            if kinds.are(*CLASS_KINDS).all():
                raise ValueError(
                    "cross-validation scores the numbers of a mixed table, and this one has none: "
                    "fit it, and read validation_.wrong_classes"
                )
            exact &= ~kinds.are(*CLASS_KINDS)[fold.indices[:, kinds.mode]]
        return Fold(fold.training, fold.kept, *(part[exact] for part in fold[2:]))

    def _aligned(self, part: np.ndarray, fold: Fold) -> np.ndarray:
        if not isinstance(fold.training, Entries):
            return part
        return np.append(part, np.zeros(1, part.dtype))[
            fold.kept
        ]  # hidden zeros have no entry of their own

    def spreads(self, mode: int) -> np.ndarray:
        """The standard deviation of each entity's values. A constant one's errors count as 0."""
        indices, values = self.observed.listed()
        rows, values = indices[~np.isnan(values), mode], values[~np.isnan(values)]
        counts = np.maximum(np.bincount(rows, minlength=self.shape[mode]), 1)
        centres = np.bincount(rows, values, len(counts)) / counts
        spreads = np.sqrt(np.bincount(rows, (values - centres[rows]) ** 2, len(counts)) / counts)
        return np.where(spreads > 1e-12 * np.abs(centres), spreads, np.inf)
