"""The real tasks: which cells are hidden, and how a fill is scored."""

import csv
import math
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from support import datasets, metrics
from support.harness import Row


class Task(NamedTuple):
    group: str
    name: str
    gaps: str
    published: tuple[str, float] | None = None  # the best figure on the published split


# docs/datasets.md says where each figure is published.
TASKS = (
    Task("units", "uci_air", "cells20"),
    Task("units", "uci_air", "runs"),
    Task("units", "pwt", "cells20"),
    Task("units", "pwt", "runs"),
    Task("units", "chesapeake", "cells20"),
    Task("noise", "amino", "cells20"),
    Task("noise", "sugar", "cells20"),
    Task("noise", "dorrit", "cells20"),
    Task("noise", "il2", "cells20"),
    Task("noise", "hangzhou", "rm30", ("LRTC-TNN", 24.95)),
    Task("noise", "hangzhou", "rm90", ("LATC", 34.44)),
    Task("noise", "hangzhou", "nm30", ("LATC", 47.38)),
    Task("noise", "hangzhou", "nm70", ("LRTC-TNN", 41.83)),
    Task("noise", "hangzhou", "bm30", ("LATC", 28.64)),
    Task("noise", "seattle", "rm50", ("BKMF", 3.83)),
    Task("order", "amino", "slices"),
    Task("order", "amino", "cells95"),
    Task("order", "il2", "slices"),
    Task("order", "birmingham", "slices"),
    Task("order", "flow_injection", "future"),
    Task("order", "guangzhou", "cells20"),
    Task("order", "guangzhou", "runs"),
    Task("order", "guangzhou", "fm0", ("LRTC-TSpN", 4.261)),
    Task("order", "guangzhou", "fm1", ("LRTC-TSpN", 3.476)),
    Task("order", "birmingham", "nm30", ("LRTC-TNN", 52.32)),
    Task("order", "wgi", "cells20"),
    Task("long", "aqi36", "published", ("GRIN", 10.51)),
    Task("long", "hangzhou_flat", "rm30", ("LRTC-TNN", 24.95)),
    Task("long", "cll_genes", "cells20"),
    Task("long", "beijing", "cells20"),
    Task("series", "etth1", "outages"),
    Task("series", "etth1", "half"),
    Task("series", "tennessee", "outages"),
    Task("series", "flu_trends", "half"),
    Task("series", "flu_trends", "outages"),
    Task("series", "chlorine", "runs"),
    Task("series", "electricity", "outages"),
    Task("series", "irish_wind", "half"),
    Task("series", "bafu_rivers", "outages"),
    Task("series", "drift", "runs"),
    Task("series", "lake_temperature", "runs"),
    Task("series", "eeg", "fibres"),
    Task("fields", "sst_clouds", "clouds"),
    Task("fields", "photo", "holes"),
    Task("fields", "photo", "cells80"),
    Task("tables", "tcga_breast", "block"),
    Task("tables", "tcga_breast", "cells20"),
    Task("tables", "pbcseq", "dropout"),
    Task("tables", "pbcseq", "cells20"),
    Task("tables", "nhanes", "cells20"),
    Task("tables", "barley", "fibres"),
    Task("tables", "barley", "one_variable"),
    Task("tables", "ccle", "fibres"),
    Task("tables", "coupled_serology", "fibres"),
    Task("tables", "proteomics", "cells20"),
    Task("tables", "maize_gxe", "fibres"),
)
# What the splits, the scores and the peers know of a set. inftucker sees the bare array.
_ORDERED = {
    **dict.fromkeys(["uci_air", "pwt", "amino", "sugar", "dorrit", "wgi"], 1),
    **dict.fromkeys(["aqi36", "hangzhou_flat", "beijing"], 1),
    **dict.fromkeys(["chesapeake", "il2", "flow_injection"], 2),
    **dict.fromkeys(["hangzhou", "seattle", "birmingham", "guangzhou"], 2),
    **dict.fromkeys(["etth1", "tennessee", "flu_trends", "chlorine", "electricity"], 1),
    **dict.fromkeys(["irish_wind", "bafu_rivers", "drift", "photo", "pbcseq"], 1),
    **dict.fromkeys(["lake_temperature", "eeg", "sst_clouds", "ccle"], 2),
}
_VARIABLES = {
    **dict.fromkeys(["etth1", "tennessee", "bafu_rivers"], 0),
    **dict.fromkeys(["tcga_breast", "nhanes"], 1),
    **dict.fromkeys(["uci_air", "pwt", "beijing", "pbcseq", "barley", "maize_gxe"], 2),
    "chesapeake": 3,
}
_BLOCK_STEPS = 6  # an hour of hangzhou


