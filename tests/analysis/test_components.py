import pickle
import warnings
from functools import cache

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
import tensorly
import toy
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from inftucker import Entries, load, plot
from inftucker.analysis.components import cp, source

matplotlib.use("agg")


def chemistry(n=14, seed=0):
    """Three compounds: their amounts in n samples, and two spectra of each."""
    amounts = np.random.default_rng(seed).uniform(0.1, 1, (n, 3)) * [3, 2, 1.2]
    spectra = [
        np.exp(-(((np.linspace(0, 1, length)[:, None] - peaks) / 0.17) ** 2))
        for length, peaks in ((24, [0.25, 0.5, 0.8]), (12, [0.7, 0.2, 0.5]))
    ]
    return [amounts, *(own / np.linalg.norm(own, axis=0) for own in spectra)]


def measured(factors, noise=0.01, hidden=0.4, seed=0):
    full, rng = np.einsum("ir,jr,kr->ijk", *factors), np.random.default_rng(seed)
    return toy.hide(full + rng.normal(0, noise, full.shape), rng.random(full.shape) < hidden)


def match(factors, truth):
    cosines = [np.asarray(a).T @ (b / np.linalg.norm(b, axis=0)) for a, b in zip(factors, truth)]
    return np.prod(cosines, axis=0).max(axis=0).min()


TRUTH = chemistry()
DATA = measured(TRUTH)


@cache
def fitted():
    return toy.default(DATA)


@cache
def parts():
    with warnings.catch_warnings(action="error"):
        return fitted().components()


def test_the_compounds_are_found_in_the_users_units():
    found = parts()
    assert (found.rank, found.nonnegative, found.is_trilinear) == (3, True, True)
    assert match(found.factors, TRUTH) > 0.995
    assert_allclose(found.weights, np.linalg.norm(TRUTH[0], axis=0), rtol=0.03)
    assert_allclose([np.linalg.norm(own, axis=0) for own in found.factors], 1)
    assert (np.diff(found.explained) < 0).all() and 0.99 < found.explained.sum() <= 1
    rebuilt = tensorly.cp_to_tensor(found.to_tensorly())
    assert np.abs(rebuilt - np.einsum("ir,jr,kr->ijk", *TRUTH)).std() < 0.005
    assert "chosen" in found.summary() and [own.rank for own in found.evidence][:4] == [1, 2, 3, 4]


def test_the_bands_hold_the_truth_and_follow_the_level():
    found, held = parts(), []
    for lower, upper, own in zip(found.lower, found.upper, TRUTH):
        own = own / np.linalg.norm(own, axis=0)
        held += ((lower - 1e-3 <= own) & (own <= upper + 1e-3)).ravel().tolist()
    assert np.mean(held) > 0.75 and np.mean(found.upper[1] - found.lower[1]) < 0.03
    narrower = fitted().components(3, level=0.5).upper[1]
    is_held_at_zero = found.upper[1] == 0  # in every draw
    assert ((narrower < found.upper[1]) | is_held_at_zero).all() and is_held_at_zero.mean() < 0.1


@pytest.mark.parametrize("rank", [1, 2, 4, 6])
def test_signed_components_agree_between_seeds_and_their_number_is_found(rank):
    rng = np.random.default_rng(rank)
    truth = [rng.normal(size=(n, rank)) for n in (16, 14, 12)]
    truth[0] *= 1.3 ** np.arange(rank) / np.prod([np.linalg.norm(f, axis=0) for f in truth], 0) * 30
    data = measured(truth, 0.1, 0.3)
    first, second = (toy.default(data, random_state=seed).components() for seed in (0, 1))
    assert first.rank == rank and not first.nonnegative and match(first.factors, truth) > 0.97
    for own, other in zip(first.factors, second.factors):
        assert_allclose(own, other, atol=0.04)


def test_too_many_components_and_other_forms_are_warned_of():
    with pytest.warns(UserWarning) as caught:
        fitted().components(6, nonnegative=False)
    assert any("or has fewer" in str(own.message) for own in caught)
    rng = np.random.default_rng(0)
    parts = [rng.normal(size=(4, 4, 4)), *(rng.normal(size=(n, 4)) for n in (14, 12, 10))]
    with pytest.warns(UserWarning) as caught:
        found = toy.default(np.einsum("abc,ia,jb,kc->ijk", *parts)).components()
    assert "not trilinear" in str(caught[0].message) and not found.is_trilinear


def test_components_that_cancel_are_warned_of():
    a, b = (np.random.default_rng(seed).normal(size=(3, 10)) for seed in (0, 1))
    terms = (
        np.einsum("i,j,k", *(b[k] if k == odd else a[k] for k in range(3))) for odd in range(3)
    )
    with pytest.warns(UserWarning) as caught:
        toy.default(sum(terms)).components(2)
    assert any("1 and 2 mostly cancel" in str(own.message) for own in caught)


def test_a_faulty_sample_is_named_and_can_be_left_out():
    data = DATA.copy()
    data[5] += 2.5 * np.outer(np.linspace(0, 1, 24), np.linspace(1, 0, 12)) ** 2
    names = [f"s{i}" for i in range(14)]
    model = toy.default(xr.DataArray(data, {"sample": names}, ["sample", "em", "ex"]))
    with pytest.warns(UserWarning) as caught:
        bent = model.components(3)
    assert "s5" in bent.influential and any("bend towards" in str(w.message) for w in caught)
    assert bent.leverage.idxmax() == "s5" and bent.leverage.sum() == pytest.approx(3)
    found = model.components(3, exclude=["s5"])
    assert match(found.factors[1:], TRUTH[1:]) > 0.98 > match(bent.factors[1:], TRUTH[1:])
    assert found.leverage.loc["s5"] == 0 and found.residuals.idxmax() == "s5"
    assert found.factors[0].dims == ("sample", "component") and len(found.factors[0]) == 14


