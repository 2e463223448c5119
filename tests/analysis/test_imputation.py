from functools import cache

import numpy as np
import pandas as pd
import pytest
import toy
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

from inftucker import pool

FULL, GAPPY = toy.cohort(150)


@cache
def fitted():
    return toy.learn(GAPPY, "auto", max_iter=5)


def slope(table):
    """Of y on x beside z, and its variance."""
    design = np.column_stack([table.x, table.z, np.ones(len(table))]).astype(float)
    found, (squares,), *_ = np.linalg.lstsq(design, table.y)
    return found[0], squares / (len(table) - 3) * np.linalg.inv(design.T @ design)[0, 0]


@pytest.mark.parametrize("is_binary", [False, True])
def test_pooled_slopes_are_unbiased_and_their_intervals_hold(is_binary):
    rng, scores = np.random.default_rng(0), []
    for _ in range(16):
        z, x, noise = rng.normal(size=(3, 120))
        x = (x + z > 0.3) * 1.0 if is_binary else x + z
        table = pd.DataFrame({"z": z, "x": x, "y": x - z + noise})
        table[["x", "y"]] = table[["x", "y"]].mask(
            rng.random((120, 2)) < 0.15 + 0.3 * (z[:, None] > 0)
        )
        model = toy.fit(table, validation=0, max_iter=1, ordered=None)
        pooled = pool(*zip(*map(slope, model.imputations(6))), dof=117)
        scores.append((pooled.estimate - 1) / pooled.std)
    assert abs(np.mean(scores)) < 0.7 and 0.5 < np.std(scores) < 1.5


def test_observed_cells_stay_and_the_gaps_vary():
    tables = fitted().imputations(4)
    for table in tables:
        assert_frame_equal(table.mask(GAPPY.isna()), GAPPY)
        assert not table.isna().any(axis=None) and (table.sugar > 0).all()
    assert (tables[0] != tables[1]).any().all()
    assert_frame_equal(fitted().imputations(4)[3], tables[3])
    assert not fitted().imputations(1, random_state=1)[0].equals(tables[0])


def test_a_shift_moves_only_that_variables_fills():
    plain = fitted().imputations(3)
    shifted = fitted().imputations(3, shift={"weight": -4.5, "smoker": 1, "falls": 2})
    for before, after in zip(plain, shifted):
        assert_allclose(after.weight - before.weight, -4.5 * GAPPY.weight.isna())
        assert_array_equal(after.falls - before.falls, 2 * GAPPY.falls.isna())
        assert after.smoker[GAPPY.smoker.isna()].all()
        assert_frame_equal(after[["sugar", "pain", "job"]], before[["sugar", "pain", "job"]])


@pytest.mark.parametrize(
    ("shift", "message"),
    [
        ({"age": 1}, "no variable"),
        ({"job": 1}, "no order"),
        ({"weight": np.nan}, "finite"),
        (3, "dict"),
    ],
)
def test_bad_shifts(shift, message):
    with pytest.raises(ValueError, match=message):
        fitted().imputations(2, shift=shift)


def test_an_outage_in_a_series_is_drawn_as_one_piece():
    full = toy.drifting(4, 400, np.random.default_rng(0))
    gaps = np.zeros(full.shape, bool)
    gaps[0, 100:130] = gaps[2, 250:280] = True
    drawn = np.array(toy.default(toy.hide(full, gaps)).imputations(30))
    assert (drawn[:, ~gaps] == full[~gaps]).all()
    errors = drawn[:, 0, 100:130] - drawn[:, 0, 100:130].mean(axis=0)
    assert np.corrcoef(errors[:, :-1].ravel(), errors[:, 1:].ravel())[0, 1] > 0.3


@pytest.mark.parametrize("likelihood", toy.LIKELIHOODS)
def test_every_likelihood_gives_values_that_it_could_observe(likelihood):
    data = toy.case(likelihood).data
    model = toy.fit(data, likelihood=likelihood)
    for drawn in model.imputations(2):
        assert_array_equal(drawn[~np.isnan(data)], data[~np.isnan(data)])
        assert np.isfinite(
            model.log_density(np.argwhere(np.isnan(data)), drawn[np.isnan(data)])
        ).all()


def test_censored_values_are_drawn_beyond_their_limits():
    data = toy.case().data
    is_cut = data < (limit := np.nanquantile(data, 0.2))
    drawn = np.array(toy.fit(np.where(is_cut, limit, data), censored=-1 * is_cut).imputations(3))
    assert (drawn[:, is_cut] <= limit).all() and drawn[:, is_cut].std(axis=0).min() > 0
