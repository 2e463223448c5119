"""Mode products and the weighted Kronecker multiply, on every kernel."""

import dense
import numpy as np
import pytest

from inftucker import ops
from inftucker.ops import _inner

pytestmark = pytest.mark.usefixtures("isa")

# Vectors hold 2 to 16 cells, tiles three vectors, and row blocks 4 or 8 rows.
EDGES = [1, 2, 3, 4, 5, 6, 7, 8, 9, 11, 12, 13, 15, 16, 17, 23, 24, 25, 47, 48, 49, 95, 97]


@pytest.fixture
def check(normal, dtype, tolerance):
    """Compare both operations with the reference, for matrices from `shape` to `sizes`."""

    def compare(shape, sizes, n_threads=1):
        tensor = normal(*shape)
        matrices = [None if m is None else normal(m, n) for m, n in zip(sizes, shape)]
        product = ops.multi_mode_product(tensor, matrices, n_threads=n_threads)
        assert product.dtype == dtype
        expected = dense.multi_mode_product(tensor, matrices)
        assert dense.relative_error(product, expected) < tolerance, (shape, sizes)
        if None not in sizes:
            bases, weights = [matrix.T for matrix in matrices], normal(*sizes)
            result = ops.kron_hadamard(tensor, bases, weights, n_threads=n_threads)
            assert result.dtype == dtype
            expected = dense.kron_hadamard(tensor, bases, weights)
            assert dense.relative_error(result, expected) < tolerance, (shape, sizes)

    return compare


def test_products_are_those_of_the_kronecker_matrix(normal, tolerance):
    tensor, bases, weights = normal(3, 4, 5), [normal(3, 2), normal(4, 4), normal(5, 6)], normal(48)
    full = dense.kron([basis.astype(float) for basis in bases])
    product = ops.multi_mode_product(tensor, [basis.T for basis in bases])
    assert dense.relative_error(product.ravel(), full.T @ tensor.ravel()) < tolerance
    result = ops.kron_hadamard(tensor, bases, weights.reshape(2, 4, 6))
    assert (
        dense.relative_error(result.ravel(), full * weights @ full.T @ tensor.ravel()) < tolerance
    )


def test_fibre_counts_around_each_tile_width(check):
    for count in EDGES:
        check((5, count), (7, None))
        check((count, 19), (None, 17))
        check((3, 5, count), (None, 5, None))


def test_mode_lengths_around_each_row_block_and_vector(check):
    for length in EDGES:
        check((length, 51), (length, 51))
        check((51, length), (50, length + 1))


@pytest.mark.parametrize("group", [(3, 53), (10, 16), (7, 23), (159,), (161,)], ids=str)
def test_groups_around_the_largest_that_shares_a_tile(check, group):
    sizes = group if len(group) > 1 else (3,)
    check((*group, 50), (*sizes, 3))
    check((50, *group), (None, *sizes))


@pytest.mark.parametrize("n_threads", [1, 3])
def test_long_modes_with_few_fibres(check, n_threads):
    for count in (1, 2, 9, 17, 25, 33, 49, 240, 241):
        check((257, count), (103, 2), n_threads)
        check((count, 100), (count, 259), n_threads)
    check((3, 513, 5), (None, 3, None), n_threads)
    check((130, 3, 120), (125, 1, 101), n_threads)


@pytest.mark.parametrize("count", [1, 3, 4])
def test_hardly_any_fibres(check, count):
    for length in EDGES:
        check((length, count), (100 - length, count))
    check((count, 1030), (count, 9))
    check((count, 9), (count, 2053))


@pytest.mark.parametrize("order", "CF")
def test_threads_do_not_change_a_product_with_one_fibre(normal, order):
    vector, matrix = normal(700), normal(1003, 700).copy(order)
    one, three = (ops.mode_product(vector, matrix, 0, n_threads=n) for n in (1, 3))
    np.testing.assert_array_equal(one, three)


@pytest.mark.parametrize("shape", [(701, 250), (533, 700), (3, 705, 181)])
def test_very_long_modes_with_many_fibres(check, shape):
    check(shape, [n + 2 if n >= 700 else None for n in shape], n_threads=2)
    check(shape, [n if n >= 700 else 3 for n in shape])


def test_modes_without_a_matrix_ride_along_with_short_ones(check):
    for mode in range(1, 4):
        check((50, 6, 4, 2), [3 if k == mode else None for k in range(4)])
    check((50, 3, 4, 2), (None, 5, None, 3))


@pytest.mark.parametrize("last", [63, 65])
def test_tensors_around_the_size_that_looks_ahead(check, dtype, last):
    first = 2**20 // (64 * 64 * np.dtype(dtype).itemsize)
    check((first, 64, last), (first - 1, 17, last))


