"""The estimator's arguments: checked, given one per mode, and with "auto" decided."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from inftucker.data import checks
from inftucker.data.observations import Observations
from inftucker.engines.entries.engine import inducing_counts
from inftucker.likelihoods import BUILT_IN, Custom, Gaussian, Likelihood, NoiseModel, Probit
from inftucker.ops import _memory
from inftucker.prior.covariance import Covariance

Item = TypeVar("Item")

_GRID_COPIES = 20  # of the tensor in the working type, at the peak of a fit
_MATRIX_COPIES = 14  # of each mode's covariance matrix
_CHEAP_GRID = 2e8  # multiply-adds per product, at which a grid is quick however empty
_LEAST_FILL = 0.02
_LONGEST_GRID_MODE = 2000


@dataclass(frozen=True)
class Options:
    """Everything that a fit is told. None leaves a choice to the loop or the engine."""

    ranks: list[int]
    kernels: list[str]  # "auto" is decided by `covariances`
    gammas: list[float | None]
    basis_sizes: list[int | None]
    dof: float | None  # of the t process; None for the Gaussian process
    l1: float | None
    engine: str
    inference: str
    max_iter: int | None
    tol: float | None
    dtype: np.dtype

    def covariances(self, noise: NoiseModel, fill: float) -> list[Covariance]:
        """Return each mode's, given the share of cells listed. docs/model.md has the reasons."""
        if isinstance(noise, Probit):
            usual = ("matern32", 0.5) if self.engine == "grid" else ("rbf", 0.25)
        elif self.engine == "grid":
            usual = "matern52+linear", 0.25
        else:
            usual = "rbf" if fill < _LEAST_FILL else "rbf+linear", 0.25
        return [
            Covariance(usual[0] if kernel == "auto" else kernel, gamma or usual[1])
            for kernel, gamma in zip(self.kernels, self.gammas)
        ]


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
    given: Mapping[str, Any], noise: NoiseModel, data: Observations, on_cluster: bool
) -> Options:
    """Check the estimator's arguments against each other, the data and the machine."""
    order = len(data.shape)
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
    if inference == "em" and not isinstance(noise, Gaussian | Probit):
        raise ValueError(
            f"inference='em' supports the gaussian and probit likelihoods; for the {noise.name} "
            "one use inference='variational' or 'map'"
        )
    if inference == "variational" and l1 is not None:
        raise ValueError("l1 needs inference='map' or 'em'; 'variational' learns a Gaussian prior")
    dtype = _checked_dtype(given["dtype"])
    engine = checks.option("engine", given["engine"], ("auto", "grid", "entries"))
    engine = _choose_engine(engine, inference, noise, data, on_cluster)
    if inference == "auto":
        inference = (
            "map"
            if l1 is not None or (engine == "grid" and isinstance(noise, Probit))
            else "variational"
        )
    if dtype is None:
        needs_exact = inference == "em" or (inference == "map" and isinstance(noise, Gaussian))
        dtype = np.dtype(np.float64 if needs_exact else np.float32)
    _require_memory(engine, data, ranks, sizes, dtype)
    return Options(
        ranks=ranks,
        kernels=kernels,
        gammas=gammas,
        basis_sizes=sizes,
        dof=dof if is_t else None,
        l1=l1,
        engine=engine,
        inference=inference,
        max_iter=_optional("max_iter", checks.whole)(given["max_iter"]),
        tol=None if given["tol"] is None else checks.positive("tol", given["tol"], or_zero=True),
        dtype=dtype,
    )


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


def grid_obstacle(
    inference: str, noise: NoiseModel, data: Observations, on_cluster: bool
) -> str | None:
    """Return what rules out the grid engine, as the subject of a sentence, if anything does."""
    if on_cluster:
        return "a fit on a cluster"
    if data.zero_weight not in (0, 1):
        return "an unlisted_weight other than 1"
    if (inference == "em" or not isinstance(noise, Gaussian)) and (cell := data.repeated_cell()):
        return f"cell {cell}, which is listed twice,"
    return None


def _choose_engine(
    engine: str, inference: str, noise: NoiseModel, data: Observations, on_cluster: bool
) -> str:
    obstacle = (
        "engine='entries'"
        if engine == "entries"
        else grid_obstacle(inference, noise, data, on_cluster)
    )
    if obstacle and inference == "em":
        raise ValueError(f"{obstacle} rules out inference='em': use 'variational' or 'map'")
    if obstacle and engine == "grid":
        raise ValueError(
            f"{obstacle} rules out engine='grid' with the {noise.name} likelihood: "
            "use 'entries' or 'auto'"
        )
    if obstacle or engine == "grid" or inference == "em":
        return "entries" if obstacle else "grid"
    if max(data.shape) > _LONGEST_GRID_MODE or _grid_bytes(data.shape, 4) > _memory.capacity() / 2:
        return "entries"
    is_cheap = data.size * sum(data.shape) <= _CHEAP_GRID
    return "grid" if is_cheap or data.n_listed >= _LEAST_FILL * data.size else "entries"


def _grid_bytes(shape: tuple[int, ...], itemsize: int) -> int:
    return _GRID_COPIES * itemsize * math.prod(shape) + _MATRIX_COPIES * 8 * sum(
        n * n for n in shape
    )


def _require_memory(
    engine: str, data: Observations, ranks: list[int], sizes: list[int | None], dtype: np.dtype
) -> None:
    if engine == "grid":
        remedy = "use engine='entries', with inference='variational' or 'map'"
        _memory.require(
            _grid_bytes(data.shape, dtype.itemsize), f"a grid of shape {data.shape}", remedy
        )
    counts = inducing_counts(data.shape, sizes) if engine == "entries" else [1]
    core, factors = math.prod(counts), sum(n * (rank + 1) for n, rank in zip(data.shape, ranks))
    slabs = core // max(counts) * min(min(data.shape), 2**16)
    _memory.require(
        8 * (30 * factors + 16 * core + 2 * slabs),
        f"a model of shape {data.shape} with rank {ranks} and a core of {core:,} cells",
        "lower rank or basis_size, or number the entities without gaps",
    )
