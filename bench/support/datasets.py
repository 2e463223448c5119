"""The data sets and their splits, as docs/datasets.md describes them."""

import math
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from inftucker import Entries

N_FOLDS = 5
ACC_ZEROS_PER_ENTRY = 9
_LIKELIHOODS = {
    "kinship": "probit",
    "nations": "probit",
    "enron": "probit",
    "digg1": "probit",
    "tv": "ordinal",
    "nyc_taxi": "poisson",
}
_TRAFFIC = ("birmingham", "hangzhou")
_TAXI_HOURS = 168


@dataclass(frozen=True)
class Split:
    """Training data, with NaN on the test cells, and those cells' `indices` and `values`."""

    name: str
    part: str
    train: np.ndarray | Entries
    indices: np.ndarray
    values: np.ndarray

    @property
    def likelihood(self) -> str:
        return _LIKELIHOODS.get(self.name, "gaussian")

    @property
    def key(self) -> str:
        """Names the split in a cache. The checksum tells different copies of a set apart."""
        checksum = zlib.crc32(self.indices.tobytes() + self.values.round(9).tobytes())
        return f"{self.name} {self.part} {checksum:08x}"


def load(folder: Path, name: str) -> dict[str, np.ndarray]:
    """All arrays of one set."""
    path = folder / f"{name}.npz"
    if not path.exists():
        raise SystemExit(f"{path} is missing: see docs/datasets.md, or leave it out with --only")
    with np.load(path) as arrays:
        return dict(arrays)


def tensor(folder: Path, name: str) -> np.ndarray:
    """A dense set. Real values are standardised, but the traffic sets keep their unit."""
    cells = load(folder, name)["tensor"]
    if name == "nyc_taxi":
        return cells[..., :_TAXI_HOURS]
    if name in _LIKELIHOODS or name in _TRAFFIC:
        return cells
    return (cells - np.nanmean(cells)) / np.nanstd(cells)


def hide(name: str, part: str, cells: np.ndarray, is_test: np.ndarray) -> Split:
    """Hide the known cells where `is_test`, which is broadcast."""
    is_test = is_test & ~np.isnan(cells)
    return Split(name, part, np.where(is_test, np.nan, cells), np.argwhere(is_test), cells[is_test])


def random_cells(
    name: str, cells: np.ndarray, share: float = 1 / N_FOLDS, seed: int = 0, fold: int = 0
) -> Split:
    """Hide a `share` of the cells. The folds of one seed do not overlap."""
    is_test = np.floor(np.random.default_rng(seed).random(cells.shape) / share) == fold
    return hide(name, f"{share:.0%} seed {seed} fold {fold}", cells, is_test)


def dense(folder: Path, name: str, hidden: float | str = 0.2, seed: int = 0) -> Split:
    """Hide a share of a dense set's cells, or those of "test_rm40" or "test_nm40".

    Seed 0 gives those two as published. Other seeds draw 40% of the cells, or days, afresh.
    """
    cells = tensor(folder, name)
    if not isinstance(hidden, str):
        return random_cells(name, cells, hidden, seed)
    if seed == 0:
        return hide(name, hidden, cells, load(folder, name)[hidden])
    units = cells.shape if hidden == "test_rm40" else (*cells.shape[:2], 1)
    is_test = np.random.default_rng(seed).random(units) < 0.4
    return hide(name, f"{hidden} seed {seed}", cells, is_test)


def published_fold(folder: Path, name: str, fold: int) -> Split:
    """One of the five folds of enron, digg1 or alog."""
    arrays = load(folder, name)
    shape = arrays["shape"].tolist()
    listed, values = (arrays[f"fold{fold}_train_{kind}"] for kind in ("indices", "values"))
    test, truth = (arrays[f"fold{fold}_test_{kind}"] for kind in ("indices", "values"))
    if name == "alog":
        train = Entries(listed, values, shape, unlisted="missing")
    else:
        ones = np.unique(listed[~is_among(listed, test, shape)], axis=0)
        train = with_gaps(ones, np.ones(len(ones)), test, shape)
    return Split(name, f"fold {fold}", train, test, truth)


def acc(folder: Path) -> Split:
    """acc, whose unlisted zeros together weigh as much as `ACC_ZEROS_PER_ENTRY` per entry."""
    arrays = load(folder, "acc")
    shape, test = arrays["shape"].tolist(), arrays["test_indices"].reshape(-1, 3)
    gaps = np.vstack([test, arrays["heldout_nonzero_indices"]])
    weight = ACC_ZEROS_PER_ENTRY * len(arrays["values"]) / math.prod(shape)
    train = with_gaps(arrays["indices"], arrays["values"], gaps, shape, weight)
    return Split("acc", "published", train, test, arrays["test_values"].ravel())


def with_gaps(
    indices: np.ndarray, values: np.ndarray, gaps: np.ndarray, shape: list[int], weight: float = 1
) -> Entries:
    """Entries whose other cells are zeros, but for the `gaps`."""
    gaps = np.unique(gaps, axis=0)
    listed, values = np.vstack([indices, gaps]), np.append(values, np.full(len(gaps), np.nan))
    return Entries(listed, values, shape, unlisted="zero", unlisted_weight=weight)


def ones_and_gaps(network: Entries) -> tuple[np.ndarray, np.ndarray]:
    """The indices of a network's ones, and of its hidden cells."""
    return network.indices[network.values == 1], network.indices[np.isnan(network.values)]


def draw_zeros(network: Entries, count: int, rng: np.random.Generator) -> np.ndarray:
    """About `count` different cells that a network does not list."""
    cells = np.unique(rng.integers(network.shape, size=(count, len(network.shape))), axis=0)
    return cells[~is_among(cells, network.indices, network.shape)]


def is_among(cells: np.ndarray, others: np.ndarray, shape: list[int]) -> np.ndarray:
    return np.isin(*(np.ravel_multi_index(tuple(rows.T), shape) for rows in (cells, others)))


def made_up(shape: tuple[int, ...], hidden: float = 0.2, binary: bool = False) -> np.ndarray:
    """A noisy, bent rank-4 tensor with gaps. It is built slice by slice, to spare memory."""
    rng = np.random.default_rng(0)
    first, *others = (rng.standard_normal((n, 4)) for n in shape)
    cells = np.empty(shape)
    for row, out in zip(first, cells):
        terms = row
        for factors in others:
            terms = terms[..., None, :] * factors
        noisy = np.arcsinh(terms.sum(axis=-1)) + 0.3 * rng.standard_normal(out.shape)
        out[...] = np.where(rng.random(out.shape) < hidden, np.nan, noisy > 1 if binary else noisy)
    return cells
