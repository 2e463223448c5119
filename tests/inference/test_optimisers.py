"""The loops, on a quadratic objective whose answers are known."""

from dataclasses import replace

import dense
import numpy as np
import pytest

from inftucker.inference import adam, map, variational
from inftucker.inference.objective import Objective
from inftucker.inference.progress import Progress

KEY = ("factors", 0)
CENTRE = np.array([[2.0, -0.05], [-1.0, 0.1], [0.5, -1.5]])
PRECISION = np.array([[4.0, 4.0], [30.0, 2.0], [100.0, 9.0]])
START = {KEY: np.full((3, 2), 0.3)}
PACE = replace(adam.ON_GRID, window=100, cooling=600, max_iter=1500, tol=0.0)


class Quadratic(Objective):
    n_observed = 1.0

    def evaluate(self, parameters):
        gap = parameters[KEY] - CENTRE
        return np.sum(PRECISION * gap**2) / 2, {KEY: PRECISION * gap}


@pytest.mark.parametrize("method", ["lbfgs", "adam"])
def test_the_laplace_prior_gives_the_soft_threshold_with_exact_zeros(method):
    if method == "lbfgs":
        learned = map.by_lbfgs(Quadratic(), START, 1.0, 200, 0.0, Progress())
    else:
        learned = map.by_adam(Quadratic(), START, 1.0, PACE, Progress())
    expected = np.sign(CENTRE) * np.maximum(np.abs(CENTRE) - 0.5 / PRECISION, 0)
    np.testing.assert_allclose(learned.parameters[KEY], expected, atol=1e-3)
    assert np.array_equal(learned.parameters[KEY] == 0, expected == 0)


def test_variational_inference_finds_a_gaussian_posterior():
    rng = np.random.default_rng(0)
    learned = variational.place(Quadratic(), START, PACE, rng, np.full(2, 0.5))
    spread = (PRECISION + 2) ** -0.5
    assert np.abs(learned.parameters[KEY] / spread - PRECISION * CENTRE * spread).max() < 0.2
    np.testing.assert_allclose(learned.spreads[KEY], spread, rtol=0.2)


@pytest.mark.parametrize("method", ["variational", "map"])
@pytest.mark.parametrize(
    ("max_iter", "settling", "drafted"), [(20, 3, 17), (20, 50, 10), (1, 3, 1), (20, 0, 20)]
)
def test_a_draft_and_its_finish_take_the_steps_of_one_run(method, max_iter, settling, drafted):
    pace = replace(PACE, max_iter=max_iter, settling=settling)

    def run(pace, earlier=None):
        progress, start = Progress(), earlier.parameters if earlier else START
        if method == "map":
            learned = map.by_adam(Quadratic(), start, None, pace, progress, earlier)
        else:
            rng = np.random.default_rng(0)
            learned = variational.learn(Quadratic(), start, pace, rng, progress, earlier)
        return learned, len(progress.history)

    draft, first = run(replace(pace, is_draft=True))
    finished, rest = run(pace, draft)
    assert (first, rest) == (drafted, max_iter - drafted)
    tolerance = 1e-12 if method == "map" else 0.1  # the other's draws differ
    np.testing.assert_allclose(
        finished.parameters[KEY], run(pace)[0].parameters[KEY], atol=tolerance
    )


class Flat(Objective):
    n_observed = 1.0

    def evaluate(self, parameters):
        return 7.0, {key: np.zeros_like(array) for key, array in parameters.items()}


def test_each_variational_step_records_the_divergence_from_the_learned_prior():
    start = {KEY: CENTRE, ("factors", 1): np.zeros((4, 0)), ("factors", 2): PRECISION.T / 50}
    progress, rng = Progress(), np.random.default_rng(0)
    pace = replace(PACE, max_iter=6, settling=1)
    draft = variational.learn(Flat(), start, replace(pace, is_draft=True), rng, progress)
    variational.learn(Flat(), draft.parameters, pace, rng, progress, draft)
    expected = 7.0
    for key in (KEY, ("factors", 2)):
        mean, variance = draft.parameters[key], draft.spreads[key] ** 2
        prior = np.tile(np.mean(mean**2 + variance, axis=0), len(mean))
        expected += dense.divergence(mean.ravel(), np.diag(variance.ravel()), np.diag(prior))
    assert progress.history[-1] == pytest.approx(expected)
