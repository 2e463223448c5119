"""The same numbers give the same fit, however they are held."""

import warnings
from decimal import Decimal
from functools import cache

import numpy as np
import pytest
import scipy.sparse
import sparse
import toy
from numpy.testing import assert_allclose, assert_array_equal

from inftucker import Entries

CASE = toy.case(shape=(6, 5, 4))
WHOLE = CASE.full.round()  # which every type below holds exactly
BINARY = toy.case("probit", (6, 5, 4))


def quick(data, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return toy.fit(data, **options).predict(return_std=True)


@cache
def with_gaps():
    return quick(CASE.data)


@cache
def without_gaps():
    return quick(WHOLE)


@pytest.mark.parametrize("junk", [0, 1e4, np.inf, np.nan])
def test_what_lies_under_a_mask_does_not_matter(junk):
    data = np.where(CASE.hidden, junk, CASE.full)
    assert_array_equal(quick(data, mask=~CASE.hidden), with_gaps())
    assert_array_equal(quick(np.ma.array(data, mask=CASE.hidden)), with_gaps())


def test_gaps_of_all_three_kinds_add_up():
    kind = np.where(CASE.hidden, np.random.default_rng(0).integers(3, size=WHOLE.shape), -1)
    data = np.ma.array(np.where(kind == 0, np.nan, CASE.full), mask=kind == 1)
    assert_array_equal(quick(data, mask=(kind != 2).astype(int)), with_gaps())


def test_a_list_of_masked_arrays_keeps_its_masks():
    slices = np.ma.array(CASE.full, mask=CASE.hidden)
    assert_array_equal(quick(list(slices)), with_gaps())
    assert_array_equal(quick([list(rows) for rows in slices]), with_gaps())


def test_none_is_a_gap_among_objects():
    data = np.where(CASE.hidden, None, np.vectorize(Decimal)(CASE.full))
    assert_array_equal(quick(data), with_gaps())


@pytest.mark.parametrize("dtype", ["int64", "uint8", "float16", "float32", ">f8", ">i2"])
def test_any_real_type_is_taken_as_float64(dtype):
    mean, std = quick(WHOLE.astype(dtype))
    assert mean.dtype == std.dtype == np.float64
    assert_array_equal((mean, std), without_gaps())


def test_nested_lists_and_booleans():
    assert_array_equal(quick(WHOLE.tolist()), without_gaps())
    assert_array_equal(quick(BINARY.full.astype(bool)), quick(BINARY.full))


VIEWS = {
    "fortran": np.asfortranarray,
    "transposed": lambda a: a.transpose(1, 2, 0).copy().transpose(2, 0, 1),
    "stepped": lambda a: np.repeat(a, 2, axis=1)[:, ::2],
    "reversed": lambda a: a[::-1, :, ::-1].copy()[::-1, :, ::-1],
    "read-only": lambda a: a,
}


@pytest.mark.parametrize("layout", VIEWS)
def test_any_layout_is_taken_as_a_c_array(layout):
    view = VIEWS[layout]
    assert_array_equal(quick(view(CASE.data)), with_gaps())
    assert_array_equal(quick(view(CASE.full), mask=view(~CASE.hidden)), with_gaps())


def test_a_memory_map_is_read_and_never_written(tmp_path):
    path = tmp_path / "tensor.npy"
    np.save(path, CASE.data)
    before = path.read_bytes()
    assert_array_equal(quick(np.load(path, mmap_mode="r+")), with_gaps())
    assert path.read_bytes() == before


@pytest.mark.parametrize("engine", toy.ENGINES)
def test_the_model_shares_no_memory_with_the_caller(engine):
    data = CASE.data.copy()
    model = toy.fit(data, engine=engine)
    assert_array_equal(data, CASE.data)
    filled, mean = model.impute().copy(), model.predict().copy()
    for array in (data, model.impute(), model.predict(), model.history_, *model.factors_):
        array[...] = -1
    assert_array_equal(model.impute(), filled)
    assert_array_equal(model.predict(), mean)


@pytest.mark.parametrize("engine", toy.ENGINES)
def test_three_codings_of_binary_data(engine):
    options = {"mask": ~BINARY.hidden, "likelihood": "probit", "engine": engine}
    first, *others = (
        toy.fit(data, **options) for data in (BINARY.full, BINARY.full > 0, 2 * BINARY.full - 1)
    )
    for other in others:
        assert_array_equal(other.predict(), first.predict())
        assert_array_equal(other.impute(), first.impute())


def test_entries_in_any_order_equal_the_array_on_the_grid():
    listed = toy.entries(CASE.data)
    shuffled = np.random.default_rng(0).permutation(len(listed.values))
    data = Entries(
        listed.indices[shuffled], listed.values[shuffled], WHOLE.shape, unlisted="missing"
    )
    assert_allclose(quick(data), with_gaps(), rtol=1e-3)


def test_an_array_equals_its_entries_on_the_entries_engine():
    assert_allclose(
        quick(toy.entries(CASE.data), engine="entries"), quick(CASE.data, engine="entries")
    )


def test_unlisted_zeros_and_listed_gaps_equal_the_array():
    listed = BINARY.data != 0
    data = Entries(np.argwhere(listed), BINARY.data[listed], listed.shape, unlisted="zero")
    model = toy.fit(data, likelihood="probit", engine="grid")
    expected = toy.fit(BINARY.data, likelihood="probit")
    assert_allclose(model.impute(), expected.impute(), atol=1e-4)


@pytest.mark.parametrize(
    "container",
    [
        scipy.sparse.coo_array,
        scipy.sparse.csr_matrix,
        scipy.sparse.dok_array,
        sparse.COO.from_numpy,
    ],
)
def test_sparse_arrays_go_through_entries(container):
    matrix = np.where(CASE.hidden, 0, CASE.full)[:, :, 0]
    with pytest.raises(ValueError, match=r"sparse array.*Entries\(array, unlisted="):
        toy.fit(container(matrix))
    zeros = toy.fit(Entries(container(matrix), unlisted="zero"))
    assert_array_equal(zeros.impute(), matrix)
    gaps = toy.fit(Entries(container(matrix), unlisted="missing"))
    assert_allclose(gaps.predict(), toy.fit(CASE.data[:, :, 0]).predict(), rtol=1e-3)


def test_a_pydata_tensor_whose_fill_is_nan():
    data = Entries(sparse.COO.from_numpy(CASE.data, fill_value=np.nan), unlisted="missing")
    assert_allclose(quick(data), with_gaps(), rtol=1e-3)


@pytest.mark.parametrize("engine", toy.ENGINES)
@pytest.mark.parametrize("likelihood", ["gaussian", "student_t"])
def test_units_do_not_matter(engine, likelihood):
    options = {"engine": engine, "likelihood": likelihood}
    mean, std = quick(CASE.data, **options)
    for scale, offset in [(1e-12, 0), (1e12, 0), (1, 1e9)]:
        moved, scaled = quick(CASE.data * scale + offset, **options)
        assert_allclose((moved - offset) / scale, mean, atol=0.02)
        assert_allclose(scaled / scale, std, rtol=0.02)


@pytest.mark.parametrize("engine", toy.ENGINES)
def test_a_seed_repeats_a_fit_and_leaves_the_global_generator_alone(engine):
    before = np.random.get_state()  # noqa: NPY002
    first, again, by_generator, other, unseeded = (
        toy.fit(CASE.data, engine=engine, random_state=seed).predict(return_std=True)
        for seed in (7, 7, np.random.default_rng(7), 8, None)
    )
    assert_array_equal(again, first)
    assert_array_equal(by_generator, first)
    assert not np.array_equal(other, first)
    assert not np.array_equal(unseeded, first)
    np.testing.assert_equal(np.random.get_state(), before)  # noqa: NPY002
