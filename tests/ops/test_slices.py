"""The slices' sums, against NumPy."""

import numpy as np
import pytest

from inftucker.ops import _inner


@pytest.mark.parametrize("is_listed", [False, True])
@pytest.mark.parametrize("mode", range(3))
def test_sums_leave_out_gaps_and_values_beyond_the_bounds(mode, is_listed):
    rng = np.random.default_rng(mode)
    tensor = np.where(rng.random((5, 7, 3)) < 0.3, np.nan, rng.normal(size=(5, 7, 3)))
    unit, centre, high = rng.uniform(0.5, 2, (3, tensor.shape[mode]))
    expected = []
    for j, own in enumerate(np.moveaxis(tensor, mode, 0)):
        x = own.ravel() / unit[j]
        z = x[(x >= -1) & (x <= high[j])] - centre[j]
        expected.append([len(z), z.sum(), z @ z, np.abs(z).sum()])
    given = (tensor.ravel(), np.argwhere(np.ones(tensor.shape))) if is_listed else (tensor, None)
    np.testing.assert_allclose(
        _inner.slice_sums(*given, mode, unit, centre, (-1, high)).T, expected
    )


@pytest.mark.parametrize(
    ("indices", "mode"),
    [(None, 0), (None, 1), ([[0, 2]] * 3, 1), ([[-1, 0]] * 3, 0), ([[0]] * 3, 1)],
)
def test_an_entity_without_a_frame_is_refused(indices, mode):
    with pytest.raises(ValueError, match="expected"):
        _inner.slice_sums(np.ones(3), indices and np.array(indices), mode, np.ones(2))
