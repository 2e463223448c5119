"""Data in which (i, j) and (j, i) are one cell."""

from dataclasses import replace

import numpy as np
import pytest

from inftucker import Entries
from inftucker.data import symmetry
from inftucker.data.observations import observe

FORMS = pytest.mark.parametrize("as_entries", [False, True])


def data_of(tensor, as_entries, **extras):
    """As entries, the gaps of the first slice are listed too."""
    if not as_entries:
        return replace(observe(tensor), **extras)
    is_listed = ~np.isnan(tensor)
    is_listed[0] = True
    entries = Entries(np.argwhere(is_listed), tensor[is_listed], tensor.shape, unlisted="missing")
    return replace(observe(entries), **{name: array[is_listed] for name, array in extras.items()})


@FORMS
@pytest.mark.parametrize("modes", [(0, 1), (2, 0)])
def test_each_value_reaches_both_cells(modes, as_entries):
    rng = np.random.default_rng(0)
    tensor = np.where(rng.random((5, 5, 5)) < 0.5, np.nan, rng.normal(size=(5, 5, 5)))
    data = symmetry.mirrored(data_of(tensor, as_entries), modes, True)
    expected = np.ma.masked_invalid([tensor, tensor.swapaxes(*modes)]).mean(axis=0).filled(np.nan)
    np.testing.assert_allclose(data.on_grid(), expected)
    assert not data.repeated_cell()
    places = np.flatnonzero(~np.isnan(data.cells[0]))[::4]
    mirrors = symmetry.swapped(data.indices_of(places), modes)
    partners = data.indices_of(symmetry.partners(data, places, modes))
    assert sorted(partners.tolist()) == sorted(mirrors.tolist())


@FORMS
def test_errors_and_limits_go_with_their_values(as_entries):
    tensor = np.array([[1, np.nan, 3], [2, np.nan, 4], [3, np.nan, 5]])
    sides = np.array([[0, 0, 1], [-1, 0, 0], [1, 0, 0]], np.int8)
    data = data_of(tensor, as_entries, variances=np.nan_to_num(tensor) / 10, censored=sides)
    data = symmetry.mirrored(data, (0, 1), False).densified()
    assert data.censored.tolist() == [[0, -1, 1], [-1, 0, 0], [1, 0, 0]]
    np.testing.assert_allclose(data.variances, np.nan_to_num(data.dense) / 10)


@FORMS
def test_a_pair_that_disagrees_is_refused(as_entries):
    tensor = np.array([[np.nan, 1], [0, 1]])
    with pytest.raises(ValueError, match=r"cell \(0, 1\) and its mirror image .* values differ"):
        symmetry.mirrored(data_of(tensor, as_entries), (0, 1), False)
    data = data_of(tensor, as_entries, censored=np.array([[0, -1], [0, 0]], np.int8))
    with pytest.raises(ValueError, match=r"cell \(0, 1\) .* are not censored alike"):
        symmetry.mirrored(data, (0, 1), True)


def test_an_unlisted_zero_gives_way_to_its_listed_mirror():
    network = observe(Entries([[0, 1], [2, 0]], [1, np.nan], (3, 3), unlisted="zero"))
    expected = [[0, 1, np.nan], [1, 0, 0], [np.nan, 0, 0]]
    np.testing.assert_array_equal(symmetry.mirrored(network, (0, 1), False).on_grid(), expected)
