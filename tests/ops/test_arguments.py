"""What the operations accept, and what they refuse before any memory is touched."""

import numpy as np
import pytest

from inftucker import ops
from inftucker._core import cpu
from inftucker.ops import _inner

TENSOR, BASES = np.ones((2, 3)), [np.eye(2), np.eye(3)]
NONE, FOUR, FIVE = np.zeros(0), np.ones(4), np.ones(5)


def test_the_tensor_decides_the_type():
    assert ops.mode_product([[1, 2], [3, 4]], [[1, 1]], 0).tolist() == [[4.0, 6.0]]
    assert ops.mode_product(TENSOR > 0, np.eye(2, dtype=np.float32), 0).dtype == np.float64
    assert ops.kron_hadamard(TENSOR.astype(np.float32), BASES, TENSOR).dtype == np.float32
    assert ops.kron_hadamard(TENSOR, [b.astype(np.float32) for b in BASES], TENSOR).dtype == float


def test_skipping_every_mode_gives_a_copy():
    result = ops.multi_mode_product(TENSOR, [None, None])
    assert np.array_equal(result, TENSOR) and not np.shares_memory(result, TENSOR)


def test_build_info_follows_the_instruction_set(isa):
    assert ops.build_info()["instruction_set"] == isa
    assert ops.build_info()["openmp"] == cpu.has_openmp()


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (ops.mode_product, (TENSOR, np.eye(2), 2), "mode=2 is out of range"),
        (ops.mode_product, (TENSOR, np.eye(2), -3), "mode=-3 is out of range"),
        (ops.mode_product, (TENSOR, np.eye(2), 1), "3 columns"),
        (ops.mode_product, (TENSOR, np.ones(2), 0), "2 columns"),
        (ops.mode_product, (TENSOR, np.ones((0, 2)), 0), "non-empty"),
        (ops.mode_product, (np.ones((2, 0)), np.eye(2), 0), "none empty"),
        (ops.mode_product, (np.ones((1,) * 33), np.eye(1), 0), "1 to 32 modes"),
        (ops.mode_product, (TENSOR * 1j, np.eye(2), 0), "real numbers"),
        (ops.mode_product, (np.ma.masked_equal(TENSOR, 1), np.eye(2), 0), "masked"),
        (ops.multi_mode_product, (TENSOR, BASES[:1]), "1 items for a tensor of 2 modes"),
        (ops.kron_hadamard, (TENSOR, BASES[::-1], TENSOR), "2 rows"),
        (ops.kron_hadamard, (TENSOR, BASES, TENSOR.T.copy()), "weights has shape"),
        (ops.kron_hadamard, (TENSOR, BASES, np.ones(6)), "weights has shape"),
        (ops.kron_hadamard, (TENSOR, [np.eye(2), None], TENSOR), "bases"),
        (ops.kron_hadamard, (np.array(1.0), [], np.array(1.0)), "1 to 32 modes"),
        (ops.truncated_normal_moments, ([0, np.nan], 1), r"cell \(1,\)"),
        (ops.truncated_normal_moments, ([0, np.inf], 1), r"cell \(1,\)"),
        (ops.truncated_normal_moments, (0, [1, 0, -1]), r"cell \(2,\)"),
        (ops.truncated_normal_moments, (np.float32(0), [1, 0.5]), r"cell \(1,\)"),
        (ops.truncated_normal_moments, (FOUR, FIVE), "broadcast"),
    ],
)
def test_bad_arguments_are_named(function, arguments, message):
    with pytest.raises(ValueError, match=message):
        function(*arguments)


@pytest.mark.parametrize("n_threads", [0, -2, 1.5, "2", 10**6])
def test_bad_thread_counts_are_refused(n_threads):
    with pytest.raises(ValueError, match="n_threads"):
        ops.kron_hadamard(TENSOR, BASES, TENSOR, n_threads=n_threads)


@pytest.mark.parametrize(
    "call",
    [
        lambda: _inner.chain((2, 3), BASES)(FIVE),
        lambda: _inner.chain((2, 3), BASES)(TENSOR, None, FIVE),
        lambda: _inner.chain((2, 3), BASES, weighted=True)(TENSOR),
        lambda: _inner.chain((2, 3), [None, None]),
        lambda: _inner.mode_gram(TENSOR, TENSOR.T, 0),
        lambda: _inner.mode_gram(TENSOR, TENSOR, 2),
        lambda: _inner.mode_gram(TENSOR, TENSOR.astype(np.float32), 0),
        lambda: _inner.eigenpairs([np.ones((2, 3))]),
        lambda: _inner.eigenpairs([np.ones((0, 0))]),
        lambda: _inner.rescale(FOUR.copy(), 1.0, FIVE),
        lambda: _inner.rescale(FOUR.copy(), 1.0, np.ones(8)[::2]),
        lambda: _inner.Spectrum([FOUR, FIVE]).shrinkage(1.0, FIVE),
        lambda: _inner.Spectrum([FOUR, FIVE]).fill(1.0, FIVE.copy()),
        lambda: _inner.probit_expectation(FOUR, FIVE, 0.0, FOUR.copy()),
        lambda: _inner.cavities((FOUR, FOUR, FOUR, FOUR, (FOUR, FOUR))),
        lambda: _inner.integrate(("probit", NONE, 0.0), FOUR, FOUR, FOUR, FIVE, of_log=True),
        lambda: _inner.integrate(("poisson", NONE, 0.0), FOUR, FOUR, FOUR, FOUR, of_log=True),
        lambda: _inner.integrate(("given", NONE, 0.0), FOUR, FOUR, FOUR, FOUR, of_log=True),
    ],
)
def test_compiled_entry_points_check_sizes_and_types(call):
    with pytest.raises(ValueError, match="expected"):
        call()
