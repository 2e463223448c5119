"""From the arguments of `fit` and `fold_in` to checked observations."""

from dataclasses import replace
from typing import Any

import numpy as np

from inftucker.data import checks
from inftucker.data.features import by_mode_number, checked_features
from inftucker.data.labels import Labels
from inftucker.data.observations import Observations
from inftucker.likelihoods import Gaussian, NoiseModel
from inftucker.model.options import Options


def with_extras(
    data: Observations, sigma: np.ndarray | None, censored: np.ndarray | None, noise: NoiseModel
) -> Observations:
    """Return `data` with known errors and censoring, both aligned with its values."""
    if sigma is None and censored is None:
        return data
    values, indices = data.cells
    known = ~np.isnan(values)
    if sigma is not None:
        sigma = np.where(known, sigma.reshape(values.shape), 0)
        if (bad := ~((sigma >= 0) & (sigma < 1e150))).any():
            raise ValueError(
                f"sigma is {sigma[bad][0]} at cell {checks.cell_name(bad, indices)}, which has a "
                "value: give each one a finite error, 0 or more"
            )
        data = replace(data, variances=np.square(sigma))
    if censored is not None:
        censored = np.where(known, censored.reshape(values.shape), 0)
        if (bad := ~np.isin(censored, (-1, 0, 1))).any():
            raise ValueError(
                f"censored is {censored[bad][0]} at cell {checks.cell_name(bad, indices)}: use -1 "
                "for at most the value, 1 for at least the value, and 0 for a measured one"
            )
        data = replace(data, censored=censored.astype(np.int8) if censored.any() else None)
    if data.extras and not isinstance(noise, Gaussian):
        raise ValueError(
            f"{'censored values need' if sigma is None else 'sigma needs'} normal noise: use "
            f"likelihood='gaussian', not {noise.name!r}"
        )
    return data


def features_of(
    features: Any, labels: Labels, shape: tuple[int, ...], options: Options
) -> list[np.ndarray]:
    """Return each mode's (n, d) features. Shared modes have the same."""
    given = by_mode_number(features, labels)
    arrays = [checked_features(f"features[{k}]", given.get(k), n) for k, n in enumerate(shape)]
    own = [arrays[k] for k in options.shared if arrays[k].size]
    if any(not np.array_equal(array, own[0]) for array in own):
        raise ValueError("shared modes are the same entities: give features for only one of them")
    for k in options.shared if own else ():
        arrays[k] = own[0]
    for k, (rank, array) in enumerate(zip(options.ranks, arrays)):
        if rank == 0 and array.shape[1] == 0:
            raise ValueError(
                f"rank is 0 for mode {k}, which has no features: use a rank of 1 or more"
            )
    return arrays
