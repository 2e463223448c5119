"""Censored values, known errors, classes, networks, noisy draws, and what to measure next."""

import numpy as np
import pandas as pd
import pytest
import toy
from numpy.testing import assert_allclose, assert_array_equal
from toy import default, drifting, hide, low_rank, rmse

from inftucker import Entries, load


@pytest.mark.parametrize("engine", ["grid", "entries"])
def test_censored_values_are_filled_below_their_limit(engine, tmp_path):
    full = np.exp(low_rank((20, 12, 5), np.random.default_rng(0), noise=0.15))
    limits = np.quantile(full, 0.2, axis=(0, 1))
    below = full < limits
    model = toy.fit(
        np.maximum(full, limits),
        censored=-below.astype(int),
        engine=engine,
        rank=4,
        max_iter=400,
        basis_size=8 if engine == "entries" else None,
    )
    filled = model.impute()
    assert_array_equal(filled[~below], full[~below])
    assert ((filled > 0) & (filled < limits))[below].all()
    assert rmse(filled, full, below) < 0.7 * rmse(
        np.broadcast_to(limits / 2, full.shape), full, below
    )
    model.save(tmp_path / "m.npz")
    assert_array_equal(load(tmp_path / "m.npz").impute(), filled)


def test_a_long_series_may_be_censored_from_above():
    full = drifting(4, 1500, np.random.default_rng(0))
    above = full > 1
    model = default(np.minimum(full, 1), censored=above)
    assert model.engine_ == "stationary" and (model.impute()[above] > 1).all()
    assert rmse(model.impute(), full, above) < 0.8 * rmse(np.minimum(full, 1), full, above)


@pytest.mark.parametrize("engine", ["grid", "entries"])
def test_known_errors_weigh_the_cells(engine):
    rng = np.random.default_rng(0)
    truth = low_rank((16, 12, 8), rng)
    sigma = np.where(rng.random(truth.shape) < 0.3, 2.0, 0.1)
    hidden = rng.random(truth.shape) < 0.2
    data = hide(truth + sigma * rng.normal(size=truth.shape), hidden)
    told, blind = (
        default(data, sigma=s, engine=engine, max_iter=500, scale=None) for s in (sigma, None)
    )
    assert rmse(told.predict(), truth, hidden) < 0.5 * rmse(blind.predict(), truth, hidden)
    assert rmse(told.fold_in(data[:3], sigma=sigma[:3]).mean, truth[:3], hidden[:3]) < 0.3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"sigma": -1}, "sigma is -1.0 at cell"),
        ({"sigma": np.nan}, "finite error"),
        ({"sigma": np.ones(3)}, "sigma has shape"),
        ({"censored": 2}, "use -1 for at most"),
        ({"censored": -1, "likelihood": "student_t"}, "likelihood='gaussian'"),
        ({"sigma": 1, "inference": "em"}, "sigma rules out inference='em'"),
        ({"sigma": 1, "engine": "stationary"}, "sigma rules out engine='stationary'"),
        ({"likelihood": "categorical"}, "2 to 64 classes"),
        ({"shared": (0, 1)}, "lengths 10 and 8"),
        ({"symmetric": True}, r"shared=\(0, 1\)"),
    ],
)
def test_what_cannot_work_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        toy.fit(toy.case().data, **arguments)


def test_classes_may_be_text(tmp_path):
    rng = np.random.default_rng(0)
    groups = rng.integers(3, size=(3, 3))[np.ix_(np.arange(18) % 3, rng.permutation(15) % 3)]
    words = np.array(["red", "=1+1", "blue"], object)[groups]
    hidden = rng.random(words.shape) < 0.25
    data, cells = np.where(hidden, None, words), np.argwhere(hidden)
    model = toy.learn(data, likelihood="categorical")
    assert model.classes_.tolist() == ["=1+1", "blue", "red"]
    assert_array_equal(model.impute(), words)
    chances = model.predict_proba(cells)
    assert_allclose(chances.sum(axis=1), 1)
    assert_allclose(model.log_density(cells, words[hidden]), np.log(chances.max(axis=1)))
    assert np.mean(model.sample(5, noise=True) == words) > 0.7
    assert_array_equal(model.fold_in(data[:2]).mean, words[:2])
    model.save(tmp_path / "m.npz")
    assert_array_equal(load(tmp_path / "m.npz").predict(), model.predict())
    assert len(model.factors_) == 2 and len(model.suggest(3)) == 3
    with pytest.raises(ValueError, match="use predict_proba"):
        model.predict_interval()
    with pytest.raises(ValueError, match="engine='entries' rules out the categorical"):
        toy.fit(data, likelihood="categorical", engine="entries")
    table = pd.DataFrame(np.argwhere(~hidden), columns=["who", "chip"]).assign(word=words[~hidden])
    assert_allclose(toy.learn(table, likelihood="categorical").predict_proba(cells), chances)


