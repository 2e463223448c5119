"""The one labelled form, which every array, table and file takes on its way to a fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from inftucker.data import checks
from inftucker.data.entries import Entries
from inftucker.data.kinds import Variable
from inftucker.data.observations import Observations
from inftucker.io.labels import matching
from inftucker.io.labels.record import Labels


@dataclass(frozen=True)
class Labelled:
    """`stated` are the kinds that the user has stated."""

    data: Observations
    labels: Labels
    stated: Mapping[Any, Any] | None = None

    def index(self, mode: int) -> pd.Index:
        return self.labels.index(mode, self.data.shape[mode])

    def with_extras(self, sigma: np.ndarray | None, censored: np.ndarray | None) -> Self:
        """Return the data with known errors and censoring, both of the shape of their values."""
        if sigma is None and censored is None:
            return self
        data, (values, indices) = self.data, self.data.cells
        if sigma is not None:
            sigma = np.where(np.isnan(values), 0, sigma.reshape(values.shape))
            if (bad := ~((sigma >= 0) & (sigma < 1e150))).any():
                raise ValueError(
                    f"sigma is {sigma[bad][0]} at cell {checks.cell_name(bad, indices)}, which has "
                    "a value: give each one a finite error, 0 or more"
                )
            if 0 < sigma.max() < 1e-150:
                raise ValueError("sigma is too small to be squared: give the data in a larger unit")
            data = replace(data, variances=np.square(sigma))
        if censored is not None:
            censored = np.where(np.isnan(values), 0, censored.reshape(values.shape))
            if (bad := ~np.isin(censored, (-1, 0, 1))).any():
                raise ValueError(
                    f"censored is {censored[bad][0]} at cell {checks.cell_name(bad, indices)}: use "
                    "-1 for at most the value, 1 for at least the value, and 0 for a measured one"
                )
            data = replace(data, censored=censored.astype(np.int8) if censored.any() else None)
        return replace(self, data=data)

    def moved(self, mode: int, places: np.ndarray, index: pd.Index) -> Self:
        """Return the data with entity i of a mode at ``places[i]`` of `index`, and empty others."""
        labels, origin, n = self.labels.with_index(mode, index), self.labels.origin, len(index)
        source = np.full(n, -1)
        source[places] = np.arange(len(places))
        changes: dict[str, Any] = {}
        if origin is not None and mode < origin.rows.shape[1]:
            rows = origin.rows.copy()
            rows[:, mode] = np.append(places, -1)[rows[:, mode]]
            changes["origin"] = replace(origin, rows=rows)
        elif origin is not None:
            changes["origin"] = replace(origin, entities=places[origin.entities])
        if mode in labels.features:
            own = labels.features[mode].reindex(source).reset_index(drop=True)
            changes["features"] = {**labels.features, mode: own}
        if mode in labels.appearance:
            ranks = np.where(source < 0, n + np.arange(n), labels.appearance[mode][source])
            changes["appearance"] = {**labels.appearance, mode: np.argsort(np.argsort(ranks))}
        if labels.coords is not None:
            dim = labels.mode_names[mode]
            own = labels.coords.drop_vars(dim, errors="ignore").assign_coords({dim: places})
            changes["coords"] = own.reindex({dim: range(n)}).assign_coords({dim: index.rename(dim)})
            if dim in labels.coords.coords:
                changes["coords"][dim].attrs = labels.coords[dim].attrs
        if labels.kinds is not None and labels.kinds.mode == mode:
            variables = (labels.kinds.variables[i] if i >= 0 else None for i in source)
            plain = Variable("real")
            changes["kinds"] = replace(labels.kinds, variables=tuple(v or plain for v in variables))
        data = _moved(self.data, mode, places, n)
        return replace(self, data=data, labels=replace(labels, **changes))

    def shared(self, modes: Sequence[int], is_sorted: bool = False) -> Self:
        """Return the data with one set of entities for some modes, which starts as the first's."""
        indexes = [self.index(k) for k in modes]
        if all(index.equals(indexes[0]) for index in indexes):
            return self
        has_labels = any(self.labels.entities[k] is not None for k in modes)
        if not has_labels and self.data.entries is None:
            raise ValueError(
                f"the shared modes have {' and '.join(f'{len(own):,}' for own in indexes)} "
                "entities, and no labels to line them up by"
            )
        whole, tensor = indexes[0], self
        for index in indexes[1:]:
            whole = whole.append(index[matching.look_up(whole, index) < 0])
        if is_sorted and whole.inferred_type not in ("mixed", "mixed-integer"):
            whole = whole.sort_values()
        for k, index in zip(modes, indexes):
            tensor = tensor.moved(k, matching.look_up(whole, index), whole)
            if not has_labels:
                tensor = replace(tensor, labels=tensor.labels.with_index(k, None))
        return tensor


def _moved(data: Observations, mode: int, places: np.ndarray, length: int) -> Observations:
    shape = (*data.shape[:mode], length, *data.shape[mode + 1 :])
    if (entries := data.entries) is not None:
        indices = entries.indices.copy()
        indices[:, mode] = places[indices[:, mode]]
        unlisted: Any = {"unlisted": entries.unlisted, "unlisted_weight": entries.unlisted_weight}
        return replace(
            data, shape=shape, entries=Entries(indices, entries.values, shape, **unlisted)
        )

    def placed(array: np.ndarray, fill: float) -> np.ndarray:
        whole = np.full(shape, fill, array.dtype)
        np.moveaxis(whole, mode, 0)[places] = np.moveaxis(array, mode, 0)
        return whole

    return data.rearranged(placed)
