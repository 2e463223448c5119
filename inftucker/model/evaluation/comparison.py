"""Running several models and the baselines over the same folds."""

import copy
import re
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from tqdm.auto import tqdm

from inftucker.analysis.folds import Fold
from inftucker.analysis.scores import CrossValidation, Estimate, GroupedMean, root_mean_square
from inftucker.data import baselines, checks
from inftucker.data.observations import observe
from inftucker.model import InfTucker
from inftucker.model.evaluation.problem import Folds, Problem
from inftucker.model.evaluation.trial import Outcome, Trial, comparable

_NUMBER = re.compile(r"(?<![\w'])-?\d[\d,.]*(e[-+]?\d+)?")


def unfitted_copy(model: InfTucker) -> InfTucker:
    if not hasattr(model, "get_params"):
        raise ValueError(f"model must be an InfTucker, not {model!r}")
    params = model.get_params()
    # A shared generator would give each fit other draws, and move the caller's.
    params["random_state"] = copy.deepcopy(params["random_state"])
    return type(model)(**params)


@contextmanager
def each_warning_once() -> Iterator[None]:
    """Hold warnings back, and then give the last of those that differ only in their numbers."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield
    latest = {(item.category, _NUMBER.sub("", str(item.message))): item for item in caught}
    for item in latest.values():
        warnings.warn(item.message, stacklevel=4)


def compare(
    models: list[InfTucker],
    problem: Problem,
    folds: Folds,
    level: float,
    client: Any,
    verbose: bool,
) -> list[CrossValidation]:
    """Return each model's scores."""
    if checks.positive("level", level) >= 1:
        raise ValueError(f"level must be between 0 and 1, such as 0.9, not {level!r}")
    if problem.is_remote and client is None:
        raise ValueError("these Entries are a Dask dataframe: pass client= to cross-validate them")
    tallies = [_Tally(problem) for _ in models]
    pending, likelihood = [], models[0].get_params()["likelihood"]
    total = folds.n_folds * len(models)
    with tqdm(total=total, unit="fit", leave=False, disable=not verbose) as bar:
        # Folds are the outer loop, so that a candidate with a bad option fails early.
        for fold in map(problem.scored, folds.each):
            training, plain = problem.training(fold), _baseline_errors(problem, fold, likelihood)
            hidden = fold._replace(training=np.empty(0), kept=None)  # lets the data be freed
            for model, tally in zip(models, tallies):
                trial = Trial(
                    unfitted_copy(model),
                    training,
                    problem.features,
                    fold.indices,
                    fold.values,
                    level,
                )
                add = partial(tally.add, hidden, plain)
                if client is None or problem.is_remote:
                    add(trial.run(client))
                    bar.update()
                else:
                    (sent,) = client.scatter([trial], hash=False)
                    pending.append((add, client.submit(Trial.run_recording, sent)))
        for add, future in pending:
            outcome, messages = future.result()
            add(outcome)
            bar.update()
            for message in messages:
                warnings.warn(message, stacklevel=2)
    return [tally.result(folds, level) for tally in tallies]


def _baseline_errors(problem: Problem, fold: Fold, likelihood: Any) -> dict[str, np.ndarray]:
    if problem.is_remote or likelihood == "categorical":
        return {}
    training, ordered = observe(fold.training), problem.ordered
    training = training.with_values(comparable(likelihood, training.cells[0]))
    guesses = baselines.predict(training, fold.indices, list(ordered), ordered, problem.variables)
    return {name: guess - comparable(likelihood, fold.values) for name, guess in guesses.items()}


class _Tally:
    """One model's scores, fold by fold."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._n_cells = problem, 0
        self._means: dict[str, GroupedMean] = defaultdict(GroupedMean)
        self._errors: list[tuple[Fold, np.ndarray, dict[str, np.ndarray]]] = []

    def add(self, fold: Fold, plain: dict[str, np.ndarray], outcome: Outcome) -> None:
        groups = np.unique(fold.boxes, return_inverse=True)[1]
        self._n_cells += len(groups)
        self._means["mae"].add(np.abs(outcome.errors), fold.weights, groups)
        self._means["coverage"].add(outcome.is_covered, fold.weights, groups)
        rows = ~np.isnan(outcome.log_densities)
        self._means["log_density"].add(
            outcome.log_densities[rows], fold.weights[rows], groups[rows]
        )
        self._errors.append((fold, groups, {"model": outcome.errors} | plain))

    def result(self, folds: Folds, level: float) -> CrossValidation:
        if not self._n_cells:
            raise ValueError("no hidden cell has an exact value to score: all are censored")
        errors, variables = self._root_mean_squares(None), self._problem.variables
        return CrossValidation(
            rmse=errors.pop("model"),
            mae=self._means["mae"].estimate(),
            log_density=self._means["log_density"].estimate(),
            coverage=self._means["coverage"].estimate(),
            level=level,
            hide=folds.hide,
            n_folds=folds.n_folds,
            n_cells=self._n_cells,
            baselines=errors,
            standardised={} if variables is None else self._root_mean_squares(variables),
        )

    def _root_mean_squares(self, variables: int | None) -> dict[str, Estimate]:
        spreads = None if variables is None else self._problem.spreads(variables)
        batches = defaultdict(list)
        for fold, groups, errors in self._errors:
            unit = 1 if spreads is None else spreads[fold.indices[:, variables]]
            for name, part in errors.items():
                batches[name].append((part / unit, fold.weights, groups))
        return {name: root_mean_square(parts) for name, parts in batches.items()}
