"""The candidates' weights."""

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose

from inftucker.ensemble.census import OBSERVED
from inftucker.ensemble.weights import Misses, Weights, on_simplex, overall

ENGINE_FIRST = np.array([True, False])


def misses(errors, gaps=None, classes=0, entities=0):
    n = errors.shape[1]
    columns = np.arange(n) if gaps is None else gaps, classes, entities, False
    return Misses(errors, *(np.broadcast_to(column, n) for column in columns))


def weight_of_second(weights, number=0, entity=0):
    return weights.at(np.array([number]), entity)[1][0]


@pytest.mark.parametrize("seed", range(5))
def test_the_simplex_solution_matches_a_general_optimiser(seed):
    rng = np.random.default_rng(seed)
    errors = rng.normal(size=(5, 5)) @ rng.normal(size=(5, 40)) + 2 * rng.normal(size=40)
    gram = errors @ errors.T / 40
    best = scipy.optimize.minimize(
        lambda w: w @ gram @ w,
        np.full(5, 0.2),
        bounds=[(0, 1)] * 5,
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
        tol=1e-12,
    )
    assert_allclose(on_simplex(gram), best.x, atol=1e-4)


def test_an_exact_candidate_takes_all():
    assert on_simplex(np.diag([1.0, 0.0, 2.0])).tolist() == [0, 1, 0]


@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
def test_independent_errors_are_weighed_by_their_precision(unit):
    errors = np.random.default_rng(0).normal(size=(2, 20_000)) * [[unit], [2 * unit]]
    assert_allclose(overall(misses(errors)), [0.8, 0.2], atol=0.02)


def test_each_class_gets_its_own_winner_and_the_engine_keeps_the_rest():
    classes = np.arange(6000) % 2
    errors = np.random.default_rng(0).normal(size=(2, 6000))
    errors *= np.where(classes == np.arange(2)[:, None], 0.2, 1)
    weights = Weights.fit(misses(errors, classes=classes), ENGINE_FIRST, None, 0)
    assert weight_of_second(weights, 0) < 0.1 and weight_of_second(weights, 1) > 0.9
    assert weight_of_second(weights, 5) == weight_of_second(weights, OBSERVED) == 0
    assert_allclose(weights.table.sum(axis=-1), 1)


def test_a_variable_that_one_candidate_gets_exactly_goes_to_it():
    entities = np.arange(900) % 30
    errors = np.random.default_rng(0).normal(size=(2, 900)) * [[1], [3]]
    errors[1, entities == 4] = 0
    weights = Weights.fit(misses(errors, entities=entities), ENGINE_FIRST, 1, 30)
    assert weight_of_second(weights, entity=4) > 0.99
    assert weight_of_second(weights, entity=5) < 0.3
    assert weight_of_second(weights, entity=1000) < 0.3  # a new one


def test_a_lead_in_few_gaps_counts_for_less_than_one_in_many():
    errors = np.random.default_rng(0).normal(size=(2, 3000)) * [[1], [0.75]]
    one, few, many = (
        weight_of_second(Weights.fit(misses(errors, np.arange(3000) % n), ENGINE_FIRST, None, 0))
        for n in (1, 3, 300)
    )
    assert one < 0.25 and one < few < many - 0.1
    decisive = misses(errors * [[1], [0.2]], np.zeros(3000, int))
    assert weight_of_second(Weights.fit(decisive, ENGINE_FIRST, None, 0)) > 0.8
