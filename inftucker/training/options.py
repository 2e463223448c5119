"""The estimator's arguments, checked and given one per mode."""

import math
import numbers
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from inftucker.data import checks
from inftucker.data.options import AUTO, Auto, Bounds, Options
from inftucker.io.labels.record import Labels
from inftucker.likelihoods import (
    BUILT_IN,
    Custom,
    Gaussian,
    Likelihood,
    NoiseModel,
    Probit,
    RealNoise,
)
from inftucker.prior.covariance import Covariance

Item = TypeVar("Item")


def noise_model(likelihood: Any) -> NoiseModel:
    """Return a fresh noise model for the `likelihood` argument."""
    if isinstance(likelihood, Likelihood):
        return Custom(likelihood)
    if isinstance(likelihood, type) and issubclass(likelihood, Likelihood):
        raise ValueError(f"likelihood is a class: pass an instance, {likelihood.__name__}()")
    return BUILT_IN[checks.option("likelihood", likelihood, BUILT_IN)]()


def generator(random_state: Any) -> np.random.Generator:
    """Return a generator for the `random_state` argument, leaving NumPy's global one alone."""
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31)
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"random_state must be None, an integer from 0 up or a numpy Generator, "
            f"not {random_state!r}"
        ) from error


def resolve(
    given: Mapping[str, Any], noise: NoiseModel, shape: tuple[int, ...], labels: Labels
) -> Options:
    """Check the estimator's arguments against each other and the tensor's modes."""
    order = len(shape)
    ranks = _per_mode("rank", given["rank"], order, lambda r: checks.whole("rank", r, 0))
    gammas = _per_mode("gamma", given["gamma"], order, _optional("gamma", _checked_gamma))
    kernels = _per_mode("kernel", given["kernel"], order, _checked_kernel)
    sizes = _per_mode(
        "basis_size", given["basis_size"], order, _optional("basis_size", checks.whole)
    )
    is_t = checks.option("process", given["process"], ("gaussian", "t")) == "t"
    dof = checks.positive("dof", given["dof"])
    if dof <= 2:
        raise ValueError(f"dof={given['dof']!r} gives the t process no variance: use more than 2")
    l1 = None if given["l1"] is None else checks.positive("l1", given["l1"], or_zero=True)
    inference = checks.option("inference", given["inference"], ("auto", "variational", "map", "em"))
    if inference == "em" and type(noise) not in (Gaussian, Probit):
        raise ValueError(
            f"inference='em' supports the gaussian and probit likelihoods; for the {noise.name} "
            "one use inference='variational' or 'map'"
        )
    if inference == "variational" and l1 is not None:
        raise ValueError("l1 needs inference='map' or 'em'; 'variational' learns a Gaussian prior")
    scale, warp, bounds = given["scale"], given["warp"], _checked_bounds(given["bounds"])
    if scale is not None and not _is_auto(scale):
        scale = labels.mode_number(scale, "scale")
    if warp is not None:
        checks.option("warp", warp, (AUTO, "sqrt", "log"))
    for name, value in (("scale", scale), ("warp", warp), ("bounds", bounds)):
        if value not in (AUTO, None, (None, None)) and not isinstance(noise, RealNoise):
            raise ValueError(
                f"{name}={given[name]!r} is for real values: leave it out with the {noise.name} "
                "likelihood, or use 'gaussian' or 'student_t'"
            )
    shared = _checked_shared(given, labels, shape, ranks, inference)
    if scale in shared:
        raise ValueError(
            f"mode {scale} is shared, so it cannot have units of its own: use scale=None"
        )
    ordered = AUTO if _is_auto(given["ordered"]) else _modes("ordered", given["ordered"], labels)
    if ordered != AUTO and set(ordered) & set(shared):  # the same entities have the same order
        ordered = tuple(sorted({*ordered, *shared}))
    options = Options(
        ranks=ranks,
        kernels=kernels,
        gammas=gammas,
        basis_sizes=sizes,
        dof=dof if is_t else None,
        l1=l1,
        engine=checks.option("engine", given["engine"], (AUTO, "grid", "entries", "stationary")),
        inference=inference,
        max_iter=_optional("max_iter", checks.whole)(given["max_iter"]),
        tol=None if given["tol"] is None else checks.positive("tol", given["tol"], or_zero=True),
        dtype=_checked_dtype(given["dtype"]),
        scale=scale,
        warp=warp,
        bounds=bounds,
        validation=_checked_validation(given["validation"]),
        ordered=ordered,
        shared=shared,
        symmetric=bool(given["symmetric"]),
    )
    if inference != "em":
        return options
    # "em" is the paper's model, unless told otherwise.
    off: dict[str, Any] = {"scale": None, "warp": None, "bounds": (None, None), "ordered": ()}
    off |= {"validation": 0.0}
    return replace(options, **{k: v for k, v in off.items() if getattr(options, k) == AUTO})


