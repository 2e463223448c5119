"""What a fit leaves behind, and the predictions that follow from it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from inftucker.candidates.base import EnginePosterior
from inftucker.data import replicates
from inftucker.data.observations import Observations
from inftucker.detect.findings import Findings
from inftucker.detect.units import Units
from inftucker.ensemble import totals
from inftucker.ensemble.census import picked
from inftucker.ensemble.members import Ensemble
from inftucker.ensemble.readout import Readout
from inftucker.ensemble.totals import Tie
from inftucker.ensemble.validation import Validation
from inftucker.io.labels.features import Scaling
from inftucker.io.labels.record import Labels
from inftucker.likelihoods import NoiseModel
from inftucker.likelihoods.mixed import MixedPredictive
from inftucker.likelihoods.predictive import Predictive, ScaledPredictive
from inftucker.ops import _memory
from inftucker.ops._threads import drawing_each, side_by_side

_RESULT_COPIES = 10  # float64 arrays that a whole-grid prediction can hold at once
_COPIES_PER_MEMBER = 4
_N_PILOT_DRAWS, _PILOT_CELLS, _ENOUGH_GAPS = 8, 400_000, 20_000  # to measure correlations on
_VALUES_AT_ONCE = 2**18  # of some draws, that are brought to the user's units
MAX_CELLS_AT_ONCE, _BLOCK = 2**21, 2**16  # a larger grid is predicted in blocks


def require_grid(shape: tuple[int, ...], remedy: str, copies: int = 0) -> None:
    """Refuse a result for every cell of `shape` if it cannot fit in memory."""
    size = math.prod(shape)
    _memory.require(
        8 * size * (_RESULT_COPIES + copies), f"the whole grid {shape}, of {size:,} cells,", remedy
    )


def _n_pilots(n_gaps: int) -> int:
    return min(max(_PILOT_CELLS // max(n_gaps, 1), 2), _N_PILOT_DRAWS)


@dataclass(frozen=True)
class Fitted:
    """A fit builds this whole before the estimator takes it, so a failed fit changes nothing."""

    ensemble: Ensemble
    readout: Readout
    findings: Findings
    scalings: list[Scaling]  # of the features
    labels: Labels
    data: Observations | None  # None if they stayed on a cluster
    inference: str
    kernels: tuple[str, ...]
    history: np.ndarray
    converged: bool
    seed: int  # for random choices after the fit
    validation: Validation | None = None
    ties: Sequence[Tie] = ()
    notes: dict[str, str] = field(default_factory=dict)  # sentences for the summary, by topic
    warnings: tuple[str, ...] = ()
    features: Mapping[int, np.ndarray] = field(default_factory=dict)  # as they were given
    left_out: np.ndarray = field(default_factory=lambda: np.zeros(0, int))  # among data's values

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    @property
    def engine(self) -> EnginePosterior:
        return self.ensemble.engine

    @property
    def engine_name(self) -> str:
        """The public name of the engine whose factors are shown."""
        name = self.ensemble.members[0].name
        return name if name in ("entries", "stationary") else "grid"

    @property
    def is_listed(self) -> bool:
        """Whether it can predict some cells without holding them all."""
        others = (own.posterior.kind for own in self.ensemble.members[1:])
        return self.engine_name == "entries" and all(kind == "ratings" for kind in others)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.engine.shape

    @property
    def noise(self) -> NoiseModel:
        return self.readout.noise

    @property
    def units(self) -> Units:
        return self.findings.units

    def coordinates(self, mode: int) -> np.ndarray | None:
        """Return where a mode's entities lie along its order, if it has one."""
        return self.findings.axes[mode].coordinates if mode in self.findings.axes else None

    def predictive(self, cells: np.ndarray | None, is_for_means: bool = False) -> Predictive:
        """Return the distribution of new observations at (n, K) `cells`, or on the whole grid.

        One that `is_for_means` is quicker to make, and good only for its expectation.
        """
        if cells is None:
            copies = _COPIES_PER_MEMBER * (len(self.ensemble.members) - 1)
            require_grid(self.shape, "pass the indices of the cells you need", copies)
        return self.readout.predictive(self.ensemble.evidence(cells), is_for_means)

    def read(
        self,
        cells: np.ndarray | None,
        reader: Callable[[Predictive], Sequence[np.ndarray]],
        is_for_means: bool = False,
    ) -> Sequence[np.ndarray]:
        """Return the arrays, of a value per cell, that a `reader` makes of the `predictive`."""
        size = math.prod(self.shape)
        if cells is not None or size <= MAX_CELLS_AT_ONCE or self.engine_name == "entries":
            return reader(self.predictive(cells, is_for_means))
        require_grid(self.shape, "pass the indices of the cells you need", -_RESULT_COPIES // 2)

        def block(first: int) -> Sequence[np.ndarray]:
            places = np.arange(first, min(first + _BLOCK, size))
            own = np.array(np.unravel_index(places, self.shape)).T
            return reader(self.predictive(own, is_for_means))

        results = [np.resize(own, size) for own in block(0)]

        def write(first: int) -> None:
            for result, own in zip(results, block(first)):
                result[first : first + _BLOCK] = own

        side_by_side(write, range(_BLOCK, size, _BLOCK), _BLOCK)
        return [result.reshape(self.shape) for result in results]

    def sample(
        self, n: int, cells: np.ndarray | None, rng: np.random.Generator, noise: bool
    ) -> np.ndarray:
        """Return `n` joint draws of E[y | latent] or, with `noise`, of new observations."""
        if cells is None:
            require_grid(self.shape, "pass the indices of the cells you need, or draw fewer", 4 * n)
        else:
            _memory.require(
                32 * n * len(cells), f"{n:,} draws of {len(cells):,} cells", "draw fewer"
            )
        predictive, latent = self.sample_latent(n, cells, rng)
        if not isinstance(predictive, ScaledPredictive):
            return predictive.observe(latent, rng if noise else None)
        tie = self._tying(predictive, latent, cells, noise, rng)

        def finish(rows: range, rng: np.random.Generator) -> None:
            part = latent[rows.start : rows.stop]
            errors = predictive.errors(part, rng if noise else None)
            if tie:
                for error, number in zip(errors, rows):
                    tie(error, number, rng)
            part[:] = predictive.with_errors(errors, noise)

        step = _VALUES_AT_ONCE // max(predictive.mean.size, 1) + 1
        parts = (range(n)[first : first + step] for first in range(0, n, step))
        drawing_each(finish, parts, step * predictive.mean.size, rng)
        if isinstance(predictive, MixedPredictive):
            return predictive.with_classes(latent, noise, rng)
        return latent

    def _tying(
        self,
        predictive: ScaledPredictive,
        latent: np.ndarray,
        cells: np.ndarray | None,
        noise: bool,
        rng: np.random.Generator,
    ) -> Callable[[np.ndarray, int, np.random.Generator], None] | None:
        """A function that gives the errors of one of the `latent` draws what they lack of ties."""
        census = self.ensemble.census
        if not self.ties or census is None or census.known is None or census.known.all():
            return None
        is_gap = ~picked(census.known, cells)
        gaps = np.argwhere(is_gap) if cells is None else cells[is_gap]
        n_gaps, count = int(np.count_nonzero(~census.known)), _n_pilots(len(gaps))
        if len(gaps) >= min(n_gaps, _ENOUGH_GAPS) and len(latent) >= count:
            shared = self._lacking(predictive, latent[:count], is_gap, gaps, rng)
        else:
            shared = self._shared_errors
        sharing = totals.Sharing(shared, census, gaps, len(latent), rng)
        spreads = predictive.error_spread(noise)[is_gap] + 1e-300

        def tie(errors: np.ndarray, number: int, rng: np.random.Generator) -> None:
            errors[is_gap] = sharing.tie(errors[is_gap] / spreads, number, rng) * spreads

        return tie if shared else None

    def sample_latent(
        self, n: int, cells: np.ndarray | None, rng: np.random.Generator
    ) -> tuple[Predictive, np.ndarray]:
        """Return the distribution at `cells`, and `n` joint draws of their latent values."""
        evidence, readout = self.ensemble.evidence(cells), self.readout
        predictive = readout.predictive(evidence)
        variance = np.maximum(predictive.variance - readout.repeat_variance, 0) / readout.inflation
        return predictive, self.ensemble.draw_latent(
            evidence, variance, readout.widths(n, rng), rng
        )

    @cached_property
    def _shared_errors(self) -> list[Tie]:
        """What `_lacking` finds on a few draws made for the purpose."""
        census, rng = self.ensemble.census, np.random.default_rng(self.seed)
        assert census is not None and census.known is not None
        gaps = np.argwhere(~census.known)
        return self._lacking(
            *self.sample_latent(_n_pilots(len(gaps)), gaps, rng), slice(None), gaps, rng
        )

    def _lacking(
        self,
        predictive: Predictive,
        latent: np.ndarray,
        is_gap: np.ndarray | slice,
        gaps: np.ndarray,
        rng: np.random.Generator,
    ) -> list[Tie]:
        """What the members' draws lack of the `ties`, measured on all the `gaps`."""
        assert isinstance(predictive, ScaledPredictive) and self.ensemble.census is not None
        spreads = predictive.error_spread(True)[is_gap] + 1e-300
        scores = predictive.errors(latent, rng)[:, is_gap] / spreads
        return totals.shortfalls(self.ties, self.ensemble.census, gaps, scores, spreads, rng)

    def factors(self, mode: int, rows: np.ndarray | None = None) -> np.ndarray:
        """Return a mode's latent vectors, or other `rows` like them, widest dimension first."""
        fitted = self.engine.factors(mode)
        return (fitted if rows is None else rows)[:, np.argsort(-fitted.var(axis=0), kind="stable")]

    def similarity(self, mode: int, rows: np.ndarray) -> np.ndarray:
        """Return the prior correlations among some entities of a mode, without the nugget."""
        return self.engine.similarity(mode, rows)

    def measured(self, purpose: str, rows: Sequence[np.ndarray] | None = None) -> np.ndarray:
        """Return each cell's mean measurement, or NaN: on the grid, or the block `rows` span."""
        data = self.own_data(purpose)
        data = replicates.merged(data)[0] if data.extras else data
        data = data if rows is None else data.block(rows)
        if self.noise.is_binary:
            data = data.with_values(np.maximum(data.cells[0], 0))
        return data.on_grid()

    def trusted(self, purpose: str) -> np.ndarray:
        """Return the `measured` grid, with gaps for the values that the fit left out."""
        if not len(self.left_out):
            return self.measured(purpose)
        return replace(self, data=self.own_data(purpose).without(self.left_out)).measured(purpose)

    def own_data(self, purpose: str) -> Observations:
        """Return the training data."""
        if self.data is None:
            raise ValueError(
                f"{purpose} needs the data, which stayed on the cluster: use predict(indices)"
            )
        return self.data
