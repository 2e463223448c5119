"""Whole fits by the entries engine: checks on the way, extras, wrapping, and rounds."""

from dataclasses import replace

import numpy as np
import pytest
from problems import EntriesProblem, SplitSource, observations

from inftucker.candidates.process.entries import fitting
from inftucker.candidates.process.entries.cells import Cells
from inftucker.candidates.process.entries.partition import LocalSource
from inftucker.inference.adam import ON_BATCHES
from inftucker.inference.objective import Objective
from inftucker.inference.progress import Progress
from inftucker.likelihoods import Gaussian

SHAPE = (14, 12, 10)
TENSOR = observations("gaussian", SHAPE)
IS_HIDDEN = np.random.default_rng(5).random(SHAPE) < 0.3
PROBLEM = EntriesProblem(np.where(IS_HIDDEN, np.nan, TENSOR), kernel="rbf+linear")
INDICES, VALUES = PROBLEM.data.listed()


def fit(source, noise=PROBLEM.noise, **options):
    rng, sizes = np.random.default_rng(0), ([2] * 3, [6] * 3)
    return fitting.fit(source, 0.0, noise, PROBLEM.modes, *sizes, rng, Progress(), **options)


class Watched(Gaussian):
    def expected(self, y, mean, variance, weights, **extras):
        self.seen.append((y, extras))
        return super().expected(y, mean, variance, weights)


def watched():
    noise = Watched()
    vars(noise).update(vars(PROBLEM.noise), seen=[])
    return noise


@pytest.mark.parametrize("inference", ["variational", "map"])
def test_a_draft_is_finished_on_all_entries(inference):
    noise, smaller = watched(), LocalSource(INDICES[:100], VALUES[:100], False)
    options = {"inference": inference, "max_iter": 10, "pace": replace(ON_BATCHES, cooling=6)}
    draft, _ = fit(smaller, noise, is_draft=True, **options)
    _, degrees = fit(LocalSource(INDICES, VALUES, False), noise, earlier=draft, **options)
    assert [len(y) for y, _ in noise.seen] == [100] * 7 + [len(VALUES)] * 3
    assert degrees[0].sum() == len(VALUES)


def test_extras_reach_the_likelihood_and_the_compiled_gaussian_is_the_same():
    noise = watched()
    learned, _ = fit(LocalSource(INDICES, VALUES, False, {"raw": VALUES}), noise, max_iter=4)
    assert all(np.array_equal(y, noise.encode(extras["raw"])) for y, extras in noise.seen)
    assert len(noise.seen) == 4
    for key, array in fit(LocalSource(INDICES, VALUES, False), max_iter=4)[0].parameters.items():
        np.testing.assert_allclose(array, learned.parameters[key], atol=1e-6)


class Frozen(Objective):
    def __init__(self, objective, fixed):
        self.objective, self.fixed, self.n_observed = objective, fixed, objective.n_observed

    def evaluate(self, parameters):
        return self.objective.evaluate(parameters | self.fixed)


@pytest.mark.parametrize("count", [1, 2])
def test_a_wrapped_objective_is_what_is_learned(count):
    key = ("factors", 1)

    def wrap(objective, start):
        free = {name: array for name, array in start.items() if name != key}
        return Frozen(objective, {key: PROBLEM.parameters[key]}), free

    source = SplitSource(PROBLEM.data, 2) if count > 1 else LocalSource(INDICES, VALUES, False)
    learned, _ = fit(source, wrap=wrap, max_iter=6)
    assert key not in learned.parameters and set(learned.spreads) == {
        ("factors", 0),
        ("factors", 2),
    }


def test_rounds_on_three_partitions_predict_as_well_as_one_process():
    errors = []
    for source in (LocalSource(INDICES, VALUES, False), SplitSource(PROBLEM.data, 3)):
        learned, _ = fit(source, max_iter=400)
        mean = Cells(PROBLEM.modes, learned.parameters, np.argwhere(IS_HIDDEN)).mean
        errors.append(np.std(mean - PROBLEM.noise.encode(TENSOR[IS_HIDDEN])))
    assert errors[1] < 1.1 * errors[0] < 0.5  # of the standard deviation
