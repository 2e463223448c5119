"""From the arguments of `fit` and `fold_in` to checked observations."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from inftucker.data import checks, classes, symmetry
from inftucker.data.kinds import CLASS_KINDS
from inftucker.data.observations import Observations, observe
from inftucker.data.options import AUTO
from inftucker.data.tensor_data import TensorData
from inftucker.detect import kinds as finding_kinds
from inftucker.io import labels as labelling
from inftucker.io.features import by_mode_number, checked_features
from inftucker.io.labels import Labels
from inftucker.io.labels.data_arrays import is_data_array
from inftucker.likelihoods import Categorical, Gaussian, NoiseModel, RealNoise
from inftucker.model.options import Options, noise_model, resolve


class Inputs(NamedTuple):
    """What `fit` was given, checked."""

    options: Options
    noise: NoiseModel
    data: Observations
    labels: Labels
    features: Sequence[np.ndarray]


def prepared(
    arguments: Mapping[str, Any],
    tensor: Any,
    mask: Any,
    features: Any,
    mode_names: Any,
    value: Any,
    extras: tuple[Any, Any],
    client: Any,
    kinds: Any = None,
) -> Inputs:
    """Check the estimator's `arguments` and those of `fit`; `extras` are sigma and censored."""
    noise, names = noise_model(arguments["likelihood"]), None
    if are_classes := isinstance(noise, Categorical):
        tensor, names = without_text("the tensor", tensor, mask)
    sigma, censored = (
        labelling.per_cell(tensor, *pair) for pair in zip(extras, ("sigma", "censored"))
    )
    kinds = stated_kinds(tensor, kinds)
    plain, mask, labels = labelling.split(
        tensor,
        mask,
        value,
        aside=extras,
        shared=arguments["shared"],
        categorical=are_classes,
        stated=kinds or (),
    )
    with labelling.naming_cells(labels):
        data = with_extras(observe(plain, mask), sigma, censored, noise)
        labels = labelling.named(labels, len(data.shape), mode_names)
        labels = labels if names is None else replace(labels, classes=names)
        if labels.classes is not None and not are_classes:
            raise ValueError("the values are classes: use likelihood='categorical'")
        if data.is_remote and client is None:
            raise ValueError("these Entries are a Dask dataframe: pass client= to fit them")
        data, labels, options = with_kinds(arguments, noise, data, labels, kinds)
        options = replace(options, has_sigma=data.variances is not None)
        options = (
            replace(options, valid=tensor._valid) if isinstance(tensor, TensorData) else options
        )
        if data.is_remote and (data.extras or options.symmetric):
            raise ValueError(
                "sigma, censored and symmetric need the data here: fit without client="
            )
        if options.symmetric:
            data = symmetry.mirrored(data, options.shared, isinstance(noise, RealNoise))
    return Inputs(options, noise, data, labels, features_of(features, labels, data.shape, options))


def stated_kinds(tensor: Any, kinds: Any) -> dict[Any, Any] | None:
    """Return the `kinds` argument, joined to those that a file was read with."""
    if kinds is not None and not isinstance(kinds, Mapping):
        raise ValueError(f"kinds must be a dict, such as {{'smoker': 'binary'}}, not {kinds!r}")
    own = tensor.kinds if isinstance(tensor, TensorData) else None
    return None if kinds is None and own is None else {**(own or {}), **(kinds or {})}


def with_kinds(
    arguments: Mapping[str, Any],
    noise: NoiseModel,
    data: Observations,
    labels: Labels,
    stated: Mapping[Any, Any] | None,
) -> tuple[Observations, Labels, Options]:
    """Settle the variables' kinds, and the options, in which classes need units of their own."""
    options = resolve(arguments, noise, data.shape, labels)
    own = labels.kinds and labels.kinds.mode
    obstacles = {
        f"likelihood={noise.name!r}": not isinstance(noise, Gaussian),
        "inference='em'": options.inference == "em",
        f"scale={arguments['scale']!r}": options.scale is None
        or (own is not None and options.scale not in (AUTO, own)),
        "bounds": options.bounds not in (AUTO, (None, None)),
        "shared": bool(options.shared),
        "a Dask dataframe": data.is_remote,
        "sigma": data.variances is not None,
        'unlisted="zero"': bool(data.zero_weight),
    }
    obstacle = next((name for name, is_given in obstacles.items() if is_given), None)
    if labels.kinds is None and stated is None:
        return data, labels, options
    if not obstacle and (cell := data.repeated_cell()):
        obstacle = f"cell {cell}, which is listed twice,"
    if obstacle and not stated and not labels.has_classes:
        return data, replace(labels, kinds=None), options
    data, kinds = finding_kinds.settle(data, labels, stated, options.scale)
    if kinds.has_classes and obstacle:
        raise ValueError(
            f"{obstacle} rules out variables with classes, such as "
            f"{labels.of_mode(kinds.mode, data.shape)[kinds.are(*CLASS_KINDS).argmax()]!r}: leave "
            "out the one or the other"
        )
    frame = labels.frame
    if frame and labels.layout.is_wide and (kinds.has_classes or stated is not None):
        frame = replace(frame, is_own=True)
    options = replace(options, scale=kinds.mode) if kinds.has_classes else options
    return data, replace(labels, kinds=kinds, frame=frame), options


def without_text(
    name: str, tensor: Any, mask: Any, known: tuple[Any, ...] | None = None
) -> tuple[Any, tuple[Any, ...] | None]:
    """Return an array of classes as numbers, with their names if they were text, or `known`."""
    if (
        isinstance(tensor, TensorData)
        and known
        and tensor.classes
        and isinstance(tensor.data, np.ndarray)
    ):
        names = np.array([*tensor.classes, None], object)[
            np.nan_to_num(tensor.data, nan=-1).astype(int)
        ]
        return replace(tensor, data=classes.numbered(name, names, known)[0], classes=known), known
    if not classes.holds_text(tensor):
        return tensor, known
    if is_data_array(tensor):
        values, found = classes.numbered(name, tensor.values, known)
        return tensor.copy(data=values), found
    return classes.numbered(name, tensor, known, mask)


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
        if 0 < sigma.max() < 1e-150:
            raise ValueError("sigma is too small to be squared: give the data in a larger unit")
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
