"""Error bars learned from errors whose true sizes are known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from inftucker.ensemble import totals
from inftucker.ensemble.error_bars import Errors, Regression, effective_count, log_shortfall

SHAPE = 10, 1000


def errors_with(log_size, seed, n=6000):
    """Lone gaps whose sd is `log_size` of their level, their first input and their entity."""
    rng = np.random.default_rng(seed)
    levels, columns = rng.normal(size=n), rng.uniform(-1, 1, (3, n))
    cells, zeros = rng.integers(SHAPE, size=(n, 2)).T, np.zeros(n, int)
    spreads = np.exp(log_size(levels, columns[0], cells[0]) + zeros)
    sizes = np.abs(rng.normal(size=n)) * spreads
    return Errors(sizes, levels, columns, np.arange(n), cells, zeros, zeros), spreads


@pytest.mark.parametrize(
    "log_size",
    [
        lambda level, column, entity: 0.0,
        lambda level, column, entity: 1.5,
        lambda level, column, entity: 0.5 * np.tanh(level),
        lambda level, column, entity: column - 1,
        lambda level, column, entity: 1.0 * (entity == 3),
    ],
    ids=["right", "too narrow", "by level", "by input", "by entity"],
)
def test_the_true_sizes_are_found(log_size):
    bars = Regression.fit(errors_with(log_size, 0)[0], SHAPE)
    fresh, spreads = errors_with(log_size, 1)
    assert np.abs(np.log(bars.on(fresh) / spreads)).mean() < 0.08
    assert np.mean(fresh.sizes < 1.645 * bars.on(fresh)) == pytest.approx(0.9, abs=0.02)


def test_an_input_far_beyond_the_rehearsed_ones_is_not_extrapolated():
    errors, _ = errors_with(lambda level, column, entity: column, 0)
    far = errors._replace(columns=errors.columns * [[0], [1], [1]] + [[50], [0], [0]])
    assert Regression.fit(errors, SHAPE).on(far).max() < np.exp(1.6)


def test_one_wild_error_changes_little():
    errors, _ = errors_with(lambda level, column, entity: 0.0, 0, 1000)
    spoilt = errors._replace(sizes=np.append(errors.sizes[:-1], 1e6))
    each = [Regression.fit(own, SHAPE).on(errors)[:-1] for own in (errors, spoilt)]
    assert np.abs(np.log(each[0] / each[1])).mean() < 0.03


def test_they_survive_packing():
    errors, _ = errors_with(lambda level, column, entity: 1.0 * (entity == 3), 0)
    bars = Regression.fit(errors, SHAPE)
    assert_allclose(Regression.unpack(bars.pack(), SHAPE).on(errors), bars.on(errors))


def test_the_cells_of_one_gap_count_as_few():
    assert effective_count(np.arange(500)) == 500
    assert effective_count(np.zeros(500, int)) <= 3


def test_the_shortfall_is_the_factor_that_the_intervals_lack():
    sizes = 3 * np.abs(np.random.default_rng(0).normal(size=50_000))
    assert np.exp(log_shortfall(sizes)) == pytest.approx(3, rel=0.02)


def correlated(correlation, groups, rng):
    shared = rng.normal(size=groups.max() + 1)[groups]
    return correlation**0.5 * shared + (1 - correlation) ** 0.5 * rng.normal(size=len(groups))


@pytest.mark.parametrize("correlation", [0, 0.1, 0.6])
def test_the_correlation_within_groups_is_found(correlation):
    groups = np.arange(100_000) // 20
    errors = correlated(correlation, groups, np.random.default_rng(0))
    found = totals.needed(groups, errors, np.ones(len(groups)))
    assert found == pytest.approx(correlation, rel=0.1, abs=0.005)


def test_a_correlation_within_runs_is_not_counted_again_for_whole_series():
    runs, spreads = np.arange(100_000) // 20, np.ones(100_000)
    errors = correlated(0.5, runs, np.random.default_rng(0))
    assert totals.needed(runs // 2, errors, spreads) > 0.2
    assert totals.needed(runs // 2, errors, spreads, [(runs, 0.5)]) < 0.03
