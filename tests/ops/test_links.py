"""The compiled parts of the models of links, against plain Python."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from inftucker.ops import _links

FACTS = np.array([[2, 0, 3], [3, 1, 4], [2, 1, 6], [5, 0, 3]], np.int32)
RIVALS = [np.array(own, np.int32) for own in ([2, 4, 4, 6], [0, 1], [3, 5, 6])]
LOGS = [np.linspace(0, 1, len(own), dtype=np.float32) for own in RIVALS]
WEIGHTS, PENALTY = (1.0, 0.5, 2.0), 0.1


def products(vectors, triples):
    real, imag = np.split(vectors, 2, axis=1)
    head, relation, tail = (real + 1j * imag)[np.transpose(triples)]
    return np.sum(head * relation * tail.conj(), axis=-1).real


def loss(vectors):
    total = PENALTY * np.sum(np.hypot(*np.split(vectors, 2, axis=1))[FACTS] ** 3)
    for fact, slot in itertools.product(FACTS, range(3)):
        others = np.where(np.arange(3) == slot, RIVALS[slot][:, None], fact)
        leads = products(vectors, others) + LOGS[slot] - products(vectors, [fact])
        total += WEIGHTS[slot] * np.log1p(np.exp(leads) @ (RIVALS[slot] != fact[slot]))
    return total


@pytest.mark.parametrize("first_free", [0, 4])
def test_a_step_follows_the_gradient_by_finite_differences(first_free, isa):
    start = np.random.default_rng(0).normal(0, 0.6, (8, 10)).astype(np.float32)
    nudges = 1e-5 * np.eye(start.size).reshape(-1, *start.shape)
    expected = np.reshape([loss(start + h) - loss(start - h) for h in nudges], start.shape) / 2e-5
    expected[:first_free] = 0
    results = []
    for n_threads in (1, 3):
        vectors, squares = start.copy(), np.ones_like(start)
        learner = _links.Learner(vectors, squares, 4, 4, first_free)
        learner.step(FACTS, RIVALS, LOGS, WEIGHTS, PENALTY, 0.5, n_threads)
        results.append(vectors)
    assert_array_equal(*results)
    assert_allclose(squares, 1 + expected**2, rtol=1e-4)
    assert_allclose(vectors, start - 0.5 * expected / np.hypot(1, expected), atol=1e-5)
    assert_allclose(_links.triple_products(start, FACTS, 2), products(start, FACTS), atol=1e-5)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("n", [1, 7, 300])
def test_the_best_places_are_those_of_a_stable_sort(dtype, n):
    scores = np.random.default_rng(0).integers(40, size=(90, 300)).astype(dtype)
    scores[scores == 0] = -np.inf
    assert_array_equal(_links.best_places(scores, n, 2), np.argsort(-scores, kind="stable")[:, :n])


def test_numbers_outside_their_tables_are_refused():
    vectors, none = np.ones((5, 4), np.float32), np.zeros(0, np.int32)
    paths = _links.Paths(np.zeros(4, np.int64), none, none, np.zeros(0, np.float32), 1, 2, 1)
    calls = [
        lambda: _links.triple_products(vectors, FACTS, 1),
        lambda: _links.Learner(vectors, vectors.copy(), 4, 4, 0).step(
            FACTS, RIVALS, LOGS, WEIGHTS, 0, 1, 1
        ),
        lambda: _links.best_places(vectors, 5, 1),
        lambda: paths.features(FACTS, np.zeros((1, 9), np.float32), False, 1),
        lambda: _links.sums_of_members(vectors, RIVALS[1], RIVALS[2], np.zeros((2, 2), "i8"), 1),
    ]
    for call in calls:
        with pytest.raises(ValueError, match=r"outside|must be"):
            call()
