"""The weights on the simplex, against SciPy's non-negative least squares."""

import numpy as np
import pytest
from scipy.optimize import nnls

from inftucker.ops import _inner


@pytest.mark.parametrize("seed", range(40))
def test_the_least_loss_is_that_of_scipy(seed):
    rng = np.random.default_rng(seed)
    count = rng.integers(1, 25)
    errors = rng.normal(size=(count, 30)) * rng.lognormal(size=(count, 1)) + rng.normal(size=30)
    errors[-1] = errors[0] if seed % 3 == 0 else errors[-1]  # twins
    expected = nnls(np.vstack([errors.T, np.ones(count)]), np.eye(31)[-1], maxiter=9999)[0]
    found = _inner.on_simplex(errors @ errors.T)
    assert found.min() >= 0 and found.sum() == pytest.approx(1)
    assert np.sum((found @ errors) ** 2) == pytest.approx(
        np.sum((expected @ errors / expected.sum()) ** 2), rel=1e-6
    )


@pytest.mark.parametrize("gram", [[[np.nan]], [[np.inf, 1], [1, np.inf]], np.ones((2, 3)), []])
def test_a_matrix_that_is_no_gram_matrix_is_refused(gram):
    with pytest.raises(ValueError, match="expected"):
        _inner.on_simplex(np.array(gram))
