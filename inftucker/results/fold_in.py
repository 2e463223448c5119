"""Placing new entities in a fitted model."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from inftucker.candidates import limits
from inftucker.candidates.base import NewSlices
from inftucker.data import symmetry
from inftucker.data.observations import Observations
from inftucker.data.support import Supports
from inftucker.detect.order import Axis
from inftucker.ensemble.fitted import Fitted, require_grid
from inftucker.ensemble.readout import Readout
from inftucker.io import new_slices
from inftucker.io.labels import features as featuring
from inftucker.io.labels import matching
from inftucker.io.labels.coordinates import coordinates
from inftucker.io.labels.record import Labels
from inftucker.io.tables.columns import Column
from inftucker.io.tables.names import suggests_longitude
from inftucker.likelihoods import RealNoise
from inftucker.ops import _threads
from inftucker.training.fit import in_model_units
from inftucker.training.inputs import check_extras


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
    fitted: Fitted,
    slices: Any,
    mode: Any,
    mask: Any,
    features: Any,
    extras: tuple[Any, Any],
    n_threads: int | None,
) -> FoldIn:
    """Place new slices of `mode`. `extras` are their `sigma` and `censored` arguments."""
    k, findings = fitted.labels.mode_number(mode), fitted.findings
    if fitted.readout.kinds and fitted.readout.kinds.mode == k:
        raise ValueError("a mixed table takes new rows, but no new variable: fit it again")
    data, labels = checked_slices(fitted, slices, mask, k, extras)
    known = _features(fitted, labels, k, features, data.shape[k])
    if findings.symmetric and k not in findings.shared:
        data = symmetry.mirrored(data, findings.shared, isinstance(fitted.noise, RealNoise))
    readout, data = _in_units(fitted, data, k)
    axis = _axis(fitted, labels, known, k) if k in findings.axes else None
    new = NewSlices(k, data, fitted.scalings[k].apply(known), axis)
    with _threads.running_on(n_threads):
        rng = np.random.default_rng(fitted.seed)
        factors, evidence = fitted.ensemble.fold_in(new, fitted.noise, rng)

    def predict() -> tuple[Any, Any]:
        require_grid(data.shape, "fold in fewer slices at a time, or use only their factors")
        own = replace(readout, error_bars=readout.error_bars and readout.error_bars.for_new(k))
        with _threads.running_on(n_threads):
            expected, std = own.predictive(evidence()).moments()
        return labels.wrap(labels.named(expected, None, of_means=True)), labels.wrap(std)

    return FoldIn(fitted.factors(k, factors), predict)


def fills_of_new(fitted: Fitted, slices: np.ndarray) -> np.ndarray:
    """Return the fills of new `slices` of mode 0, which is without features.

    Unless that mode is ordered, none depends on the other slices.
    """
    is_ordered, ensemble = 0 in fitted.findings.axes, fitted.ensemble
    if not is_ordered and fitted.engine.folds_apart(0):
        ensemble = ensemble.folding_apart(0)
    elif not is_ordered and len(slices) > 1:
        return np.concatenate([fills_of_new(fitted, own[None]) for own in slices])
    data, labels = checked_slices(fitted, slices, None, 0, (None, None))
    (readout, data), features = _in_units(fitted, data, 0), np.zeros((len(slices), 0))
    axis = _axis(fitted, labels, features, 0) if is_ordered else None
    new = NewSlices(0, data, features, axis, apart=not is_ordered)
    evidence = ensemble.fold_in(new, fitted.noise, np.random.default_rng(fitted.seed))[1]
    return readout.predictive(evidence(), is_for_means=True).likeliest()


def _in_units(fitted: Fitted, data: Observations, k: int) -> tuple[Readout, Observations]:
    """The readout for new slices of mode k, and their `data` in the model's units."""
    readout = fitted.readout
    if not isinstance(fitted.noise, RealNoise):
        return readout, data
    if k == readout.supports.mode:
        readout = replace(readout, supports=Supports())
    data = data.with_values(readout.supports.at(data.cells[1], len(data.shape)).near(data.cells[0]))
    if k == fitted.units.mode:
        readout = replace(
            readout, scale=readout.scale.for_new(data, fitted.units.variables is None)
        )
    if data.zero_weight and readout.scale.mode is not None:  # a centre moves the zeros too
        data = data.densified()
    return readout, in_model_units(data, readout.scale, fitted.noise)[0]


def _axis(fitted: Fitted, labels: Labels, features: np.ndarray, k: int) -> Axis:
    """Where the fitted and the new entities lie. New ones that do not say follow the last."""
    old, spelled = fitted.findings.axes[k], coordinates(labels, k)
    places = old.coordinates.max() + old.step * np.arange(1, len(features) + 1)
    if old.source == "features":
        places = features[:, 0]
    elif old.source == "labels" and spelled is not None:
        places = spelled.values
        if suggests_longitude(labels.mode_names[k]):  # the fit may have cut their circle elsewhere
            places = featuring.near(places, old.coordinates.mean())
    return Axis(np.concatenate([old.coordinates, places]), old.source)


def checked_slices(
    fitted: Fitted, slices: Any, mask: Any, k: int, extras: tuple[Any, Any]
) -> tuple[Observations, Labels]:
    """Return new slices of mode k, lined up with the fitted entities of the other modes."""
    new = new_slices.lined_up(fitted.labels, fitted.shape, k, slices, mask, *extras)
    data, labels = new.data, new.labels
    if data.is_remote:
        raise ValueError("slices is a Dask dataframe: compute it, and pass its arrays to Entries")
    obstacle = limits.obstacle_to_cells("map", fitted.noise, data, False)
    if obstacle and not fitted.is_listed:
        raise ValueError(
            f"{obstacle} is more than this model's grid engine can fold in: "
            "refit with engine='entries'"
        )
    with labels.naming_cells():
        fitted.noise.check("slices", *data.cells)
        fitted.noise.check_unlisted("slices", data.n_zeros)
        check_extras(data, fitted.noise)
    return data, labels


def _features(fitted: Fitted, labels: Labels, k: int, given: Any, n_new: int) -> np.ndarray:
    """The new entities' features: those `given`, matched by name, then those among the slices."""
    given, names = matching.of_entities(labels, k, given, "features"), fitted.labels.feature_names
    table, known = labels.features.get(k, pd.DataFrame()), fitted.labels.features.get(k)
    if isinstance(given, pd.DataFrame):  # it may also hold those that the fit found by itself
        own = given.loc[:, given.columns.isin([] if known is None else known.columns)]
        columns = (Column.of(name, cells) for name, cells in own.items())
        table = table.assign(**featuring.as_table(columns)) if own.size else table
        given = given.drop(columns=own.columns)
        if k in names:
            given = matching.columns_of(given, pd.Index(names[k]), "features")
    found = featuring.found_numbers(known, n_new, table)
    array = featuring.checked_features("features", given if np.size(given) else None, n_new)
    if array.shape[1] != (width := len(fitted.scalings[k].centre) - found.shape[1]):
        raise ValueError(
            f"mode {k} was fitted with {width} feature(s) per entity, and features gives "
            f"{array.shape[1]} for the new ones"
        )
    if k in names and k in fitted.features:
        array = featuring.unwrapped(array, names[k], fitted.features[k])
    return np.hstack([array, found])
