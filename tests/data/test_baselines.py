"""Slice means and interpolation, against NumPy's."""

import numpy as np
import pytest
from problems import listed

from inftucker import Entries
from inftucker.data import baselines
from inftucker.data.observations import observe


@pytest.mark.parametrize("as_entries", [False, True])
@pytest.mark.parametrize("unit", [1, 1e-200, 1e200])
@pytest.mark.parametrize("seed", range(3))
def test_both_baselines_match_numpy(seed, unit, as_entries):
    rng = np.random.default_rng(seed)
    times = rng.permutation(np.cumsum(rng.uniform(0.1, 2, 15)))
    tensor = 9 * np.arange(4)[:, None, None] + rng.normal(size=(4, 15, 3))
    tensor[rng.random(tensor.shape) < 0.4] = tensor[1, :, 2] = tensor[3] = np.nan
    indices, values = listed(unit * tensor)
    entries = Entries(indices[::-1], values[::-1], tensor.shape, unlisted="missing")
    data, cells = (
        observe(entries if as_entries else unit * tensor),
        np.argwhere(np.ones((4, 15, 3))),
    )
    found = baselines.predict(data, cells, [1], {1: times})

    means = np.append(np.nanmean(tensor[:3], axis=(1, 2)), np.nanmean(tensor))
    np.testing.assert_allclose(found["slice means"] / unit, means[cells[:, 0]])
    for (i, j, k), guess in zip(cells, found["interpolation"] / unit):
        known = [t for t in np.argsort(times) if not np.isnan(tensor[i, t, k])]
        line = np.interp(times[j], times[known], tensor[i, known, k]) if known else means[i]
        assert guess == pytest.approx(line)


def test_the_smoothest_mode_is_used_first():
    tensor = np.add.outer(np.array([0.0, 50, 10, 90]), np.arange(5))
    tensor[1, 2] = tensor[2] = np.nan
    found = baselines.predict(observe(tensor), np.array([[1, 2], [2, 0]]), [0, 1], {})
    assert found["interpolation"].tolist() == [52, 70]


def test_repeats_are_averaged_and_unlisted_zeros_count():
    indices, cell = [[0, 0], [0, 0], [0, 2]], np.array([[0, 1]])
    repeated = observe(Entries(indices, [1.0, 3, 6], (2, 20), unlisted="missing"))
    assert baselines.predict(repeated, cell, [1], {})["interpolation"] == [4]
    sparse = observe(Entries([[0, j] for j in range(2, 20)], np.ones(18), (2, 20), unlisted="zero"))
    assert baselines.predict(sparse, cell, [1], {}) == {"slice means": pytest.approx([0.9])}
