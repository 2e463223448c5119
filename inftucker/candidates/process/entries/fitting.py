"""One fit by the entries engine, from its start to the learned parameters."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from inftucker.candidates.process.entries import rounds
from inftucker.candidates.process.entries.engine import EntriesEngine
from inftucker.candidates.process.entries.partition import LocalSource, Source
from inftucker.inference import adam, map, variational
from inftucker.inference.objective import Objective
from inftucker.inference.progress import Learned, Progress
from inftucker.likelihoods import NoiseModel
from inftucker.prior.modes import Mode
from inftucker.prior.parameters import Parameters


def fit(
    source: Source,
    zero_weight: float,
    noise: NoiseModel,
    modes: Sequence[Mode],
    ranks: Sequence[int],
    basis_sizes: Sequence[int | None],
    rng: np.random.Generator,
    progress: Progress,
    *,
    inference: str = "variational",
    max_iter: int | None = None,
    tol: float | None = None,
    l1: float | None = None,
    wrap: rounds.Wrap | None = None,
    is_draft: bool = False,
    earlier: Learned | None = None,
    pace: adam.Pace = adam.ON_BATCHES,
) -> tuple[Learned, list[np.ndarray]]:
    """Return what was learned, and each mode's degrees, to which `zero_weight` is added.

    `wrap` turns the objective and its start into those to learn with. A draft stops halfway
    through the cooling, and a fit that is given it as `earlier` takes only the rest.
    """
    engine, wrap = EntriesEngine(source, zero_weight, noise, modes, rng), wrap or _as_given
    start = earlier.parameters if earlier else engine.start(ranks, basis_sizes, rng)
    pace = pace.with_batches(engine.n_batches)
    pace = replace(
        pace,
        max_iter=max_iter or pace.max_iter,
        tol=pace.tol if tol is None else tol,
        settling=pace.cooling // 2,
        is_draft=is_draft,
    )
    if inference == "map":
        learned = map.by_adam(*wrap(engine, start), l1, pace, progress, earlier)
    elif isinstance(engine.source, LocalSource):
        learned = variational.learn(*wrap(engine, start), pace, rng, progress, earlier)
    else:
        learned = rounds.learn(engine, start, wrap, pace, rng, progress, earlier)
    return learned, [degrees + zero_weight for degrees in engine.degrees]


def _as_given(objective: Objective, start: Parameters) -> tuple[Objective, Parameters]:
    return objective, start
