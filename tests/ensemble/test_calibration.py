"""The stretch of the error bars recovers what made-up errors need."""

import numpy as np
import pytest

from inftucker.data import gaps
from inftucker.ensemble.calibration import Calibration, Errors

SHAPE = (20, 30)


def made_up(seed=0, count=6000):
    """Errors that are as large as their error bars say."""
    rng = np.random.default_rng(seed)
    sizes, levels = abs(rng.normal(size=count)), rng.uniform(-1, 1, count)
    kinds, cells = np.zeros(count, np.uint8), rng.integers(SHAPE, size=(count, 2))
    return Errors(sizes, levels, kinds, np.arange(count), cells, np.zeros(count, bool))


NEEDS = {
    "nothing": lambda e: np.ones(len(e.sizes)),
    "all alike": lambda e: np.full(len(e.sizes), 0.4),
    "level": lambda e: np.exp(0.8 * e.levels),
    "entity": lambda e: np.where(e.cells[:, 0] < 5, 3.0, 1),
    "kind": lambda e: np.array([1, 2, 0.5])[e.kinds],
}


@pytest.mark.parametrize("case", NEEDS)
def test_the_stretch_is_recovered_and_intervals_cover(case):
    seen, fresh = (made_up(seed) for seed in (0, 1))
    if case == "kind":
        seen, fresh = (e._replace(kinds=e.gaps % 3) for e in (seen, fresh))
    calibration = Calibration.of(seen._replace(sizes=seen.sizes * NEEDS[case](seen)), SHAPE)
    left = NEEDS[case](fresh) / calibration.stretch(fresh.levels, fresh.cells, fresh.kinds)
    assert np.mean(abs(np.log(left))) < 0.07
    assert np.mean(fresh.sizes * left < 1.645) == pytest.approx(0.9, abs=0.015)
    assert list(calibration.entities) == [0] * (case == "entity")


def test_errors_of_one_gap_count_for_less():
    errors = made_up(count=50)
    errors = errors._replace(sizes=4 * errors.sizes)
    apart, together = (
        Calibration.of(e, SHAPE).curves[0].mean()
        for e in (errors, errors._replace(gaps=0 * errors.gaps))
    )
    assert 0 < together < 0.6 * apart and apart < np.log(4.5)


def test_cells_that_the_learning_saw_are_not_believed():
    errors = made_up()
    were_seen = errors.gaps % 4 > 0
    errors = errors._replace(sizes=errors.sizes / (1 + were_seen), were_seen=were_seen)
    assert abs(Calibration.of(errors, SHAPE).curves[0].mean()) < 0.07


def test_the_grid_and_listed_cells_agree_and_new_slices_are_wider():
    errors, rng = made_up(), np.random.default_rng(2)
    errors = errors._replace(sizes=errors.sizes * NEEDS["entity"](errors), kinds=errors.gaps % 4)
    fitted, kinds = Calibration.of(errors, SHAPE), rng.integers(4, size=SHAPE)
    levels, cells = rng.normal(size=SHAPE), np.argwhere(np.ones(SHAPE))
    whole = fitted.for_new(1, kinds).stretch(levels, None)
    assert np.array_equal(whole.ravel(), fitted.for_new(1, kinds).stretch(levels.ravel(), cells))
    np.testing.assert_allclose(whole, fitted.stretch(levels, None, kinds))
    is_slice = kinds == gaps.SLICE  # which gets no term of its entity
    assert whole[:5][is_slice[:5]].mean() == pytest.approx(whole[5:][is_slice[5:]].mean(), rel=0.1)
    new = fitted.for_new(0, kinds)
    assert not new.entities and (new.curves > fitted.curves).all()


@pytest.mark.parametrize("count", [1, 2, 200])
@pytest.mark.parametrize("size", [0, 1e30])
@pytest.mark.parametrize("kind", [gaps.SCATTERED, gaps.SLICE])
def test_degenerate_errors_give_a_bounded_stretch(count, size, kind):
    errors = made_up(count=count)
    errors = errors._replace(
        sizes=0 * errors.sizes + size, levels=np.ones(count), kinds=errors.kinds + kind
    )
    stretch = Calibration.of(errors, SHAPE).stretch(errors.levels, errors.cells, errors.kinds)
    assert ((stretch > 0.01) & (stretch < 60)).all() and ((stretch > 1) == (size > 1)).all()
