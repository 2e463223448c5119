"""Other packages' methods, each as a function from a split and a rank to predictions."""

import argparse
import logging
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import metadata, util

import numpy as np
from scipy.special import ndtr

from inftucker import Entries
from support import datasets, metrics
from support.cache import Cache
from support.datasets import Split
from support.harness import Report, Row

RANKS = (3, 5, 10, 20, 40)
ITERATIONS = 300  # TensorLy's default of 100 stops early on nearly noise-free data
NETWORK_ITERATIONS = 30
SWEEPS = 200
ZEROS_PER_ONE = 10  # that SMURFF sees of a network; it visits every listed cell in every sweep


@dataclass(eq=False)
class Peer:
    """A method, and the ranks among which its best is looked for."""

    name: str
    package: str
    predict: Callable[[Split, int], np.ndarray]
    ranks: Sequence[int] = RANKS

    def scores(self, split: Split, rank: int, kept: Cache) -> Row:
        key = f"{split.key}, {self.name} rank {rank}, {self.package} {_version(self.package)}"
        return kept.get(key, lambda: metrics.scores(split, self._quietly(split, rank)))

    def _quietly(self, split: Split, rank: int) -> np.ndarray:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                return self.predict(split, rank)
            except np.linalg.LinAlgError:  # a rank too high for the data
                return np.full(len(split.values), np.nan)


def best(peers: Sequence[Peer], splits: Sequence[Split], metric: str, kept: Cache) -> Row:
    """The mean scores of the peer and rank that do best on the test cells, which favours them."""
    tried = [
        metrics.mean([peer.scores(split, rank, kept) for split in splits])
        | {"peer": peer.name, "rank": rank}
        for peer in peers
        for rank in peer.ranks
    ]
    return min(tried, key=lambda row: metrics.loss(row, metric))


def installed(packages: Sequence[str], report: Report) -> set[str]:
    """The packages that can be used. The others get a note."""
    found = {package for package in packages if util.find_spec(package)}
    for package in sorted(set(packages) - found):
        report.note(f"{package} is not installed and is left out: pip install {package}")
    return found


@cache
def _version(package: str) -> str:
    return metadata.version(package)


class _Filled:
    """The training data as an array for least squares, with the training mean in the gaps.

    Of a network it keeps the entities that have a one: least squares gives the others 0.
    """

    def __init__(self, split: Split) -> None:
        cells, self.iterations, self.svd = split.train, ITERATIONS, "truncated_svd"
        self._kept = [np.arange(n) for n in cells.shape]
        self._split = split
        if isinstance(cells, Entries):
            self._kept = [np.unique(column) for column in datasets.ones_and_gaps(cells)[0].T]
            grid = np.zeros(cells.shape)
            grid[tuple(cells.indices.T)] = cells.values
            cells = grid[np.ix_(*self._kept)]
            self.iterations, self.svd = NETWORK_ITERATIONS, "randomized_svd"
        self.mask = ~np.isnan(cells)
        self.cells = np.where(self.mask, cells, np.nanmean(cells))

    def ranks(self, rank: int) -> list[int]:
        return [min(rank, n) for n in self.cells.shape]

    def at_test_cells(self, completed: np.ndarray) -> np.ndarray:
        grid = np.zeros(self._split.train.shape)
        grid[np.ix_(*self._kept)] = completed
        return grid[tuple(self._split.indices.T)]


def masked_cp(split: Split, rank: int, iterations: int | None = None) -> np.ndarray:
    """CP fitted to the training cells alone, which the paper calls weighted CP.

    On dense data it starts at random: from an SVD, spare components learn the filled gaps.
    """
    from tensorly.decomposition import parafac

    data = _Filled(split)
    fitted = parafac(
        data.cells,
        rank,
        iterations or data.iterations,
        init="svd" if isinstance(split.train, Entries) else "random",
        mask=data.mask,
        svd=data.svd,
        svd_mask_repeats=0,  # the gaps are filled already
        random_state=0,
    )
    return data.at_test_cells(fitted.to_tensor())


def refilled_cp(split: Split, rank: int) -> np.ndarray:
    """The iterates of `masked_cp`. At high ranks TensorLy's own refill of the gaps is very slow."""
    from tensorly.decomposition import parafac

    if isinstance(split.train, Entries):
        return masked_cp(split, rank)
    data = _Filled(split)
    cells, fitted = data.cells, "random"
    for _ in range(data.iterations):
        fitted = parafac(cells, rank, 1, init=fitted, tol=0, random_state=0)
        cells = np.where(data.mask, cells, fitted.to_tensor())
    return data.at_test_cells(cells)


def filled_cp(split: Split, rank: int) -> np.ndarray:
    """CP that takes the filled gaps for data."""
    from tensorly.decomposition import parafac

    data = _Filled(split)
    fitted = parafac(data.cells, rank, data.iterations, svd=data.svd, tol=1e-6, random_state=0)
    return data.at_test_cells(fitted.to_tensor())


