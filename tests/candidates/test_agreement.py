"""Whole fits agree across engines and thread counts."""

import numpy as np
import pytest
from problems import observations

from inftucker import InfTucker

pytestmark = pytest.mark.filterwarnings("ignore:the fit had not converged")


def test_the_two_engines_agree_on_a_small_tensor():
    shape = (12, 10, 8)
    whole, tensor = observations("gaussian", shape), observations("gaussian", shape, 0.3)
    gaps = np.isnan(tensor)
    grid, entries = (
        InfTucker(3, random_state=0, scale=None, **options)
        .fit(tensor)
        .predict(np.argwhere(gaps), True)
        for options in ({"engine": "grid"}, {"engine": "entries"})
    )
    assert np.sqrt(np.mean((grid[0] - entries[0]) ** 2)) < 0.1 * whole.std()
    assert np.mean(entries[1]) == pytest.approx(np.mean(grid[1]), rel=0.2)
    assert np.mean((entries[0] - whole[gaps]) ** 2) < 1.3 * np.mean((grid[0] - whole[gaps]) ** 2)


@pytest.mark.parametrize(
    "options",
    [
        {"inference": "variational"},
        {"inference": "em"},
        {"likelihood": "probit"},
        {"likelihood": "poisson", "engine": "entries"},
    ],
    ids=lambda options: "-".join(options.values()),
)
def test_one_and_two_threads_agree(options):
    tensor = observations(options.get("likelihood", "gaussian"), (37, 33, 29), 0.2)
    cells = np.argwhere(np.isnan(tensor))[::20]

    def predict(n_threads):
        model = InfTucker(2, max_iter=4, dtype="float64", n_threads=n_threads, random_state=0)
        return np.array(model.set_params(**options).fit(tensor).predict(cells, return_std=True))

    two = predict(2)
    np.testing.assert_allclose(two, predict(1), rtol=1e-5, atol=1e-5)
    assert np.array_equal(two, predict(2))
