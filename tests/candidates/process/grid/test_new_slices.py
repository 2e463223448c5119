"""Folding new slices into a grid, against a dense process over the old and new cells."""

from dataclasses import replace

import dense
import numpy as np
import pytest
from problems import GridProblem, observations

from inftucker.candidates.process.grid.new_slices import NewSliceObjective
from inftucker.data.observations import observe
from inftucker.prior.parameters import NOISE, Draws

SHAPE = (5, 4, 3)


class Folding:
    """The last slice of a mode is new. With one, and no gaps in the rest, its prior is exact."""

    def __init__(self, k, missing):
        rng, self.key = np.random.default_rng(0), ("factors", k)
        old, new = np.split(observations("gaussian", SHAPE), [-1], axis=k)
        new[rng.random(new.shape) < missing] = np.nan
        self.problem = problem = GridProblem(old)
        problem.evaluate()
        mode = replace(problem.modes[k], features=rng.normal(size=(1, int(k == 0))))
        noise = problem.noise.at(problem.parameters[NOISE])
        self.objective = NewSliceObjective(
            problem.engine.solution,
            problem.parameters,
            problem.modes[k],
            noise,
            mode,
            observe(new),
            rng,
        )
        features = list(problem.model.features)
        features[k] = np.vstack([features[k], mode.features])
        self.model = problem.model._replace(features=features)
        self.y = np.concatenate([problem.y, noise.encode(new)], axis=k)

    def exact(self, vector):
        fitted = self.problem.parameters
        prior = self.model.prior(fitted | {self.key: np.vstack([fitted[self.key], vector])})
        return dense.completion(prior, self.y, self.problem.noise_variance)


VECTOR = np.array([[0.3, -0.5]])


@pytest.mark.parametrize("k", range(3))
def test_objective_and_gradient_are_exact_for_a_whole_slice(k):
    folding = Folding(k, missing=0)
    value, gradient = folding.objective.evaluate({folding.key: VECTOR})
    moved, _ = folding.objective.evaluate({folding.key: 2 * VECTOR})
    gain = folding.exact(VECTOR).log_evidence - folding.exact(2 * VECTOR).log_evidence
    assert moved - value == pytest.approx(gain, abs=0.02)
    expected = dense.finite_differences(lambda at: -folding.exact(at).log_evidence, VECTOR)
    assert dense.relative_error(gradient[folding.key], expected) < 0.02


@pytest.mark.parametrize("k", range(3))
def test_gradient_is_unbiased_with_gaps(k):
    folding = Folding(k, missing=0.4)
    draws = [folding.objective.evaluate({folding.key: VECTOR})[1][folding.key] for _ in range(200)]
    expected = dense.finite_differences(lambda at: -folding.exact(at).log_evidence, VECTOR)
    allowed = 4 * np.std(draws, axis=0) / np.sqrt(200) + 0.02 * np.abs(expected).max()
    assert np.all(np.abs(np.mean(draws, axis=0) - expected) < allowed)


@pytest.mark.parametrize(("k", "missing"), [(0, 0.4), (2, 0.4), (1, 1.0)])
def test_moments_of_the_new_slice(k, missing):
    folding = Folding(k, missing)
    mean, variance = folding.objective.moments(Draws({folding.key: VECTOR}, {}, {}))
    exact = folding.exact(VECTOR)
    expected = [a.reshape(SHAPE).take([-1], axis=k) for a in (exact.mean, exact.variance)]
    assert np.abs((mean - expected[0]) / np.sqrt(expected[1])).max() < 0.05
    assert np.mean(variance / expected[1]) == pytest.approx(1, abs=0.25)
