"""From the user's units to the model's, and back."""

from dataclasses import replace

import numpy as np
import pytest
from problems import listed

from inftucker import Entries
from inftucker.data.observations import observe
from inftucker.likelihoods.scale import ROWS, Scale, variables

WARPS = [None, "sqrt", "log"]
PLANS = [(None, [w]) for w in WARPS] + [(1, [w]) for w in WARPS] + [(1, WARPS)]


def skewed():
    rng = np.random.default_rng(0)
    tensor = np.exp(rng.normal(size=(12, 3, 5))) * np.array([1, 30, 900])[:, None]
    tensor[0, :, 0], tensor[1, :2, 0] = np.nan, [0, -2]
    return tensor


def scale_of(data, mode, warps):
    return Scale.of(data, mode, warps, [(None, None)] * len(warps))


@pytest.mark.parametrize("unit", [1, 1e-200, 1e200])
@pytest.mark.parametrize(("mode", "warps"), PLANS, ids=str)
def test_round_trip_and_jacobian(mode, warps, unit):
    tensor = unit * skewed()
    here = scale_of(observe(tensor), mode, warps).at(None, 3)
    z = here.forward(tensor)
    np.testing.assert_allclose(here.backward(z) / unit, skewed(), atol=1e-10)
    known = np.nan_to_num(tensor)
    step = 1e-6 * (abs(known) + unit)
    slopes = (here.forward(known + step) - here.forward(known - step)) / (2 * step)
    np.testing.assert_allclose(here.log_slope(known), np.log(slopes), atol=1e-5)
    if mode is not None or warps[0]:
        plain = scale_of(observe(skewed()), mode, warps).apply(observe(skewed())).dense
        np.testing.assert_allclose(z, plain, atol=1e-10)


def test_the_warps_are_the_stated_formula():
    scale = scale_of(observe(skewed()), 1, WARPS)
    x = np.array([-1e100, -3, 0, 1e-9, 0.5, 1e100])[:, None]
    expected = np.hstack([x, 2 * np.sinh(np.arcsinh(x) / 2), np.arcsinh(x)])
    np.testing.assert_allclose(scale.warp(x * scale.knee), expected, rtol=1e-12)


@pytest.mark.parametrize(("mode", "warps"), PLANS, ids=str)
def test_entries_and_arrays_get_the_same_scale(mode, warps):
    indices, values = listed(skewed())
    order = np.random.default_rng(1).permutation(len(values))
    entries = observe(Entries(indices[order], values[order], (12, 3, 5), unlisted="missing"))
    ours, other = (scale_of(data, mode, warps) for data in (entries, observe(skewed())))
    for name in ROWS:
        np.testing.assert_allclose(getattr(ours, name), getattr(other, name))
    np.testing.assert_allclose(ours.apply(entries).on_grid(), other.apply(observe(skewed())).dense)


def test_variables_are_standardised_and_their_errors_follow():
    data = replace(observe(skewed()), variances=np.full((12, 3, 5), 1e-12))
    scale = scale_of(data, 1, WARPS)
    moved, nudged = scale.apply(data), scale.apply(data.with_values(data.dense + 1e-6))
    for values in variables(moved, 1):
        assert (values.mean(), values.std(ddof=1)) == pytest.approx((0, 1), abs=0.01)
    known = ~np.isnan(data.dense)
    np.testing.assert_allclose(
        moved.variances[known] ** 0.5, (nudged.dense - moved.dense)[known], 1e-4
    )


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_errors_of_zero_stay_so_in_extreme_units(unit):
    data = replace(observe(unit * skewed()), variances=np.zeros((12, 3, 5)))
    assert not scale_of(data, 1, WARPS).apply(data).variances.any()


@pytest.mark.parametrize("warp", WARPS)
@pytest.mark.parametrize("count", [1, 6])
def test_empty_constant_and_lonely_slices(warp, count):
    tensor = np.exp(np.random.default_rng(0).normal(size=(20, 6)))
    tensor[:, 0], tensor[:, 1], tensor[:, 2], tensor[1:, 3] = np.nan, 7, 0, np.nan
    for data in (observe(tensor), observe(tensor[:, [0, 1, 1, 1, 2, 2]])):
        scale = scale_of(data, 1, [warp] * count)
        assert np.isfinite([scale.centre, scale.unit, scale.knee]).all() and (scale.unit > 0).all()
        np.testing.assert_allclose(scale.backward(scale.forward(data.dense)), data.dense, atol=1e-9)
        assert scale.backward(np.full(6, 3.0))[1] == pytest.approx(7, rel=1e-4)
        assert scale.unit[0] >= np.median(scale.unit)


@pytest.mark.parametrize("warps", [["log"], WARPS], ids=str)
def test_new_slices(warps):
    scale = Scale.of(observe(abs(skewed())), 1, warps, [(0, None)] * len(warps))
    tensor = 5 * skewed()
    tensor[:, 0] = np.nan
    new = scale.for_new(observe(tensor), len(warps) == 1)
    z = new.at(None, 3).forward(tensor)
    assert abs(np.nanmean(z[:, 2])) < 1e-9 and 0.8 < np.nanstd(z[:, 2]) < 1.2
    assert np.isfinite([new.centre, new.unit]).all()
    assert new.low.tolist() == [0, 0 if len(warps) == 1 else -np.inf, 0]


def test_bounds_in_both_units():
    scale = Scale.of(observe(skewed()), 1, WARPS, [(None, None), (-5, None), (0, 1e5)])
    low, high = scale.ends()
    assert (low[0], high[0], high[1]) == (-np.inf, np.inf, np.inf)
    np.testing.assert_allclose(scale.backward(low)[1:], [-5, 0], atol=1e-9)
    assert scale.bounded(scale.backward(np.array([-9.0, -9, 1e9])))[1:].tolist() == [-5, 1e5]


def test_a_logarithm_reaches_below_a_detection_limit():
    truth = np.exp(np.random.default_rng(0).normal(size=(50, 2)))
    sides = -(truth < [0.5, 0]).astype(np.int8)
    data = observe(np.maximum(truth, [0.5, 0]))
    plain, cut = (scale_of(d, 1, ["log"] * 2) for d in (data, replace(data, censored=sides)))
    halved = cut.warp(np.full(2, 0.5)) - cut.warp(np.full(2, 0.25))
    assert halved[0] == pytest.approx(np.log(2), abs=0.01) and cut.knee[1] == plain.knee[1]
