"""A long axis on an even lattice."""

import json

import numpy as np
import pytest

from inftucker.detect.order import Axis
from inftucker.detect.timeline import Timeline

SHAPE = (3, 2, 4)
ONE = Timeline.joining(SHAPE, (0,), [np.array([4, 0, 1])])
TWO = Timeline.joining(SHAPE, (2, 0), [np.array([0, 1, 3, 4]), np.array([1, 0, 3])])


def axis(*coordinates):
    return Axis(np.array(coordinates, float), "labels")


@pytest.mark.parametrize(("timeline", "ending"), [(ONE, (7,)), (ONE, (2, 3)), (TWO, (5, 4))])
def test_laying_lifting_and_locating_agree(timeline, ending):
    tensor = np.arange(24.0).reshape(SHAPE)
    laid = timeline.lay(tensor, np.nan, ending)
    assert laid.shape == (*(SHAPE[k] for k in timeline.others), *ending)
    assert np.count_nonzero(~np.isnan(laid)) == 24 and np.array_equal(timeline.lift(laid), tensor)
    cells = timeline.cells(np.argwhere(tensor >= 0), ending)
    assert np.array_equal(laid[tuple(cells.T)], tensor.ravel())


def test_two_modes_nest():
    assert (TWO.period, TWO.length) == (4, 20)
    assert TWO.steps.tolist() == [[1, 0, 3], [5, 4, 7], [13, 12, 15], [17, 16, 19]]


def test_new_entities_follow_the_last_or_go_by_their_coordinates():
    assert ONE.steps_beside(None, 2).tolist() == [5, 6]
    assert ONE.steps_beside(axis(50, 10, 20, 30, 80, -10), 3).tolist() == [2, 7, -2]
    assert ONE.extended(0, 2, None).steps.tolist() == [4, 0, 1, 5, 6]
    assert ONE.extended(0, 1, axis(50, 10, 20, 0)).steps.tolist() == [5, 1, 2, 0]
    assert ONE.extended(1, 2, None).shape == (3, 4, 4)
    assert TWO.extended(2, 1, None).steps.tolist() == [*TWO.steps.tolist(), [21, 20, 23]]
    wider = TWO.extended(0, 1, None)
    assert wider.period == 5 and wider.steps[:2].tolist() == [[1, 0, 3, 4], [6, 5, 8, 9]]


def test_the_header_gives_it_back_and_bad_steps_are_refused():
    header = json.loads(json.dumps(TWO.header()))
    assert Timeline.of(header, TWO.steps).header() == TWO.header()
    for steps in (TWO.steps.T, TWO.steps - 1, TWO.steps.astype(float)):
        with pytest.raises(ValueError, match="time steps"):
            Timeline.of(header, steps)
