"""Links and ratings, as a user fits them."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from inftucker import Entries, InfTucker, load


def listed(ones):
    return Entries(np.argwhere(ones), np.ones(ones.sum()), ones.shape, unlisted="zero")


def fit(data, **options):
    return InfTucker(likelihood="probit", random_state=0, **options).fit(data)


def reciprocal_ranks(chances, truth, facts):
    ranks = []
    for h, r, t in facts:
        ranks.append(np.sum((chances[h, r] >= chances[h, r, t]) & ~truth[h, r]))
        ranks.append(np.sum((chances[:, r, t] >= chances[h, r, t]) & ~truth[:, r, t]))
    return 1 / (1 + np.array(ranks))


@pytest.fixture(scope="module")
def graph():
    """A symmetric relation, a random one, and its square. A twelfth of the facts are unlisted."""
    rng = np.random.default_rng(0)
    friends, parents = rng.random((2, 150, 150)) < [[[0.015]], [[0.012]]]
    truth = np.stack([friends | friends.T, parents, parents @ parents], axis=1)
    truth[np.arange(150), :, np.arange(150)] = False
    known = truth & (rng.random(truth.shape) > 0.08)
    return truth, known, fit(listed(known), shared=(0, 2))


def test_symmetry_and_chains_are_found_and_the_check_says_how_well(graph):
    truth, known, model = graph
    found = reciprocal_ranks(model.predict(), truth, np.argwhere(truth & ~known)).mean()
    check = model.validation_
    assert found > 0.75 and 0.8 < check.ranking["mrr"] / found < 1.15
    assert check.baselines["popularity"] < 0.1 and check.ranking["hits@10"] >= check.ranking["mrr"]
    assert "popularity" in model.summary() and check.weights["paths"] > 0.3


def test_the_chances_have_the_base_rate(graph):
    _, known, model = graph
    assert 0.8 < model.predict().mean() / known.mean() < 1.25
    assert np.abs(model.sample(60).mean() / known.mean() - 1) < 0.4


@pytest.mark.parametrize("free", [0, 2])
def test_top_is_the_best_of_what_predict_gives(graph, free):
    _, known, model = graph
    chances = np.moveaxis(np.where(known, -1, model.predict()), free, 2).swapaxes(0, 1 - free // 2)
    table = model.top({2 - free: [3, 4, 9], 1: [0, 2, 2]}, n=4)
    expected = -np.sort(-chances[[3, 4, 9], [0, 2, 2]])[:, :4]
    assert_allclose(table["score"], expected.ravel(), rtol=1e-5)
    assert not known[tuple(table.to_numpy()[:, :3].astype(int).T)].any()


def test_it_is_saved_and_reported(graph, tmp_path):
    model = graph[2]
    model.save(tmp_path / "links.npz")
    for other in (load(tmp_path / "links.npz"), pickle.loads(pickle.dumps(model))):
        assert_array_equal(other.predict(), model.predict())
        assert other.summary() == model.summary() and other.factors_[0].shape[0] == 150
    model.report(tmp_path / "links.html")
    assert "MRR by popularity" in (tmp_path / "links.html").read_text(encoding="utf-8")


def test_one_thread_gives_the_same(graph):
    _, known, model = graph
    assert_array_equal(fit(listed(known), shared=(0, 2), n_threads=1).predict(), model.predict())


def test_a_new_head_gets_the_links_that_its_others_imply(graph):
    truth, known, model = graph
    new = known[:30].copy()
    new[:, 2] = False
    chances = model.fold_in(new * 1.0).mean[:, 2]
    assert chances[truth[:30, 2]].mean() > 20 * chances[~truth[:30, 2]].mean()


def test_the_process_alone_is_ranked_too(graph):
    model = fit(listed(graph[1]), shared=(0, 2), engine="entries", tol=1.0)
    assert model.validation_.weights == {"entries": 1.0}
    assert model.validation_.ranking["mrr"] < graph[2].validation_.ranking["mrr"]


def test_gaps_of_an_array_get_calibrated_chances(graph):
    truth = graph[0][:, :1]
    gaps = np.random.default_rng(1).random(truth.shape) < 0.2
    model = fit(np.where(gaps, np.nan, truth), shared=(0, 2))
    chances = model.predict()[gaps]
    assert chances[truth[gaps]].mean() > 0.6 and 0.8 < chances.mean() / truth[gaps].mean() < 1.25
    assert model.validation_.ranking is None and not model.validation_.values.all()


@pytest.fixture(scope="module")
def ratings():
    """Users rate what they like, and some are far more erratic than others."""
    rng = np.random.default_rng(0)
    liking = rng.normal(size=(400, 2)) @ rng.normal(0, 0.6, (2, 200)) + rng.normal(0, 0.5, 200)
    stars = rng.normal(3.2 + liking, rng.lognormal(-0.6, 0.5, (400, 1))).round().clip(1, 5)
    cells = rng.permutation(np.argwhere(rng.random(stars.shape) < 0.1 * np.exp(liking / 2)))
    train, test = np.split(cells, [-800])
    data = Entries(train, stars[tuple(train.T)], stars.shape, unlisted="missing")
    return data, test, stars, InfTucker(random_state=0).fit(data)


def test_ratings_beat_the_process_and_stay_on_their_scale(ratings):
    data, test, stars, model = ratings
    alone = InfTucker(engine=model.engine_, random_state=0).fit(data)
    own, other = (np.std(m.predict(test) - stars[tuple(test.T)]) for m in (model, alone))
    lower, upper = model.predict_interval(test)
    assert own < 0.98 * other and 0.9 < model.validation_.rmse / own < 1.15
    assert lower.min() >= 1 and upper.max() <= 5 and "at random" in model.summary()


def test_the_factorisation_is_saved_draws_as_it_claims_and_places_new_users(ratings, tmp_path):
    _, test, stars, model = ratings
    model.save(tmp_path / "ratings.npz")
    assert_array_equal(load(tmp_path / "ratings.npz").predict(test), model.predict(test))
    (own,) = (m.posterior for m in model._state.ensemble.members if m.posterior.kind == "ratings")
    (mean, variance), whole = own.moments(test), own.moments(None)
    assert_allclose([mean, variance], [x[tuple(test.T)] for x in whole])
    draws = own.sample(np.ones(400), test, np.random.default_rng(0))
    assert abs(np.mean((draws - mean) ** 2 / variance) - 1) < 0.03
    new = np.where(np.arange(200) % 8 == 0, stars[:50], np.nan)
    assert np.std(model.fold_in(new).mean - stars[:50]) < 0.75 * stars.std()
