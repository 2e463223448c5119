"""Variances at the self-check, in the terms of the finished fit."""

import numpy as np
import pytest

from inftucker.candidates import drift
from inftucker.data.observations import observe


def test_gaps_in_empty_slices_are_left_out():
    tensor = np.ones((4, 5))
    tensor[1] = tensor[0, 2] = tensor[3, 4] = np.nan
    assert drift.some_gaps(observe(tensor)).tolist() == [2, 19]


@pytest.mark.parametrize(("change", "factor"), [(1, 1), (0.97, 1), (0.475, 0.5), (2, 2)])
def test_only_a_change_that_the_returned_cells_do_not_explain_counts(change, factor):
    noise, before, trial = 0.1, np.array([1.0, 3.0]), (np.zeros(1), np.array([1.9]))
    after = (before + noise) * change - noise
    ((_, variance),) = drift.in_final_terms([trial], before, after, noise)
    assert variance + noise == pytest.approx(2 * factor)
