"""Which cells to measure next."""

import numpy as np
import pytest
from problems import observations

from inftucker import Entries, InfTucker
from inftucker.analysis import suggestion

pytestmark = pytest.mark.filterwarnings("ignore::inftucker.ConvergenceWarning")


def fitted(tensor, **options):
    return InfTucker(2, max_iter=5, validation=0, random_state=0, **options).fit(tensor)


@pytest.fixture(autouse=True)
def few_draws(monkeypatch):
    monkeypatch.setattr(suggestion, "_MOST_DRAWS", 24)


@pytest.mark.parametrize("seed", range(4))
def test_the_choice_is_that_of_dense_conditioning(seed):
    rng = np.random.default_rng(seed)
    rows = (rng.normal(size=(70, 30)) * 0.9 ** np.arange(30)).astype(np.float32)
    noise, covariance, expected = rng.uniform(0.1, 3, 40), rows.astype(float) @ rows.T, []
    for _ in range(15):
        totals = covariance.diagonal()[:40] + noise
        gains = np.square(covariance[25:, :40]).sum(axis=0) / totals
        gains[expected] = -1
        expected.append(best := gains.argmax())
        covariance -= np.outer(covariance[best], covariance[best]) / totals[best]
    assert suggestion._greedy(rows[:40], noise, rows[25:], 15) == expected


def test_no_cell_is_chosen_twice_when_the_draws_run_out():
    rows = np.random.default_rng(0).standard_normal((40, 6), np.float32)
    rows[30:] = 0
    chosen = suggestion._greedy(rows, np.full(40, 1e-3), rows, 40)
    assert sorted(chosen[:30]) == list(range(30)) and sorted(chosen) == list(range(40))


@pytest.mark.parametrize("likelihood", ["gaussian", "probit", "categorical"])
def test_suggestions_are_distinct_gaps_or_among_those_given(likelihood):
    tensor = observations(likelihood.replace("categorical", "ordinal"), (5, 4, 3), 0.3)
    model, count = fitted(tensor, likelihood=likelihood), np.isnan(tensor).sum()
    assert sorted(model.suggest(count).tolist()) == np.argwhere(np.isnan(tensor)).tolist()
    assert sorted(model.suggest(2, [[0, 1, 2], [3, 0, 0]] * 2).tolist()) == [[0, 1, 2], [3, 0, 0]]
    with pytest.raises(ValueError, match=f"only {count} gaps"):
        model.suggest(count + 1)


def test_a_pair_is_suggested_once():
    tensor = np.where(np.tri(6), observations("gaussian", (6, 6), 0.6), np.nan)
    cells = fitted(tensor, shared=(0, 1), symmetric=True).suggest(
        int(np.isnan(np.tril(tensor)).sum())
    )
    assert len(np.unique(np.sort(cells), axis=0)) == len(cells)


def test_the_units_of_variables_do_not_matter():
    tensor = observations("gaussian", (8, 4, 3), 0.3)
    plain, extreme = (fitted(tensor * units, scale=2) for units in (1, [1e-200, 1, 1e200]))
    assert np.array_equal(plain.suggest(3), extreme.suggest(3))


def test_the_gaps_of_a_huge_tensor_are_sampled(monkeypatch):
    monkeypatch.setattr(suggestion, "_MOST_CELLS", 20)
    rng = np.random.default_rng(0)
    indices = np.unique(rng.integers(60, size=(2500, 2)), axis=0)
    entries = Entries(indices, rng.normal(size=len(indices)), (60, 60), unlisted="missing")
    cells = fitted(entries, engine="entries", basis_size=3).suggest(5)
    assert len(np.unique(np.vstack([indices, cells]), axis=0)) == len(indices) + 5
