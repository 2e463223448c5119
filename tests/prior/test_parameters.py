"""Parameters as one vector, and fixed draws of the factors."""

import numpy as np

from inftucker.prior.parameters import AMPLITUDE, Draws, Layout

KEY = ("factors", 0)


def test_a_layout_packs_and_gives_back_views():
    parameters = {KEY: np.ones((2, 3)), ("log_scales", 0): np.zeros(0), AMPLITUDE: np.array(7.0)}
    layout = Layout(parameters)
    vector = layout.pack(parameters)
    views = layout.unpack(vector)
    vector += 1
    assert all(np.array_equal(views[key], array + 1) for key, array in parameters.items())
    assert np.isfinite(layout.bounds()).all(axis=0).tolist() == [False] * 6 + [True]


def test_draws_have_exactly_the_posterior_mean_and_spread():
    rng = np.random.default_rng(0)
    mean, spread = rng.uniform(0.1, 1, (2, Draws.PERIOD + 5, 2))
    draws = [draw[KEY] for draw in Draws.around({KEY: mean}, {KEY: spread}, 3, rng)]
    assert len(draws) == 6
    np.testing.assert_allclose([np.mean(draws, axis=0), np.std(draws, axis=0)], [mean, spread])
    assert len(Draws.around({KEY: mean}, {KEY: 0 * spread}, 3, rng)) == 1
