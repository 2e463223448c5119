"""Cells that were measured several times."""

from dataclasses import replace

import numpy as np
import pytest
from problems import listed, observations

from inftucker import Entries, InfTucker
from inftucker.data import replicates
from inftucker.data.observations import distinct_cells, observe, repeats


def column(rows, values, **extras):
    indices = np.column_stack([rows, np.zeros_like(rows)])
    data = observe(Entries(indices, values, (max(rows) + 1, 2), unlisted="missing"))
    return replace(data, **{name: np.array(array) for name, array in extras.items()})


def test_data_without_repeats_stay_as_they_are():
    for data in (observe(np.eye(2)), column([0, 1, 1], [1, np.nan, 2])):
        merged, between = replicates.merged(data)
        assert merged is data and between == 0


@pytest.mark.parametrize("unit", [1, 1e-100, 1e100])
def test_means_and_the_pooled_variance(unit):
    values = unit * np.array([1, 7, 3, 8, 12, np.nan, 5, np.nan])
    merged, between = replicates.merged(column([0, 1, 0, 1, 1, 2, 2, 3], values))
    assert between / unit**2 == pytest.approx((2 + 14) / 3)
    np.testing.assert_allclose(merged.cells[0] / unit, [2, 9, 5, np.nan])
    np.testing.assert_allclose(merged.variances[:3] / between, [1 / 2, 1 / 3, 1])


@pytest.mark.parametrize("between", [0, 0.5])
def test_known_errors_weigh_the_repeats(between):
    rng = np.random.default_rng(0)
    errors = rng.uniform(0.01, 1, (2000, 3))
    values = rng.normal(rng.normal(0, 9, (2000, 1)), np.sqrt(errors + between))
    data = column(np.arange(6000) // 3, values.ravel(), variances=errors.ravel())
    merged, found = replicates.merged(data)
    assert found == pytest.approx(between, abs=0.05)
    weights = 1 / (errors + found)
    np.testing.assert_allclose(merged.cells[0], np.average(values, 1, weights), atol=1e-8)
    np.testing.assert_allclose(merged.variances, 1 / weights.sum(axis=1))


def test_a_measured_value_outweighs_limits():
    data = column([0, 0, 1, 1, 1], [0.5, 0.2, np.nan, 9, 8], censored=[-1, 0, 0, 1, 1])
    merged, between = replicates.merged(data)
    assert (merged.cells[0].tolist(), merged.censored.tolist(), between) == ([0.2, 9], [0, 1], 0)


@pytest.mark.filterwarnings("ignore::inftucker.ConvergenceWarning")
def test_a_fit_to_repeats_is_the_same_in_extreme_units():
    indices, values = listed(observations("gaussian", (5, 4), 0.2) - 3)
    indices, values = np.vstack([indices, indices[:6]]), np.append(values, values[:6] + 0.3)
    answers = []
    for unit in (1, 1e-200, 1e200):
        entries = Entries(indices, unit * values, (5, 4), unlisted="missing")
        model = InfTucker(2, scale=None, max_iter=4, random_state=0).fit(entries)
        answers.append(np.divide(model.predict(return_std=True), unit))
    np.testing.assert_allclose(answers[1:], [answers[0]] * 2, atol=1e-3)


@pytest.mark.parametrize("count", [0, 30, 200], ids=["none", "few", "many"])
@pytest.mark.parametrize("extent", [4, 2**40])
def test_repeats_are_found_whatever_the_size_of_the_tensor(extent, count):
    indices = np.random.default_rng(0).integers(4, size=(count, 3)) * (extent // 4)
    rows = indices.tolist()
    assert repeats(indices).tolist() == [row in rows[:i] for i, row in enumerate(rows)]
    first, cell_of = distinct_cells(indices)
    assert first[cell_of].tolist() == [rows.index(row) for row in rows]