def _is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == AUTO


def _modes(name: str, value: Any, labels: Labels) -> tuple[int, ...]:
    """None, one mode or a list of them, as numbers."""
    is_list = isinstance(value, list | tuple | set | range) or np.ndim(value) == 1
    items = [] if value is None else list(value) if is_list else [value]
    modes = tuple(labels.mode_number(item, f"{name}'s mode") for item in items)
    if len(set(modes)) < len(modes):
        raise ValueError(f"{name}={value!r} names a mode twice")
    return modes


def _checked_shared(
    given: Mapping[str, Any],
    labels: Labels,
    shape: tuple[int, ...],
    ranks: list[int],
    inference: str,
) -> tuple[int, ...]:
    shared = _modes("shared", given["shared"], labels)
    if not isinstance(given["symmetric"], bool | np.bool_):
        raise ValueError(f"symmetric must be True or False, not {given['symmetric']!r}")
    if given["symmetric"] and len(shared) != 2:
        raise ValueError("symmetric=True needs the two modes that it mirrors, as in shared=(0, 1)")
    if len(shared) == 1:
        raise ValueError(f"shared={given['shared']!r} needs two modes or more, such as (0, 1)")
    if shared and inference == "em":
        raise ValueError("inference='em' learns each mode by itself, so it cannot take shared")
    for k in shared[1:]:
        if shape[k] != shape[shared[0]] or ranks[k] != ranks[shared[0]]:
            raise ValueError(
                f"shared modes are the same entities, but modes {shared[0]} and {k} have lengths "
                f"{shape[shared[0]]} and {shape[k]}, and ranks {ranks[shared[0]]} and {ranks[k]}"
            )
        own, first = labels.entities[k], labels.entities[shared[0]]
        if own is not None and first is not None and not np.array_equal(own, first):
            raise ValueError(
                f"shared modes {shared[0]} and {k} differ in their labels, or in their order: "
                "give both the same"
            )
    return shared


def _checked_bounds(bounds: Any) -> Bounds | Auto:
    if bounds is None or _is_auto(bounds):
        return (None, None) if bounds is None else AUTO
    is_pair = isinstance(bounds, list | tuple | np.ndarray) and np.shape(
        np.array(bounds, object)
    ) == (2,)
    if is_pair and all(end is None or isinstance(end, numbers.Real) for end in bounds):
        low, high = (
            float(far if end is None else end) for end, far in zip(bounds, (-np.inf, np.inf))
        )
        if low < high:
            return low if math.isfinite(low) else None, high if math.isfinite(high) else None
    raise ValueError(
        f"bounds must be 'auto', None, or (low, high) with low below high and None for an open "
        f"end, not {bounds!r}"
    )


def _checked_validation(share: Any) -> float | Auto:
    if _is_auto(share):
        return AUTO
    if share is None or share is False:
        return 0.0
    if not isinstance(share, numbers.Real) or not 0 <= float(share) <= 0.5:
        raise ValueError(
            f"validation must be 'auto', or the share of cells to set aside, from 0 to 0.5, "
            f"not {share!r}"
        )
    return float(share)


def _checked_kernel(kernel: Any) -> str:
    return kernel if kernel == "auto" else Covariance(kernel, 1.0).name


def _checked_gamma(name: str, value: Any) -> float:
    if not 1e-8 <= checks.positive(name, value) <= 1e8:
        raise ValueError(f"gamma must lie between 1e-8 and 1e8, not {value!r}")
    return float(value)


def _optional(name: str, check: Callable[[str, Any], Item]) -> Callable[[Any], Item | None]:
    return lambda value: None if value is None else check(name, value)


def _per_mode(name: str, value: Any, order: int, check: Callable[[Any], Item]) -> list[Item]:
    is_list = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim == 1)
    if is_list and len(value) != order:
        raise ValueError(
            f"{name} has {len(value)} items for {order} modes: give one, or one per mode"
        )
    return [check(item) for item in (value if is_list else [value] * order)]


def _checked_dtype(dtype: Any) -> np.dtype | None:
    if dtype is None:
        return None
    with suppress(TypeError, ValueError):
        if np.dtype(dtype) in (np.float32, np.float64):
            return np.dtype(dtype)
    raise ValueError(f"dtype={dtype!r} is unknown: use None, 'float32' or 'float64'")
