"""However an operation's parts fall to the threads, its result has the same bits."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from inftucker import ops
from inftucker.ops import _inner, _threads

SHAPE = (40, 37, 45)
rng = np.random.default_rng(0)
X, Y = rng.standard_normal((2, *SHAPE))
BASES = [rng.standard_normal((n, n)) for n in SHAPE]
SPECTRUM = _inner.Spectrum([rng.random(n) for n in SHAPE])
POINTS, PULL = rng.standard_normal((150, 3)), rng.standard_normal((150, 150))


def sites():
    state = (X, np.full(SHAPE, 0.3), np.ones(SHAPE), Y.copy(), SPECTRUM.pair(1.0))
    noise = ("poisson", np.array([4.0]), 0.5)
    return *_inner.update_sites(noise, np.floor(Y**2), state, 0.5), *state[2:4]


OPERATIONS = {
    "kronecker": lambda: [_inner.chain(SHAPE, BASES, True)(X, Y), _inner.product(X, BASES)],
    "gram": lambda: [_inner.mode_gram(X, other, k) for k in range(3) for other in (X, Y)],
    "eigen": lambda: [a for pair in _inner.eigenpairs([b @ b.T for b in BASES]) for a in pair],
    "vectors": lambda: [_inner.combine(np.empty(SHAPE), 2, X, 3, Y)],
    "side by side": lambda: _threads.side_by_side(
        lambda k: _inner.mode_gram(X, Y, k), range(3), X.size
    ),
    "spectrum": lambda: [*SPECTRUM.shrinkage(2, X**2), *SPECTRUM.margins(2, X**2, shrunk=True)],
    "pairs": lambda: _inner.pull_pairs(POINTS, POINTS, True, PULL, None),
    "truncated": lambda: [_inner.probit_expectation(X, 1.0 * (Y > 0), 0.1, np.empty(SHAPE))],
    "sites": sites,
}


def flat_result(name, n_threads):
    with _threads.running_on(n_threads):
        return np.concatenate([np.ravel(part) for part in OPERATIONS[name]()])


@pytest.mark.parametrize("name", OPERATIONS)
def test_the_thread_count_changes_no_bit(name):
    alone = flat_result(name, 1)
    assert np.isfinite(alone).all()
    for n_threads in (2, 5, 2, 3):
        assert_array_equal(flat_result(name, n_threads), alone)


def test_many_callers_with_changing_thread_counts():
    expected = ops.kron_hadamard(X, BASES, Y, n_threads=1)

    def agrees(turn):
        return np.array_equal(ops.kron_hadamard(X, BASES, Y, n_threads=1 + turn % 4), expected)

    with ThreadPoolExecutor(10) as pool:
        assert all(pool.map(agrees, range(200)))


@pytest.mark.parametrize("count", [0, 1, 3, 600])
def test_calls_side_by_side_keep_their_order_and_the_callers_settings(count):
    def call(item):
        return item, np.geterr()["under"], _threads.current()

    with _threads.running_on(2), np.errstate(under="raise"):
        share = _threads.current() if count == 1 else 1
        found = _threads.side_by_side(call, range(count), X.size)
        assert found == [(item, "raise", share) for item in range(count)]
        assert _threads.current() == _threads.resolve(2)


@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt])
@pytest.mark.parametrize("failing", [0, 3])
def test_an_error_in_any_thread_reaches_the_caller(error, failing):
    def call(item):
        np.sort(X, axis=None)
        if item == failing:
            raise error(item)

    with _threads.running_on(2), pytest.raises(error, match=str(failing)):
        _threads.side_by_side(call, range(4), X.size)


def test_an_interruption_ends_the_calls_beside_it():
    has_begun, finished = threading.Event(), []

    def call(item):
        if item == 0:
            has_begun.wait(1)
            raise KeyboardInterrupt
        has_begun.set()
        for _ in range(30_000):
            _threads.current()
            time.sleep(1e-3)
        finished.append(item)

    with _threads.running_on(2), pytest.raises(KeyboardInterrupt):
        _threads.side_by_side(call, range(2), X.size)
    assert not finished
