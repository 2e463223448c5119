"""Entities' features from their covariances with inducing points, and the way back."""

import dense
import numpy as np
import pytest

from inftucker.ops import _inner, _threads

pytestmark = pytest.mark.usefixtures("isa")

# Entities, inducing points and threads. Rows go through in blocks of 32.
SIZES = [(1, 1, 1), (0, 3, 2), (31, 5, 1), (32, 8, 2), (33, 17, 2), (367, 24, 3), (167, 37, 3)]


def arguments(n_rows, width):
    """The covariances, the whitener and the spread; then gradients by the features and norms."""
    rng = np.random.default_rng(0)
    between, by_features = rng.normal(size=(2, n_rows, width))
    whitener, root = rng.normal(size=(2, width, width))
    return between, whitener, root @ root.T, by_features, rng.normal(size=(2, n_rows))


def reference(between, whitener, spread):
    features = between @ whitener
    return features, np.array([np.sum(features @ spread * features, 1), np.sum(features**2, 1)])


@pytest.fixture(params=SIZES, ids=str)
def arrays(request):
    *size, n_threads = request.param
    with _threads.running_on(n_threads):
        yield arguments(*size)


def test_features_and_norms(arrays):
    found, expected = _inner.whiten(*arrays[:3]), reference(*arrays[:3])
    assert max(map(dense.relative_error, found, expected)) < 1e-12


def test_gradients(arrays):
    between, whitener, spread, by_features, by_norms = arrays
    features = between @ whitener
    first, second = 2 * by_norms[..., None] * features
    whole = by_features + first @ spread + second
    by_spread, crossed = _inner.unwhiten(features, whitener, spread, by_features, by_norms)
    assert dense.relative_error(by_features, whole @ whitener.T) < 1e-12
    assert dense.relative_error(by_spread, first.T @ features) < 1e-12
    assert dense.relative_error(crossed, whole.T @ features) < 1e-12


def test_gradients_match_finite_differences():
    between, whitener, spread, *pulls = arguments(4, 3)

    def total(between, spread):
        return sum(map(np.vdot, pulls, reference(between, whitener, spread)))

    by_between = pulls[0].copy()
    twice_by_spread, _ = _inner.unwhiten(between @ whitener, whitener, spread, by_between, pulls[1])
    expected = dense.finite_differences(lambda at: total(at, spread), between)
    assert dense.relative_error(by_between, expected) < 1e-7
    expected = dense.finite_differences(lambda at: total(between, at), spread)
    assert dense.relative_error(twice_by_spread, 2 * expected) < 1e-7


def test_arrays_that_do_not_agree_are_refused():
    between, whitener, spread, by_features, by_norms = arguments(4, 3)
    for call in (
        lambda: _inner.whiten(np.ones((4, 2)), whitener, spread),
        lambda: _inner.whiten(between.astype(np.float32), whitener, spread),
        lambda: _inner.whiten(np.asfortranarray(between), whitener, spread),
        lambda: _inner.whiten(between, whitener[:, :2], spread),
        lambda: _inner.whiten(between, whitener, np.eye(2)),
        lambda: _inner.unwhiten(between, whitener, spread, by_features[:3], by_norms),
        lambda: _inner.unwhiten(between, whitener, spread, by_features, by_norms[0]),
    ):
        with pytest.raises(ValueError, match="expected an aligned C array"):
            call()
