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
from inftucker.data.tensor_data import TensorData
from inftucker.detect.findings import Findings
from inftucker.io import labels as labelling
from inftucker.io.coordinates import coordinates
from inftucker.io.features import by_mode_number
from inftucker.io.labels.blocks import are_blocks
from inftucker.model import InfTucker, intake, options
from inftucker.model.training import surveyed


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
        has_classes, names = self._params["likelihood"] == "categorical", None
        if has_classes:
            data, names = intake.without_text("data", data, mask)
        plain, mask, labels = labelling.split(
            data,
            mask,
            value,
            aside=(sigma, censored),
            shared=self._params["shared"],
            categorical=has_classes,
            stated=(stated := intake.stated_kinds(data, kinds)) or (),
        )
        self.observed = observe(plain, mask, "data")
        self.shape, self.is_remote = self.observed.shape, self.observed.is_remote
        self.labels = labelling.named(labels, len(self.shape), None)
        self.labels = self.labels if names is None else replace(self.labels, classes=names)
        if self.labels.kinds is not None or stated is not None:
            noise = options.noise_model(self._params["likelihood"])
            given = self._params, noise, self.observed, self.labels, stated
            self.observed, self.labels, _ = intake.with_kinds(*given)
        self.features = by_mode_number(features, self.labels)
        self._sigma = labelling.per_cell(data, sigma, "sigma")
        self._censored = labelling.per_cell(data, censored, "censored")

    @cached_property
    def _choices(self) -> Findings | None:
        """What a fit to all the data would decide, which holds for every fold's scores."""
        data = self.observed
        if self.is_remote or not (data.n_listed or data.zero_weight):
            return None
        noise = options.noise_model(self._params["likelihood"])
        noise.check("data", *data.cells)
        chosen = options.resolve(self._params, noise, self.shape, self.labels)
        if self.labels.kinds and self.labels.has_classes:
            chosen = replace(chosen, scale=self.labels.kinds.mode)
        features = intake.features_of(self.features, self.labels, self.shape, chosen)
        inputs = intake.Inputs(chosen, noise, data, self.labels, features)
        return surveyed(inputs, data.n_listed / data.size)[2]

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

    def training(self, fold: Fold) -> TensorData:
        """The fold's data, with their labels, known errors and limits."""
        labels = self.labels
        entities: Any = [
            range(n) if e is None else tuple(e) for e, n in zip(labels.entities, self.shape)
        ]
        sigma, censored = (self._aligned(part, fold) for part in (self._sigma, self._censored))
        names = labels.mode_names, tuple(entities), labels.value_name or "value"
        data = TensorData(fold.training, *names, sigma, censored, labels.classes)
        if labels.kinds is None or not labels.has_classes:
            return data
        kinds = {name: own.kind for name, own in labels.variables.items()}
        plain = tuple(own._replace(names=None) for own in labels.kinds.variables)
        return replace(data, kinds=kinds, _kinds=replace(labels.kinds, variables=plain))

    def scored(self, fold: Fold) -> Fold:
        """The fold without its censored cells, whose true values nobody knows.

        Of a mixed table, only the numbers are scored.
        """
        kinds, exact = self.labels.kinds, np.ones(len(fold.sources), bool)
        if self._censored is not None:
            exact = (fold.sources < 0) | (np.nan_to_num(self._censored.ravel()[fold.sources]) == 0)
        if kinds is not None and kinds.has_classes:
            if kinds.are(*CLASS_KINDS).all():
                raise ValueError(
                    "cross-validation scores the numbers of a mixed table, and this one has none: "
                    "fit it, and read validation_.wrong_classes"
                )
            exact &= ~kinds.are(*CLASS_KINDS)[fold.indices[:, kinds.mode]]
        return Fold(fold.training, fold.kept, *(part[exact] for part in fold[2:]))

    def _aligned(self, part: np.ndarray | None, fold: Fold) -> np.ndarray | None:
        if part is None or not isinstance(fold.training, Entries):
            return part
        return np.append(part, 0)[fold.kept]  # hidden zeros have no entry of their own

    def spreads(self, mode: int) -> np.ndarray:
        """The standard deviation of each entity's values. A constant one's errors count as 0."""
        indices, values = self.observed.listed()
        rows, values = indices[~np.isnan(values), mode], values[~np.isnan(values)]
        counts = np.maximum(np.bincount(rows, minlength=self.shape[mode]), 1)
        centres = np.bincount(rows, values, len(counts)) / counts
        spreads = np.sqrt(np.bincount(rows, (values - centres[rows]) ** 2, len(counts)) / counts)
        return np.where(spreads > 1e-12 * np.abs(centres), spreads, np.inf)
