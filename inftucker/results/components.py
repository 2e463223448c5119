"""The arguments of `InfTucker.components`, and its result under the user's labels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from inftucker.analysis.components import doubts, samples
from inftucker.analysis.components.cp import norms
from inftucker.analysis.components.decomposition import Decomposition
from inftucker.analysis.components.result import Components, Scores, labelled
from inftucker.analysis.components.source import MAX_CELLS, Source
from inftucker.data import checks
from inftucker.ensemble.fitted import Fitted
from inftucker.io.labels import matching
from inftucker.io.labels.record import Labels
from inftucker.io.messages import listing
from inftucker.io.tables.spellings import as_text
from inftucker.results.fold_in import checked_slices


def decompose(
    blocks: Mapping[str, tuple[Fitted, int, np.ndarray]],
    rank: Any = "auto",
    nonnegative: Any = "auto",
    level: float = 0.9,
    exclude: Any = None,
    most_cells: int = MAX_CELLS,
) -> dict[str, Components]:
    """Each of the `blocks` is a fit, its mode of samples, and its sample in each shared row."""
    is_auto = isinstance(rank, str) and rank == "auto"
    if not is_auto and isinstance(rank, str):
        raise ValueError(f"rank must be 'auto' or a whole number, not {rank!r}")
    if not isinstance(nonnegative, bool | np.bool_) and nonnegative != "auto":
        raise ValueError(f"nonnegative must be True, False or 'auto', not {nonnegative!r}")
    level, (first, k, _) = checks.level(level), next(iter(blocks.values()))
    names = first.labels.of_mode(k, first.shape)
    if isinstance(exclude, pd.Series) and exclude.dtype == bool:
        exclude = matching.of_entities(first.labels, k, exclude, "exclude")
    kept = np.delete(np.arange(len(names)), _positions(exclude, names))
    if not len(kept):
        raise ValueError("exclude lists every sample: keep some")
    sources = [Source(*own, most_cells // len(blocks)) for own in blocks.values()]
    wanted = None if is_auto else checks.whole("rank", rank)
    rng, floor = (
        np.random.default_rng(first.seed),
        None if nonnegative == "auto" else bool(nonnegative),
    )
    found = Decomposition.of(sources, wanted, floor, kept, rng)

    benders = [names[i] for i in found.inner[samples.benders(found.problem, found.core)]]
    found.problem.follow(found.core)
    form = doubts.about_form(found)
    warnings = [form] * bool(form) + doubts.about_components(found)
    if benders:
        warnings.append(
            f"the components bend towards the sample{'s' * (len(benders) > 1)} "
            f"{listing(map(repr, benders))}, and are others without them. Check those samples, and "
            f"leave out any that is faulty with exclude= (--exclude)"
        )
    projector, leverage, results = _Projector(found, list(blocks), level), found.leverage(), {}
    for b, (name, source) in enumerate(zip(blocks, sources)):
        labels, mode = source.fitted.labels, source.modes[0]
        weights, bands = found.of_block(b, level)
        factors, lower, upper = (
            [labelled(labels, j, own[side]) for j, own in enumerate(bands)] for side in range(3)
        )
        results[name] = Components(
            *(weights, found.explained(b), factors, lower, upper),
            *(level, found.problem.nonnegative, not form, found.evidence, mode),
            leverage=labelled(labels, mode, leverage[np.argsort(source.places)]),
            residuals=labelled(labels, mode, found.misfits(b)),
            influential=benders,
            warnings=warnings,
            _labels=labels,
            _coordinates=[source.fitted.coordinates(j) for j in range(len(bands))],
            _project=replace(projector, default=name).project,
        )
    return results


def _positions(exclude: Any, names: Sequence[Any]) -> list[int]:
    """Samples go by their labels or, where they have none, by their positions."""
    if exclude is None:
        return []
    items = np.atleast_1d(np.asarray(exclude, object)).tolist()
    if len(items) == len(names) and all(isinstance(item, bool) for item in items):
        return np.flatnonzero(items).tolist()
    place = {as_text(name): i for i, name in enumerate(names)}
    for item in items:
        if as_text(item) not in place:
            raise ValueError(
                f"exclude lists {item!r}, which is no sample: they are "
                + listing(map(repr, names), 8)
            )
    return [place[as_text(item)] for item in items]


@dataclass(frozen=True)
class _Projector:
    """Scores new samples. Slices that come without a block's name are of the `default` one."""

    found: Decomposition
    names: list[str]
    level: float
    default: str = ""

    @cached_property
    def _scorer(self) -> samples.Scorer:
        return self.found.scorer()

    def project(self, slices: Any) -> Scores:
        is_dataset = hasattr(slices, "data_vars")
        blocks = (
            dict(slices) if is_dataset or isinstance(slices, Mapping) else {self.default: slices}
        )
        if not blocks or not set(blocks) <= set(self.names):
            raise ValueError(f"the new blocks are {list(blocks)}, and the model's {self.names}")
        parts = {name: self._cells(name, own) for name, own in blocks.items()}
        labels, mode, order = self._samples(parts)
        cells = np.hstack(
            [
                order[name]
                if name in order
                else np.full((len(next(iter(order.values()))), t[0].size), np.nan)
                for name, t in zip(self.names, self.found.problem.tensors)
            ]
        )
        counts = np.count_nonzero(~np.isnan(cells), axis=1)
        if not counts.all():
            name = labels.of_mode(mode, [len(cells)] * (mode + 1))[counts.argmin()]
            raise ValueError(f"the new sample {name!r} has no value to be scored by: leave it out")
        scores, spreads, squares = map(np.array, zip(*map(self._scorer.score, cells)))
        size = norms(self.found.cp.scores) + 1e-300
        bands = self.found.banded(scores / size, spreads / size, self.level)
        unit = self.found.sources[self.names.index(next(iter(parts)))].common_unit
        results = *bands, np.sqrt(squares / counts) * unit
        return Scores(*(labelled(labels, mode, own) for own in results))

    def _cells(self, name: str, slices: Any) -> tuple[Labels, int, np.ndarray]:
        source = self.found.sources[self.names.index(name)]
        data, labels = checked_slices(source.fitted, slices, None, source.modes[0], (None, None))
        rows = [np.arange(data.shape[source.modes[0]]), *source.rows[1:]]
        block = source.laid_out(
            data.block([rows[k] for k in np.argsort(source.modes)]).on_grid(), rows
        )
        return labels, source.modes[0], block.reshape(len(block), -1)

    def _samples(
        self, parts: Mapping[str, tuple[Labels, int, np.ndarray]]
    ) -> tuple[Labels, int, dict[str, np.ndarray]]:
        """The first block's labels, and every block's rows in their order."""
        (labels, mode, first), found = next(iter(parts.values())), {}
        wanted = [*map(as_text, labels.of_mode(mode, [len(first)] * (mode + 1)))]
        for name, (own, k, cells) in parts.items():
            is_labelled = own.entities[k] is not None and labels.entities[mode] is not None
            given = [*map(as_text, own.of_mode(k, ()))] if is_labelled else wanted
            if len(cells) != len(first) or set(given) != set(wanted):
                raise ValueError(
                    f"block {name!r} has other new samples than the first: give each block the "
                    "same, with NaN where a sample lacks it"
                )
            found[name] = cells if given == wanted else cells[[*map(given.index, wanted)]]
        return labels, mode, found
