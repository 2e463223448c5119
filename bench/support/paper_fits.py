"""Our fits for the paper's experiments, with γ, λ and the covariance chosen on training cells."""

from collections import Counter
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from inftucker import Entries, InfTucker
from support import datasets, harness, metrics
from support.cache import Cache, our_build
from support.datasets import Split
from support.harness import Row

GAUSSIAN, T_PROCESS, LINEAR = "em, Gaussian process", "em, t process", "PTD (em, linear)"
DEFAULT = "inftucker default"
METHODS = (GAUSSIAN, T_PROCESS, LINEAR, DEFAULT)
RANK, DOF = 3, 10
KERNELS = ("rbf", "exponential")
GAMMAS = np.arange(0.01, 1, 0.05).round(2).tolist()
PENALTIES = (1, 10, 100)
_ZEROS_PER_ONE = 50  # among a network's validation cells


def spread_gammas(count: int) -> list[float]:
    """The middles of `count` equal parts of the paper's grid."""
    return [GAMMAS[int((part + 0.5) * len(GAMMAS) / count)] for part in range(count)]


def validation(split: Split, fold: int) -> Split:
    """Hide a fifth of the training cells; of a network, a fifth of its ones and some zeros."""
    part, rng = f"{split.part} validation {fold}", np.random.default_rng([1, 1])
    if not isinstance(split.train, Entries):
        is_test = rng.integers(datasets.N_FOLDS, size=split.train.shape) == fold
        return datasets.hide(split.name, part, split.train, is_test)
    ones, gaps = datasets.ones_and_gaps(split.train)
    is_test = rng.permutation(len(ones)) % datasets.N_FOLDS == fold
    n_ones, kept = int(is_test.sum()), ones[~is_test]
    zeros = datasets.draw_zeros(split.train, _ZEROS_PER_ONE * n_ones, rng.spawn(fold + 1)[fold])
    cells, values = np.vstack([ones[is_test], zeros]), np.repeat([1.0, 0.0], [n_ones, len(zeros)])
    shape = list(split.train.shape)
    train = datasets.with_gaps(kept, np.ones(len(kept)), np.vstack([gaps, cells]), shape)
    return replace(split, part=part, train=train, indices=cells, values=values)


@dataclass(frozen=True)
class Fits:
    """Scores of our methods, under one way of searching."""

    cache: Cache
    gammas: list[float]
    is_stepwise: bool
    inner_folds: int
    search_iterations: int | None
    network_iterations: int
    basis_size: int

    def plain(self, split: Split, **options: object) -> Row:
        """The scores of one fit with these options."""

        def compute() -> Row:
            model = InfTucker(likelihood=split.likelihood, random_state=0, **options)
            with harness.cut_short():
                predicted = model.fit(split.train).predict(split.indices)
            return metrics.scores(split, predicted) | {"converged": float(model.converged_)}

        settings = " ".join(f"{name}={value}" for name, value in sorted(options.items()))
        return self.cache.get(f"{split.key}, {settings or 'defaults'}, {our_build()}", compute)

    def scores(self, method: str, split: Split, rank: int | None) -> Row:
        """The test scores of a method. Only the default can do without a `rank`."""
        if method == DEFAULT:
            return self.plain(split) if rank is None else self.plain(split, rank=rank)
        options = self._fixed(method, split) | self.chosen(method, split) | {"rank": rank}
        return self.plain(split, **options)

    def chosen(self, method: str, split: Split) -> Row:
        """The options with the best validation score at the paper's rank."""
        if self.is_stepwise and method == T_PROCESS:
            method = GAUSSIAN
        shapes = [{"kernel": "linear"}]
        if method != LINEAR:
            shapes = [{"kernel": k, "gamma": g} for k, g in product(KERNELS, self.gammas)]
        fixed = self._fixed(method, split) | {"rank": RANK}
        if self.search_iterations:
            fixed["max_iter"] = min(self.search_iterations, fixed.get("max_iter", np.inf))
        folds = [validation(split, fold) for fold in range(self.inner_folds)]
        metric = "AUC" if split.likelihood == "probit" else "MSE"

        def loss(options: Row) -> float:
            return sum(metrics.loss(self.plain(f, **fixed, **options), metric) for f in folds)

        if self.is_stepwise and len(shapes) > 1:
            shapes = [min(shapes, key=lambda shape: loss(shape | {"l1": PENALTIES[0]}))]
        return min((shape | {"l1": l1} for shape, l1 in product(shapes, PENALTIES)), key=loss)

    def most_chosen(self, method: str, splits: list[Split]) -> str:
        if method == DEFAULT:
            return ""
        picks = (self.chosen(method, split).items() for split in splits)
        texts = Counter(" ".join(f"{name}={value}" for name, value in pick) for pick in picks)
        return texts.most_common(1)[0][0]

    def _fixed(self, method: str, split: Split) -> Row:
        options: Row = {"inference": "em"}
        if method == T_PROCESS:
            options |= {"process": "t", "dof": DOF}
        if isinstance(split.train, Entries):
            options |= {"basis_size": self.basis_size, "max_iter": self.network_iterations}
        return options

    def __str__(self) -> str:
        search = (
            "The covariance and gamma are chosen first, at l1 = 1, then l1; the t process takes "
            "the Gaussian process's choice"
            if self.is_stepwise
            else "Every combination is tried for each process"
        )
        limit = f", with at most {self.search_iterations} iterations" * bool(self.search_iterations)
        return (
            f"em searches the covariances {' and '.join(KERNELS)}, gamma in {self.gammas} and l1 "
            f"(the paper's lambda) in {list(PENALTIES)}. {search}. The search is run anew for each "
            f"split, at rank {RANK}, on {self.inner_folds} of 5 folds of its training cells{limit}."
        )
