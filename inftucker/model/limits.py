"""What rules an engine out: the options, the data, or the machine's memory."""

import math
from collections.abc import Sequence

from inftucker.candidates.base import Settings
from inftucker.candidates.process.entries.engine import inducing_counts
from inftucker.data.observations import Observations
from inftucker.likelihoods import Categorical, Gaussian, NoiseModel, NullCategory, RealNoise
from inftucker.model.options import AUTO, Options
from inftucker.ops import _memory

TOO_FEW = "{:,} observed cells are too few to set some aside and tell how good the fit is"
WEAKER = (
    "one mode is too long for the grid, and {} rules out the stationary engine, so the fit uses "
    "the entries engine, which is weaker on long modes"
)
_GRID_COPIES = 24  # of the tensor in the working type, at the peak of the leanest fit
_WORST = 2.5  # times that, where gaps are so closely tied that every mode keeps its blocks
_MATRIX_COPIES = 14  # of each mode's covariance matrix
_REMEDY = "use engine='entries', with inference='variational' or 'map'"


def grid_obstacle(
    inference: str, noise: NoiseModel, data: Observations, on_cluster: bool
) -> str | None:
    """Return what rules out holding the data on a grid, as the subject of a sentence."""
    if on_cluster:
        return "a fit on a cluster"
    if data.zero_weight not in (0, 1):
        return "an unlisted_weight other than 1"
    if (inference == "em" or not isinstance(noise, RealNoise)) and (cell := data.repeated_cell()):
        return f"cell {cell}, which is listed twice,"
    return None


def stationary_obstacle(options: Options, noise: NoiseModel, data: Observations) -> str | None:
    """The same, for what the stationary engine needs besides."""
    if not isinstance(noise, Gaussian):
        return f"the {noise.name} likelihood"
    if data.variances is not None:
        return "sigma"
    if options.shared:
        return "shared"
    if options.inference in ("map", "em") or options.l1 is not None:
        return "l1" if options.inference == AUTO else f"inference={options.inference!r}"
    return None


def forced_engine(
    options: Options, noise: NoiseModel, data: Observations, on_cluster: bool
) -> str | None:
    """Return the one engine that the options and the data leave, if there is no choice."""
    engine, inference = options.engine, options.inference
    obstacle = (
        "engine='entries'"
        if engine == "entries"
        else grid_obstacle(inference, noise, data, on_cluster)
    )
    if inference == "em" and (obstacle or data.extras):
        obstacle = obstacle or ("sigma" if data.censored is None else "censored")
        raise ValueError(f"{obstacle} rules out inference='em': use 'variational' or 'map'")
    if isinstance(noise, Categorical | NullCategory):
        why = (
            "all classes of a cell at once"
            if isinstance(noise, Categorical)
            else "every unlabelled cell"
        )
        if obstacle or engine == "stationary":
            raise ValueError(
                f"{obstacle or 'the stationary engine'} rules out the {noise.name} likelihood, "
                f"which needs {why} on a grid"
            )
        return "classes" if isinstance(noise, Categorical) else "grid"
    if engine == "stationary":
        obstacle = obstacle or stationary_obstacle(options, noise, data)
    if obstacle and engine in ("grid", "stationary"):
        raise ValueError(
            f"{obstacle} rules out engine={engine!r}"
            + (f" with the {noise.name} likelihood" if engine == "grid" else "")
            + f": use {'entries' if engine == 'grid' else 'grid'!r} or 'auto'"
        )
    if obstacle or engine != AUTO:
        return "entries" if obstacle else engine
    return "grid" if inference == "em" else None


def _cell_bytes(shape: Sequence[int], itemsize: int = 4) -> int:
    return _GRID_COPIES * itemsize * math.prod(shape)


def _grid_bytes(shape: Sequence[int], itemsize: int) -> int:
    return _cell_bytes(shape, itemsize) + _MATRIX_COPIES * 8 * sum(n * n for n in shape)


def holds_cells(shape: Sequence[int], surely: bool) -> bool:
    """Whether memory can hold the working copies of every cell, or `surely` does."""
    return (_WORST if surely else 1) * _cell_bytes(shape) <= _memory.capacity()


def holds_grid(shape: Sequence[int], itemsize: int) -> bool:
    """Whether memory surely holds them and the modes' covariance matrices."""
    return _WORST * _grid_bytes(shape, itemsize) <= _memory.capacity()


def require_cells(shape: tuple[int, ...]) -> None:
    """Refuse a tensor whose cells do not fit in memory."""
    _memory.require(_cell_bytes(shape), f"a grid of shape {shape}", _REMEDY)


def require_memory(engine: str, shape: tuple[int, ...], settings: Settings) -> None:
    """Refuse a fit that cannot fit in memory."""
    if engine in ("grid", "classes"):
        _memory.require(
            _grid_bytes(shape, settings.dtype.itemsize), f"a grid of shape {shape}", _REMEDY
        )
    if engine == "stationary":
        short = sorted(shape)[:-1]
        _memory.require(
            _cell_bytes(shape) + _grid_bytes(short, 4), f"a grid of shape {shape}", _REMEDY
        )
    if engine == "entries":
        require_factors(shape, settings.ranks, inducing_counts(shape, settings.basis_sizes))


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