def test_new_samples_get_scores_with_bands():
    amounts = 2 * chemistry(40, seed=1)[0]
    new = parts().project(measured([amounts, *TRUTH[1:]], hidden=0.7, seed=1))
    expected = amounts / np.linalg.norm(TRUTH[0], axis=0)
    assert np.abs(new.scores - expected).mean() < 0.01
    assert np.mean((new.lower <= expected) & (expected <= new.upper)) > 0.7
    assert_allclose(parts().project(DATA[3]).scores[0], parts().factors[0][3], atol=0.01)
    assert parts().project(DATA[3] + np.eye(24, 12)).residuals > 5 * parts().residuals.max()
    with pytest.raises(ValueError, match="has no value to be scored by"):
        parts().project(np.full((24, 12), np.nan))


def test_variables_in_other_units_count_alike():
    units = 10.0 ** np.random.default_rng(0).integers(-3, 4, 12)
    found = toy.default(DATA * units, scale=2, warp=None).components(3)
    plain = found.factors[2] / units[:, None]
    assert match([*found.factors[:2], plain / np.linalg.norm(plain, axis=0)], TRUTH) > 0.98


def test_the_samples_may_be_any_mode():
    found = toy.default(DATA.transpose(1, 2, 0)).components(3, samples=2)
    assert match(found.factors, [*TRUTH[1:], TRUTH[0]]) > 0.99 and found.leverage.shape == (14,)
    assert found.project(DATA[:2].transpose(1, 2, 0)).scores.shape == (2, 3)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_part_of_a_large_tensor_gives_the_components_of_all():
    found = fitted()._decomposed(3, True, 0.9, None, None, most_cells=900)
    assert match(found.factors, TRUTH) > 0.98 and found.residuals.shape == (14,)
    assert_allclose(found.project(DATA[:4]).scores, found.factors[0][:4], atol=0.03)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_grid_that_no_machine_could_hold(monkeypatch):
    monkeypatch.setattr(source, "MAX_LISTED_CELLS", 8000)
    rng, shape = np.random.default_rng(0), (4000, 3000, 2000, 1000)
    entries = Entries(
        rng.integers(shape, size=(500, 4)), rng.random(500), shape, unlisted="missing"
    )
    found = toy.fit(entries, engine="entries", validation=0).components(1)
    assert [len(own) for own in found.factors] == list(shape)
    assert all(np.isfinite(own).all() for own in found.upper)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("likelihood", toy.LIKELIHOODS)
def test_every_likelihood_that_has_a_mean(likelihood):
    model = toy.learn(toy.case(likelihood).data, likelihood=likelihood)
    assert model.components(2).explained.sum() > 0.5


def test_a_matrix_gives_its_principal_axes():
    model = toy.default(toy.low_rank((20, 9, 1), np.random.default_rng(0), 0.05)[..., 0])
    with pytest.warns(UserWarning, match="matrix are not unique"):
        found = model.components()
    assert_allclose(found.weights, np.linalg.svd(model.predict())[1][:2], rtol=1e-3)


def test_core_consistency_against_the_least_squares_core():
    rng = np.random.default_rng(0)
    factors = [np.linalg.qr(rng.normal(size=(n, 2)))[0] for n in (5, 6, 7)]
    core = np.zeros((2, 2, 2))
    core[0, 0, 0] = core[1, 1, 1] = 1
    core[0, 1, 1] = 0.5
    problem = cp.Problem([np.einsum("abc,ia,jb,kc->ijk", core, *factors)], False, [None])
    assert cp.core_consistency(problem, cp.CP(factors[0], [factors[1:]])) == pytest.approx(0.875)


def test_a_saved_model_gives_the_same_and_the_result_pickles(tmp_path):
    fitted().save(tmp_path / "m.npz")
    assert_allclose(load(tmp_path / "m.npz").components().upper[1], parts().upper[1], atol=1e-6)
    again = pickle.loads(pickle.dumps(parts()))
    assert_array_equal(again.project(DATA[:2]).scores, parts().project(DATA[:2]).scores)


def test_the_picture_has_lines_on_ordered_modes(tmp_path):
    axes = plot.components(parts())
    assert [ax.lines[0].get_linestyle() for ax in axes] == ["None", "-", "-"]
    assert_allclose(axes[1].lines[2].get_ydata(), parts().factors[1][:, 2])
    plt.close("all")
    fitted().report(tmp_path / "r.html")
    assert "3 (chosen)" in (tmp_path / "r.html").read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rank": 0}, "1 or more"),
        ({"rank": "best"}, "'auto' or a whole number"),
        ({"rank": 500}, "use at most 168"),
        ({"nonnegative": "yes"}, "True, False or 'auto'"),
        ({"level": 90}, "between 0 and 1"),
        ({"exclude": [14]}, "14, which is no sample"),
        ({"exclude": range(14)}, "every sample"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(ValueError, match=message):
        fitted().components(**options)
