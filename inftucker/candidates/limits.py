"""What rules out holding every cell in memory: the options, the data, or the machine."""

import math
from collections.abc import Sequence
from dataclasses import replace

from inftucker.candidates.base import Task
from inftucker.data.observations import Observations
from inftucker.data.options import AUTO, Options
from inftucker.likelihoods import Gaussian, NoiseModel, RealNoise
from inftucker.ops import _memory

MIN_GRID_FILL = 0.02
MAX_FLOPS_OF_EMPTY_GRID = 2e8  # per product: up to this, a grid is quick however empty it is
_GRID_COPIES = 24  # of the tensor in the working type, at the peak of the leanest fit
_WORST = 2.5  # times that, where gaps are so closely tied that every mode keeps its blocks
_MATRIX_COPIES = 14  # of each mode's covariance matrix
_REMEDY = "use engine='entries', with inference='variational' or 'map'"


def obstacle_to_cells(
    inference: str, noise: NoiseModel, data: Observations, on_cluster: bool
) -> str | None:
    """Return why the data cannot be laid out as an array, as the subject of a sentence."""
    if on_cluster:
        return "a fit on a cluster"
    if data.zero_weight not in (0, 1):
        return "an unlisted_weight other than 1"
    if (inference == "em" or not isinstance(noise, RealNoise)) and (cell := data.repeated_cell()):
        return f"cell {cell}, which is listed twice,"
    return None


def suits_an_array(shape: Sequence[int], fill: float, options: Options) -> bool:
    """Whether to hold every cell of a tensor in memory, given the share that is listed."""
    if options.engine in ("grid", "stationary") or options.inference == "em":
        return _cell_bytes(shape) <= _memory.capacity()
    is_cheap = math.prod(shape) * sum(shape) <= MAX_FLOPS_OF_EMPTY_GRID
    return _WORST * _cell_bytes(shape) <= _memory.capacity() and (is_cheap or fill >= MIN_GRID_FILL)


def obstacle_to_array(task: Task) -> str | None:
    """Return what rules out, or speaks against, a candidate that holds every cell."""
    on_cluster = task.source is not None
    obstacle = obstacle_to_cells(task.options.inference, task.noise, task.data, on_cluster)
    if not obstacle and not suits_an_array(task.data.shape, task.fill, task.options):
        return "a tensor so large or so empty"
    return obstacle


def obstacle_to_plain(task: Task) -> str | None:
    """Return what rules out every candidate that fills an array."""
    return obstacle_to_others(task) or obstacle_to_array(task)


def obstacle_to_others(task: Task) -> str | None:
    """Return what rules out the candidates for real values, beside the engines."""
    # Least squares would follow outliers, and on the logarithms of counts it falls short.
    if not isinstance(task.noise, Gaussian):
        return f"the {task.noise.name} likelihood"
    if task.data.censored is not None:
        return "censored"
    if task.options.engine != AUTO:
        return f"engine={task.options.engine!r}"
    return process_option(task) or kernel_option(task.options)


def obstacle_to_links(task: Task) -> str | None:
    """Return an option that asks for the tensor process alone, on data that are links."""
    options = replace(task.options, shared=())
    if options.engine != AUTO:
        return f"engine={options.engine!r}"
    return process_option(replace(task, options=options)) or kernel_option(options)


def obstacle_to_grid(task: Task, shape: Sequence[int]) -> str | None:
    """The same, for one that also holds a covariance matrix for each mode of `shape`."""
    is_long = _WORST * _grid_bytes(shape, 4) > _memory.capacity()
    return obstacle_to_array(task) or ("so long a mode" if is_long else None)


def _cell_bytes(shape: Sequence[int], itemsize: int = 4) -> int:
    return _GRID_COPIES * itemsize * math.prod(shape)


def _grid_bytes(shape: Sequence[int], itemsize: int) -> int:
    return _cell_bytes(shape, itemsize) + _MATRIX_COPIES * 8 * sum(n * n for n in shape)


def require_grid(shape: tuple[int, ...], itemsize: int) -> None:
    """Refuse a grid that cannot fit in memory."""
    _memory.require(_grid_bytes(shape, itemsize), f"a grid of shape {shape}", _REMEDY)


def require_series(shape: tuple[int, ...]) -> None:
    """The same, for one whose longest mode needs no covariance matrix."""
    size = _cell_bytes(shape) + _grid_bytes(sorted(shape)[:-1], 4)
    _memory.require(size, f"a grid of shape {shape}", _REMEDY)


def require_factors(shape: tuple[int, ...], ranks: list[int], counts: Sequence[int] = (1,)) -> None:
    """Refuse latent vectors, and a core of shape `counts`, that cannot fit in memory."""
    core, factors = math.prod(counts), sum(n * (rank + 1) for n, rank in zip(shape, ranks))
    slabs = core // max(counts) * min(min(shape), 2**16)
    _memory.require(
        8 * (30 * factors + 16 * core + 2 * slabs),
        f"a model of shape {shape} with rank {ranks}"
        + f" and a core of {core:,} cells" * (core > 1),
        "lower rank or basis_size, or number the entities without gaps",
    )


def process_option(task: Task) -> str | None:
    """Return an option or a kind of data that only the tensor process can honour."""
    options = task.options
    given = {
        "sigma": options.has_sigma,
        "shared": bool(options.shared),
        f"inference={options.inference!r}": options.inference in ("map", "em"),
        "l1": options.l1 is not None,
    }
    return next((name for name, is_given in given.items() if is_given), None)


def kernel_option(options: Options) -> str | None:
    """Return an option that shapes the covariance of the tensor process, if one is given."""
    given = {
        "kernel": any(kernel != "auto" for kernel in options.kernels),
        "gamma": any(options.gammas),
        "basis_size": any(options.basis_sizes),
    }
    return next((name for name, is_given in given.items() if is_given), None)