def test_the_null_category_beats_probit_on_separate_classes_with_few_labels():
    rng = np.random.default_rng(0)
    full = np.array([[[0, 1], [1, 1]], [[1, 0], [0, 0]]], float)[
        np.ix_(*(rng.integers(2, size=n) for n in (20, 16, 8)))
    ]
    hidden = rng.random(full.shape) > 0.1
    probit, null = (
        default(hide(full, hidden), likelihood=name).score(np.argwhere(hidden), full[hidden])
        for name in ("probit", "null_category")
    )
    assert null > probit


def network(rng):
    groups = rng.integers(3, size=36)
    chances = np.where(groups[:, None] == groups, 0.7, 0.05)[..., None] * [1, 0.8, 0.6]
    upper = np.triu(np.ones((36, 36), bool), 1)[..., None] & np.ones(3, bool)
    links = (rng.random(chances.shape) < chances) * 1.0
    test = upper & (rng.random(chances.shape) < 0.25)
    return hide(links, ~upper | test), np.argwhere(test), links[test]


@pytest.mark.parametrize("engine", ["grid", "entries"])
def test_a_symmetric_network_given_once_per_pair(engine):
    half, cells, links = network(np.random.default_rng(0))
    options = {"likelihood": "probit", "engine": engine, "max_iter": 300}
    model = default(
        half if engine == "grid" else toy.entries(half), shared=(0, 1), symmetric=True, **options
    )
    chances = model.predict()
    assert_array_equal(chances, chances.transpose(1, 0, 2))
    assert_allclose(model.predict(cells[:, [1, 0, 2]]), chances[tuple(cells.T)])
    assert_array_equal(*model.factors_[:2])
    mirrored = default(np.fmax(half, half.transpose(1, 0, 2)), **options)
    assert model.score(cells, links) > 1.03 * mirrored.score(cells, links)


def test_half_a_network_is_not_overconfident():
    half, cells, links = network(np.random.default_rng(0))
    model, rate = default(half, likelihood="probit"), np.nanmean(half)
    base = np.log(np.where(links, rate, 1 - rate)).mean()
    assert model.score(cells, links) > base and model.score(cells[:, [1, 0, 2]], links) > base


def test_the_two_cells_of_a_pair_must_agree():
    links = Entries([[0, 1], [1, 0]], [1, 0], (3, 3), unlisted="missing")
    with pytest.raises(ValueError, match=r"cell \(0, 1\) and its mirror image"):
        toy.fit(links, likelihood="probit", shared=(0, 1), symmetric=True)


def test_noisy_draws_give_honest_bands_for_sums_of_gaps():
    rng = np.random.default_rng(0)
    full = low_rank((60, 12, 10), rng, noise=0.5)
    hidden = rng.random(full.shape) < 0.3
    sums = (default(hide(full, hidden)).sample(100, noise=True) * hidden).sum(axis=3)
    low, high = np.quantile(sums, [0.05, 0.95], axis=0)
    truth = (full * hidden).sum(axis=2)
    assert 0.85 < ((low <= truth) & (truth <= high))[hidden.any(axis=2)].mean() < 0.95


def test_suggestions_go_where_little_is_known():
    data = low_rank((12, 10, 6), np.random.default_rng(0), noise=0.1)
    data[3, 1:], data[::2, 0, ::2] = np.nan, np.nan
    data[3, 0, 1:] = np.nan
    model = default(data)
    cells = model.suggest(4)
    assert (cells[:, 0] == 3).all() and len(np.unique(cells, axis=0)) == 4
    allowed = np.isnan(data) & (np.arange(12) != 3)[:, None, None]
    assert allowed[tuple(model.suggest(5, among=allowed).T)].all()
    with pytest.raises(ValueError, match="only 2 cells in among"):
        model.suggest(3, among=[[0, 0, 0], [1, 1, 1]])


def test_an_order_given_for_one_shared_mode_holds_for_both():
    links = toy.case("probit", (8, 8, 3)).data
    model = toy.fit(links, likelihood="probit", shared=(0, 1), ordered=[1])
    assert list(model.ordered_) == [0, 1]
    assert np.array_equal(model.factors_[0], model.factors_[1])