@pytest.mark.parametrize("n_threads", [1, 3])
def test_slabs_that_stay_in_the_cache_between_passes(check, n_threads):
    check((51, 181, 31), (50, 183, 29), n_threads)
    check((6, 9, 170, 33), (None, 9, 170, 33), n_threads)
    check((6, 9, 170, 33), (6, 9, 170, 33), n_threads)


def test_looking_ahead_over_short_slabs(check):
    check((1100, 49, 5), (None, 50, None))
    check((150, 40, 9, 5), (3, 4, 9, 5))


def test_modes_of_length_one_and_the_most_modes(check):
    check((1,), (1,))
    check((1, 1, 1), (2, 1, 3))
    check((4, 1, 5, 1), (1, 3, 1, 1))
    check((2, 1, 1, 1) * 8, (1, 2, 1, 1) * 8)


def test_random_shapes(check):
    rng = np.random.default_rng(1)
    for _ in range(40):
        order = rng.integers(1, 7)
        shape, sizes = rng.integers(1, min(2 * 3000 ** (1 / order), 90), (2, order)).tolist()
        check(shape, sizes, int(rng.integers(1, 4)))
        check(shape, [None if rng.random() < 0.4 else size for size in sizes])


def test_sizes_around_the_work_that_wakes_a_thread(check):
    for count in (430, 440, 650, 660):
        check((24, count), (24, None), n_threads=3)


@pytest.mark.parametrize("shape", [(37, 41, 43), (181, 191)], ids=str)
def test_threads_give_the_same_bits(normal, tolerance, shape):
    tensor, bases = normal(*shape), [normal(n, n - 2) for n in shape]
    weights = normal(*(n - 2 for n in shape))
    one, two, three = (ops.kron_hadamard(tensor, bases, weights, n_threads=n) for n in (1, 2, 3))
    assert dense.relative_error(one, dense.kron_hadamard(tensor, bases, weights)) < tolerance
    assert np.array_equal(one, two) and np.array_equal(one, three)


def test_mode_product_counts_modes_from_either_end(normal, tolerance):
    tensor = normal(3, 4, 5)
    for mode in range(-3, 3):
        matrices = [None] * 3
        matrices[mode] = normal(7, tensor.shape[mode])
        result = ops.mode_product(tensor, matrices[mode], mode)
        assert dense.relative_error(result, dense.multi_mode_product(tensor, matrices)) < tolerance


def _unaligned(array):
    moved = np.zeros(array.nbytes + 1, np.uint8)[1:].view(array.dtype).reshape(array.shape)
    moved[...] = array
    return moved


LAYOUTS = {
    "fortran": np.asfortranarray,
    "stepped": lambda array: np.repeat(array, 2, axis=-1)[..., ::2],
    "reversed": lambda array: np.flip(np.flip(array).copy()),
    "read-only": lambda array: np.frombuffer(array.tobytes(), array.dtype).reshape(array.shape),
    "byte-swapped": lambda array: array.astype(array.dtype.newbyteorder()),
    "unaligned": _unaligned,
}


def test_layout_in_memory_does_not_matter(normal):
    tensor, weights = normal(9, 10, 11), normal(8, 17, 11)
    bases = [normal(n, t) for n, t in zip(tensor.shape, weights.shape)]
    expected = ops.kron_hadamard(tensor, bases, weights)
    for name, lay in LAYOUTS.items():
        laid = [lay(basis) for basis in bases]
        assert np.array_equal(ops.kron_hadamard(tensor, laid, weights), expected), name
        assert np.array_equal(ops.kron_hadamard(lay(tensor), bases, lay(weights)), expected), name


def test_nan_spreads_along_its_own_fibre_only(normal):
    tensor = normal(5, 7, 11)
    tensor[2, 3, 10] = np.nan
    spoiled = np.isnan(ops.mode_product(tensor, normal(6, 7), 1))
    assert spoiled[2, :, 10].all() and spoiled.sum() == 6


@pytest.mark.parametrize("sizes", [(40, 35, 33), (7, 50, 20)], ids=str)
def test_a_chain_can_be_reused_and_can_work_in_place(normal, tolerance, sizes):
    shape = (40, 35, 33)
    bases = [normal(n, t) for n, t in zip(shape, sizes)]
    chain = _inner.chain(shape, bases, weighted=True)
    for _ in range(2):
        tensor, weights = normal(*shape), normal(*sizes)
        before, expected = tensor.copy(), dense.kron_hadamard(tensor, bases, weights)
        assert dense.relative_error(chain(tensor, weights), expected) < tolerance
        assert np.array_equal(tensor, before)
        assert chain(tensor, weights, tensor) is tensor
        assert dense.relative_error(tensor, expected) < tolerance