def masked_tucker(split: Split, rank: int) -> np.ndarray:
    from tensorly.decomposition import tucker

    data = _Filled(split)
    # The first SVD with a mask is repeated five times, which a network's few gaps do not repay.
    mask = None if isinstance(split.train, Entries) else data.mask
    fitted = tucker(
        data.cells,
        data.ranks(rank),
        n_iter_max=min(data.iterations, 100),
        tol=1e-7,
        mask=mask,
        random_state=0,
    )
    return data.at_test_cells(fitted.to_tensor())


def non_negative_cp(split: Split, rank: int) -> np.ndarray:
    """On data that are shifted to start at 0.

    The gaps are refilled every five iterations, as TensorLy's own mask is very slow here.
    """
    from tensorly.decomposition import non_negative_parafac

    data = _Filled(split)
    least = data.cells.min()
    cells, fitted = data.cells - least, "random"
    for _ in range(data.iterations // 5):
        fitted = non_negative_parafac(cells, rank, 5, init=fitted, tol=0, random_state=0)
        completed = fitted.to_tensor()
        cells = np.where(data.mask, cells, completed)
    return data.at_test_cells(completed + least)


def hosvd(split: Split, rank: int) -> np.ndarray:
    """Tucker's starting point, without any iteration."""
    from tensorly.decomposition import tucker

    data = _Filled(split)
    return data.at_test_cells(tucker(data.cells, data.ranks(rank), n_iter_max=0).to_tensor())


def poisson_cp(split: Split, rank: int) -> np.ndarray:
    """Generalised CP with a Poisson loss, from which the mask removes the hidden cells."""
    import pyttb
    from pyttb.gcp.handles import Objectives
    from pyttb.gcp.optimizers import LBFGSB

    logging.getLogger().setLevel(logging.ERROR)  # pyttb warns of a copy in every iteration
    rng, mask = np.random.default_rng(0), ~np.isnan(split.train)
    size = 2 * (np.nanmean(split.train) / rank) ** (1 / mask.ndim)
    fitted, _, _ = pyttb.gcp_opt(
        pyttb.tensor(np.nan_to_num(split.train)),
        rank,
        Objectives.POISSON,
        LBFGSB(maxiter=500),
        init=[size * rng.random((n, rank)) for n in mask.shape],
        mask=pyttb.tensor(mask.astype(float)),
        printitn=0,
    )
    return fitted.full().data[tuple(split.indices.T)]


def bayesian_cp(split: Split, rank: int, n_threads: int = 1, sweeps: int = SWEEPS) -> np.ndarray:
    """SMURFF's Gibbs sampler: `sweeps` of burn-in, and as many that are averaged."""
    import smurff

    shape = split.train.shape

    def listed(indices: np.ndarray, values: np.ndarray) -> object:
        return smurff.SparseTensor((values, [c.astype(np.uint32) for c in indices.T]), shape)

    is_binary = split.likelihood == "probit"
    # The default cap on the signal-to-noise ratio, 10, is far below that of the spectra.
    noise = smurff.ProbitNoise(0.5) if is_binary else smurff.AdaptiveNoise(1.0, 1e7)
    sampler = smurff.TrainSession(
        ["normal"] * len(shape), rank, n_threads, burnin=sweeps, nsamples=sweeps, seed=0, verbose=0
    )
    test = listed(split.indices, split.values)
    sampler.addTrainAndTest(listed(*_training_cells(split)), test, noise)
    sampler.init()
    while sampler.step():
        pass
    mean, squares = np.array([(p.pred_avg, p.var) for p in sampler.getTestPredictions()]).T
    return ndtr(mean / np.sqrt(1 + squares / sweeps)) if is_binary else mean


def _training_cells(split: Split) -> tuple[np.ndarray, np.ndarray]:
    if isinstance(split.train, Entries):
        ones, _ = datasets.ones_and_gaps(split.train)
        rng = np.random.default_rng(0)
        zeros = datasets.draw_zeros(split.train, ZEROS_PER_ONE * len(ones), rng)
        return np.vstack([ones, zeros]), np.repeat([1.0, 0.0], [len(ones), len(zeros)])
    is_known = ~np.isnan(split.train)
    return np.argwhere(is_known), split.train[is_known]


MASKED_CP = Peer("masked CP", "tensorly", refilled_cp)
FILLED_CP = Peer("CP", "tensorly", filled_cp)
TUCKER = Peer("Tucker", "tensorly", masked_tucker)
NON_NEGATIVE_CP = Peer("non-negative CP", "tensorly", non_negative_cp)
HOSVD = Peer("HOSVD", "tensorly", hosvd)
POISSON_CP = Peer("Poisson CP", "pyttb", poisson_cp, (3, 5, 10, 20, 30))
SMURFF = Peer("SMURFF", "smurff", bayesian_cp, (8, 16, 32))


def parse_options(parser: argparse.ArgumentParser) -> argparse.Namespace:
    """Parse a script's options and --smurff-ranks, which takes effect here."""
    parser.add_argument(
        "--smurff-ranks",
        type=int,
        nargs="+",
        default=SMURFF.ranks,
        metavar="RANK",
        help="to search (default: 8 16 32; rank 32 takes most of a run's time)",
    )
    options = parser.parse_args()
    SMURFF.ranks = tuple(options.smurff_ranks)
    return options