@dataclass(frozen=True)
class Case:
    """A task with its data. `is_test` is True on the known cells that are hidden."""

    task: Task
    tensor: np.ndarray
    is_test: np.ndarray

    @property
    def title(self) -> str:
        return f"{self.task.name} {self.task.gaps}"

    @property
    def key(self) -> str:
        """Names the case in a cache. The checksum tells splits and copies of a set apart."""
        return f"{self.title} {zlib.crc32(self.train.tobytes()):08x}"

    @property
    def train(self) -> np.ndarray:
        return np.where(self.is_test, np.nan, self.tensor)

    @property
    def ordered(self) -> int | None:
        return _ORDERED.get(self.task.name)

    @property
    def measure(self) -> str:
        return "MAE" if self.task.name == "aqi36" else "RMSE"

    @property
    def like_axes(self) -> tuple[int, ...]:
        """The modes along which the unit stays the same."""
        return tuple(k for k in range(self.tensor.ndim) if k != _VARIABLES.get(self.task.name))

    def error(self, guess: np.ndarray) -> float:
        """Of a guess per test cell: in the data's units, or in each variable's sd."""
        return self.error_at(np.argwhere(self.is_test), guess)

    def error_at(self, indices: np.ndarray, guess: np.ndarray) -> float:
        """The same at any known cells, given as (n, K) `indices`."""
        cells = tuple(indices.T)
        misses = guess - self.tensor[cells]
        if self.task.name in _VARIABLES:
            units = np.nanstd(self.tensor, self.like_axes, keepdims=True)
            misses /= np.broadcast_to(units, self.tensor.shape)[cells]
        return float(np.abs(misses).mean() if self.measure == "MAE" else np.mean(misses**2) ** 0.5)

    def scores(self, mean: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> Row:
        """The error, the coverage overall and in its worst fifth by level, and impossible fills."""
        truth = self.tensor[self.is_test]
        fifths = np.array_split(np.argsort(mean, kind="stable"), 5)
        return {
            "error": self.error(mean),
            "coverage": metrics.coverage(truth, lower, upper),
            "worst fifth": min(metrics.coverage(truth[f], lower[f], upper[f]) for f in fifths),
            "negative": float(np.mean(mean < 0)) if np.nanmin(self.train) >= 0 else 0.0,
        }


def case(folder: Path, task: Task, seed: int = 0) -> Case:
    """Seed 0 takes a published or recorded split as it is. Other seeds draw from its recipe."""
    archive, rng = datasets.load(folder, task.name), np.random.default_rng(seed)
    tensor = archive["tensor"].astype(np.float64)
    is_recorded = task.published or task.group in ("series", "fields", "tables")
    if is_recorded and (seed == 0 or task.gaps == "published"):
        hidden = datasets.load(folder, "cases")[f"{task.name}.{task.gaps}"]
        if seed:  # gaps that copy real outages have no recipe: move them by whole days
            hidden = np.roll(hidden, 24 * rng.integers(1, hidden.shape[1] // 24), axis=1)
    elif task.gaps == "block":  # a fifth of the samples lack the last assay
        lacking = rng.permutation(len(tensor))[:, None] < len(tensor) // 5
        hidden = lacking & (archive["block"] == archive["block"].max())
    elif task.gaps == "clouds":  # another day's real clouds
        hidden = np.roll(np.isnan(tensor), rng.integers(1, len(tensor)), axis=0)
    else:
        hidden = draw(task.gaps, tensor.shape, _ORDERED.get(task.name, 0), rng)
    return Case(task, tensor, hidden & ~np.isnan(tensor))


def draw(gaps: str, shape: tuple[int, ...], mode: int, rng: np.random.Generator) -> np.ndarray:
    """Hidden cells of one kind, broadcastable to `shape`. `mode` is the ordered one."""
    n = shape[mode]
    steps = np.arange(n).reshape([n if k == mode else 1 for k in range(len(shape))])
    across = [1 if k == mode else m for k, m in enumerate(shape)]
    kind, share = _kind_and_share(gaps)
    match kind:
        case "cells" | "rm":
            return rng.random(shape) < share
        case "nm":
            return rng.random((*shape[:2], 1)) < share
        case "moments":
            return rng.random(shape[1:]) < share
        case "bm":
            blocks = rng.random((shape[1], shape[2] // _BLOCK_STEPS)) < share
            return blocks.repeat(_BLOCK_STEPS, axis=1)
        case "runs":
            run = n // 10
            runs = rng.random([-(-n // run) if k == mode else m for k, m in enumerate(shape)])
            return runs.take(np.arange(n) // run, mode) < 0.25
        case "slices":
            return np.isin(steps, rng.permutation(np.arange(1, n - 1))[: n // 5])
        case "future":
            return steps >= n - n // 20
        case "outages":
            return _outages(shape, mode, rng)
        case "half":  # a quarter of the series start late or end early
            turns = rng.permutation(math.prod(across)).reshape(across)
            is_cut = turns < max(round(turns.size / 4), 1)
            return is_cut & ((steps < n // 2) == (rng.random(across) < 0.5))
        case "dropout":
            subjects = (shape[0], *[1] * (len(shape) - 1))
            return (rng.random(subjects) < 0.4) & (steps >= rng.integers(1, n, subjects))
        case "fibres":
            return rng.random((*shape[:-1], 1)) < 0.25
        case "one_variable":  # a quarter of its values
            return (rng.random(shape) < 0.25) & (np.arange(shape[-1]) == rng.integers(shape[-1]))
        case "holes":
            blobs = scipy.ndimage.gaussian_filter(rng.standard_normal(shape[:2]), 4)
            return (blobs > np.quantile(blobs, 0.85))[..., None]
    raise ValueError(f"{gaps!r} is no kind of gap")


def _outages(shape: tuple[int, ...], mode: int, rng: np.random.Generator) -> np.ndarray:
    """Runs in one series each, of 1 step to a twentieth of them, until 15% are hidden."""
    hidden = np.zeros((math.prod(shape) // shape[mode], shape[mode]), bool)
    while hidden.mean() < 0.15:
        for _ in range(len(hidden)):
            start, length = rng.integers(shape[mode]), (shape[mode] / 20) ** rng.random()
            hidden[rng.integers(len(hidden)), start : start + round(length)] = True
    return np.moveaxis(hidden.reshape(*shape[:mode], *shape[mode + 1 :], -1), -1, mode)


def _kind_and_share(gaps: str) -> tuple[str, float]:
    gaps = {"fm0": "nm50", "fm1": "moments50"}.get(gaps, gaps)
    kind = gaps.rstrip("0123456789")
    return kind, int(gaps[len(kind) :] or 0) / 100


def recorded_peers(folder: Path) -> dict[str, tuple[str, float]]:
    """By title, the best peer and its error at seed 0, if the folder has a record of them."""
    if not (folder / "cases.csv").exists():
        return {}
    with (folder / "cases.csv").open(newline="") as stream:
        rows = list(csv.DictReader(stream))
    return {f"{r['set']} {r['gaps']}": (r["peer_name"], float(r["peer"])) for r in rows}
