"""From the arguments of `fit` to checked observations, options and features."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from inftucker.data import symmetry
from inftucker.data.kinds import CLASS_KINDS, Variable
from inftucker.data.observations import Observations
from inftucker.data.options import AUTO
from inftucker.detect import kinds as finding_kinds
from inftucker.io import intake
from inftucker.io.labels import features as featuring
from inftucker.io.labels.labelled import Labelled
from inftucker.io.labels.record import Labels
from inftucker.likelihoods import Gaussian, NoiseModel, RealNoise
from inftucker.training.options import Options, noise_model, resolve


class Inputs(NamedTuple):
    """What `fit` was given, checked."""

    options: Options
    noise: NoiseModel
    data: Observations
    labels: Labels
    features: Sequence[np.ndarray]


def labelled(arguments: Mapping[str, Any], data: Any, **given: Any) -> Labelled:
    """Return the `data` as the estimator's `arguments`, and those `given` to `fit`, describe."""
    is_categorical = noise_model(arguments["likelihood"]).name == "categorical"
    tensor = intake.labelled(data, shared=arguments["shared"], categorical=is_categorical, **given)
    if tensor.labels.classes is not None and not is_categorical:
        raise ValueError("the values are classes: use likelihood='categorical'")
    return tensor


def prepared(arguments: Mapping[str, Any], tensor: Labelled, features: Any) -> Inputs:
    """Check the estimator's `arguments` against the data."""
    noise = noise_model(arguments["likelihood"])
    with tensor.labels.naming_cells():
        check_extras(tensor.data, noise)
        data, labels, options = with_kinds(arguments, noise, tensor)
        options = replace(options, has_sigma=data.variances is not None, valid=labels.valid)
        if data.is_remote and options.symmetric:
            raise ValueError("symmetric needs the data here: fit without client=")
        if options.symmetric:
            data = symmetry.mirrored(data, options.shared, isinstance(noise, RealNoise))
    return Inputs(options, noise, data, *_with_features(features, labels, data.shape, options))


def check_extras(data: Observations, noise: NoiseModel) -> None:
    if data.extras and not isinstance(noise, Gaussian):
        what = "censored values need" if data.variances is None else "sigma needs"
        raise ValueError(f"{what} normal noise: use likelihood='gaussian', not {noise.name!r}")


def with_kinds(
    arguments: Mapping[str, Any], noise: NoiseModel, tensor: Labelled
) -> tuple[Observations, Labels, Options]:
    """Settle the variables' kinds, and the options, in which classes need units of their own."""
    data, labels, stated = tensor.data, tensor.labels, tensor.stated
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
    if obstacle and not stated and not labels.has_classes:
        return data, replace(labels, kinds=None), options
    data, kinds = finding_kinds.settle(data, labels, stated, options.scale)
    if kinds.has_classes and not obstacle and (cell := data.repeated_cell()):
        obstacle = f"cell {cell}, which is listed twice,"
        if not stated and not labels.has_classes:
            kinds = replace(kinds, variables=tuple(_as_number(own) for own in kinds.variables))
    if kinds.has_classes and obstacle:
        raise ValueError(
            f"{obstacle} rules out variables with classes, such as "
            f"{labels.of_mode(kinds.mode, data.shape)[kinds.are(*CLASS_KINDS).argmax()]!r}: leave "
            "out the one or the other"
        )
    origin = labels.origin
    if origin and labels.layout.is_wide and (kinds.has_classes or stated is not None):
        origin = replace(origin, gains_rows=False)
    options = replace(options, scale=kinds.mode) if kinds.has_classes else options
    return data, replace(labels, kinds=kinds, origin=origin), options


def _as_number(variable: Variable) -> Variable:
    """Repeats of two whole numbers may average to anything between them."""
    return (
        Variable("count" if min(variable.levels) >= 0 else "real") if variable.levels else variable
    )


def _with_features(
    features: Any, labels: Labels, shape: tuple[int, ...], options: Options
) -> tuple[Labels, list[np.ndarray]]:
    """Return each mode's (n, d) features: the given ones, then those found among the data.

    Shared modes have the same.
    """
    given = featuring.by_mode_number(features, labels)
    arrays = [
        featuring.checked_features(f"features[{k}]", given.get(k), n) for k, n in enumerate(shape)
    ]
    names: dict[int, Any] = {
        k: tuple(own.columns) for k, own in given.items() if isinstance(own, pd.DataFrame)
    }
    found = {}
    for k, table in labels.features.items():
        is_new = [not (own.to_numpy() == arrays[k].T).all(axis=1).any() for _, own in table.items()]
        if (table := featuring.informative(table.loc[:, is_new])).size:
            found[k] = table
    own = [arrays[k] for k in options.shared if arrays[k].size]
    if any(not np.array_equal(array, own[0]) for array in own):
        raise ValueError("shared modes are the same entities: give features for only one of them")
    for k in options.shared:
        arrays[k] = own[0] if own else arrays[k]
        for by_mode in (found, names):
            if first := [by_mode[j] for j in options.shared if j in by_mode]:
                by_mode[k] = first[0]
    for k, (rank, n) in enumerate(zip(options.ranks, shape)):
        arrays[k] = featuring.unwrapped(arrays[k], names.get(k, ()), arrays[k])
        arrays[k] = np.hstack([arrays[k], featuring.found_numbers(found.get(k), n)])
        if rank == 0 and not arrays[k].size:
            raise ValueError(
                f"rank is 0 for mode {k}, which has no features: use a rank of 1 or more"
            )
    return replace(labels, features=found, feature_names=names), arrays
