"""Vectors on a tensor's gaps, and the inverses of their fibres' blocks."""

import dense
import numpy as np
import pytest

from inftucker.ops import _inner

pytestmark = pytest.mark.usefixtures("isa")


def blocks_of(mask, mode, longest):
    """Yield each block's fibre, its gaps' positions along that, and their numbers."""
    numbers = np.cumsum(mask).reshape(mask.shape) - 1
    lines = (np.moveaxis(a, mode, -1).reshape(-1, mask.shape[mode]) for a in (mask, numbers))
    for fibre, (flags, own) in enumerate(zip(*lines)):
        if flags.any():
            pieces = np.array_split(own[flags], -(-flags.sum() // longest))
            sizes = sorted(map(len, pieces))
            for at in np.split(np.flatnonzero(flags), np.cumsum(sizes)[:-1]):
                yield fibre, at, own[at]


@pytest.mark.parametrize(("shape", "share"), [((3, 4), 0), ((1, 1), 1), ((30, 31, 32), 0.5)])
def test_gather_and_scatter(shape, share, normal):
    tensor = normal(*shape)
    mask = np.asfortranarray(np.random.default_rng(1).random(shape) < share)
    gaps, vector, expected = _inner.Gaps(mask), normal(mask.sum()), tensor.copy()
    assert (gaps.count, gaps.shape) == (mask.sum(), shape)
    gaps.gather(tensor, vector, 2)
    assert np.array_equal(vector, tensor[mask])
    expected[mask] *= 2
    gaps.scatter(2 * vector, tensor, 2)
    assert np.array_equal(tensor, expected)


@pytest.mark.parametrize(
    ("shape", "mode", "longest", "width"),
    [
        ((5, 1), 1, 16, 1),
        ((3, 7, 2), 1, 1, 7),
        ((19, 6), 0, 16, 19),
        ((2, 3, 70), 2, 32, 131),
        ((33, 40), 1, 32, None),
        ((75, 4), 0, 7, None),
    ],
)
def test_blocks_match_dense_inverses(shape, mode, longest, width, normal, dtype):
    rng, length = np.random.default_rng(2), shape[mode]
    n_fibres = np.prod(shape) // length
    # From empty fibres to full ones, so that blocks of most sizes occur.
    lines = rng.random((n_fibres, length)) < np.linspace(0, 1, n_fibres)[:, None]
    mask = np.moveaxis(lines.reshape(*np.delete(shape, mode), length), -1, mode)
    if width is None:
        basis, table = None, rng.uniform(0.2, 0.6, (n_fibres, 1)) ** np.arange(length)
    else:
        basis = np.ascontiguousarray(np.linalg.qr(normal(width, width))[0][:length])
        table = rng.uniform(0.2, 2, (n_fibres, width))
    x, variances, out = normal(3, mask.sum())
    blocks = _inner.FibreBlocks(_inner.Gaps(mask), mode, longest)
    ties = blocks.invert(table.astype(dtype), basis, variances, 2)

    expected, expected_ties = np.zeros((2, len(x))), 0
    for fibre, at, numbers in blocks_of(mask, mode, longest):
        row = table[fibre]
        block = row[abs(at - at[:, None])] if basis is None else basis[at] * row @ basis[at].T
        inverse = np.linalg.inv(block)
        expected[:, numbers] = inverse @ x[numbers], inverse.diagonal()
        expected_ties += np.log(block.diagonal()).sum() - np.linalg.slogdet(block)[1]
    tolerance = 3e-4 if dtype == np.float32 else 1e-10  # of the ridge
    assert ties == pytest.approx(expected_ties, rel=tolerance, abs=tolerance)
    assert dense.relative_error(variances, expected[1]) < tolerance
    for times in (1, 2):
        blocks.apply(x, out, times > 1, 2)
        assert dense.relative_error(out, times * expected[0]) < tolerance


def test_a_singular_block_gets_a_finite_positive_inverse(dtype, normal):
    blocks = _inner.FibreBlocks(_inner.Gaps(np.ones((1, 32), bool)), 1, 32)
    x, variances, out = normal(3, 32)
    assert 0 < blocks.invert(np.ones((1, 32), dtype), None, variances, 1) < np.inf
    blocks.apply(x, out, False, 1)
    assert (variances > 0).all() and 0 < x @ out < np.inf


def test_no_gaps_make_no_blocks(dtype):
    blocks, empty = _inner.FibreBlocks(_inner.Gaps(np.zeros((2, 3), bool)), 0, 4), np.ones(0, dtype)
    assert blocks.invert(np.ones((3, 2), dtype), None, empty, 2) == 0
    blocks.apply(empty, empty, False, 2)


def test_bad_arguments_are_refused(dtype):
    other = np.float64 if dtype == np.float32 else np.float32
    gaps = _inner.Gaps(np.eye(3, 4, dtype=bool))
    tensor, vector, basis = np.ones((3, 4), dtype), np.ones(3, dtype), np.eye(4, dtype=dtype)
    fresh, blocks = (_inner.FibreBlocks(gaps, 1, 16) for _ in range(2))
    blocks.invert(tensor, basis, vector, 1)
    for call, *arguments in [
        (gaps.gather, tensor[:2], vector, 1),
        (gaps.gather, tensor, vector[:2], 1),
        (gaps.gather, tensor, vector.astype(other), 1),
        (gaps.gather, tensor.astype(int), vector, 1),
        (gaps.gather, None, vector, 1),
        (gaps.scatter, vector, np.asfortranarray(tensor), 1),
        (gaps.scatter, [1.0, 2.0, 3.0], tensor, 1),
        (_inner.FibreBlocks, None, 0, 16),
        *((_inner.FibreBlocks, gaps, *pair) for pair in [(-1, 4), (2, 4), (0, 0), (0, 33)]),
        (blocks.invert, tensor[:2], None, vector, 1),
        (blocks.invert, tensor, basis[:3], vector, 1),
        (blocks.invert, tensor, basis[0], vector, 1),
        (blocks.invert, tensor, basis.astype(other), vector, 1),
        (blocks.invert, tensor, basis, vector[:2], 1),
        (blocks.apply, vector.astype(other), vector.astype(other), False, 1),
        (blocks.apply, vector, vector[:2], False, 1),
        (fresh.apply, vector, vector, False, 1),
    ]:
        with pytest.raises((ValueError, TypeError)):
            call(*arguments)
