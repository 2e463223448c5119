"""Every way to ask a model something, for every likelihood and both engines."""

import numpy as np
import pytest
import toy
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

CELLS = np.array([[9, 7, 5], [0, 0, 0], [3, 1, 4], [0, 0, 0]])


@pytest.fixture(params=toy.ENGINES)
def engine(request):
    return request.param


@pytest.fixture(params=toy.LIKELIHOODS)
def likelihood(request):
    return request.param


@pytest.fixture
def model(likelihood, engine):
    return toy.model(likelihood, engine)


@pytest.fixture
def case(likelihood):
    return toy.case(likelihood)


def test_hidden_cells_are_predicted(model, case, engine):
    assert model.engine_ == engine
    assert case.error(model.predict()) < 0.55


def test_the_standard_deviation_is_the_size_of_the_errors(model, case):
    indices, values = case.held_out
    mean, std = model.predict(indices, return_std=True)
    assert 0.4 < np.sqrt(np.mean(((values - mean) / std) ** 2)) < 1.7


def test_intervals_cover_and_nest(model, case, likelihood):
    indices, values = case.held_out
    lower, upper = model.predict_interval(indices)
    assert np.mean((lower <= values) & (values <= upper)) > 0.8
    inner = np.array(model.predict_interval(indices, level=0.5))
    assert ((lower <= inner) & (inner <= upper)).all()
    assert np.mean(inner[1] - inner[0]) < 0.7 * np.mean(upper - lower)
    if likelihood == "poisson":
        assert_array_equal([lower, upper], np.abs(np.round([lower, upper])))
    elif likelihood in ("probit", "ordinal"):
        assert np.isin([lower, upper], model.classes_).all()


def test_one_cell_several_and_the_grid_agree(model):
    for ask in (lambda at: model.predict(at, return_std=True), model.predict_interval):
        for grid, several, one, none in zip(ask(None), ask(CELLS), ask((3, 1, 4)), ask([])):
            assert (grid.shape, several.shape, none.shape) == (toy.SHAPE, (4,), (0,))
            assert isinstance(one, float)
            assert_allclose(several, grid[tuple(CELLS.T)], rtol=1e-6)
            assert one == pytest.approx(several[2])
    assert model.predict(CELLS[:1]).shape == (1,)


def test_impute_keeps_the_data_and_fills_the_gaps(model, case):
    assert_array_equal(model.impute(), np.where(case.hidden, model.predict(), case.full))


def test_draws_scatter_around_the_prediction(model):
    draws = model.sample(60, CELLS)
    mean, std = model.predict(CELLS, return_std=True)
    assert draws.shape == (60, 4)
    assert_array_equal(draws[:, 1], draws[:, 3])  # one cell, asked for twice
    assert (np.abs(draws.mean(axis=0) - mean) < 0.5 * std + 0.01).all()
    assert (draws.std(axis=0) > 0).all() and draws.std(axis=0).mean() < 1.3 * std.mean()


def test_the_score_prefers_the_truth(model, case):
    indices, values = case.held_out
    densities = model.log_density(indices, values)
    assert model.score(indices, values) == pytest.approx(densities.mean())
    assert model.log_density(tuple(indices[5]), values[5]) == pytest.approx(densities[5])
    assert densities.mean() > model.score(indices, np.roll(values, 40)) + 0.3


def test_the_density_has_the_predicted_moments_in_the_data_units(model, likelihood):
    mean, std = model.predict(CELLS[2], return_std=True)
    values, step = np.arange(400.0), 1
    if likelihood in ("probit", "ordinal"):
        values = model.classes_
    elif likelihood != "poisson":
        values, step = np.linspace(mean - 40 * std, mean + 40 * std, 801, retstep=True)
    shares = step * np.exp(model.log_density([CELLS[2]] * len(values), values))
    assert shares.sum() == pytest.approx(1, abs=0.01)
    assert shares @ values == pytest.approx(mean, rel=0.02)
    assert np.sqrt(shares @ (values - mean) ** 2) == pytest.approx(std, rel=0.05)


def test_gaussian_intervals_are_normal_quantiles(engine):
    model = toy.model("gaussian", engine)
    expected = stats.norm(*model.predict(return_std=True)).interval(0.8)
    assert_allclose(model.predict_interval(level=0.8), expected)


@pytest.mark.parametrize(("name", "classes"), [("probit", [0, 1]), ("ordinal", toy.LEVELS)])
def test_class_probabilities(name, classes, engine):
    model = toy.model(name, engine)
    assert_array_equal(model.classes_, classes)
    grid = model.predict_proba()
    assert grid.shape == (*toy.SHAPE, len(classes)) and grid.min() >= 0
    assert_allclose(grid.sum(axis=-1), 1)
    assert_allclose(grid @ model.classes_, model.predict())
    assert_allclose(model.predict_proba(CELLS), grid[tuple(CELLS.T)], rtol=1e-6)
    assert model.predict_proba((3, 1, 4)).shape == (len(classes),)


def test_shapes_and_seeds_of_draws(engine):
    model = toy.model("gaussian", engine)
    assert model.sample().shape == (1, *toy.SHAPE)
    assert model.sample(3, (1, 2, 3)).shape == (3,)
    assert model.sample(3, []).shape == (3, 0)
    assert_array_equal(model.sample(2, CELLS), model.sample(2, CELLS))
    first, again, other = (model.sample(2, CELLS, random_state=seed) for seed in (1, 1, 2))
    assert_array_equal(first, again)
    assert (first != other).all()


def test_draws_are_joint(engine):
    data = toy.case().data.copy()
    data[0] = np.nan
    draws = toy.fit(data, engine=engine, max_iter=30).sample(100)[:, 0].reshape(100, -1)
    independent = np.sqrt(draws.var(axis=0).mean() / draws.shape[1])
    assert draws.mean(axis=1).std() > 1.5 * independent


def test_student_t_distrusts_outliers(engine):
    case = toy.case()
    wild = ~case.hidden & (np.random.default_rng(2).random(toy.SHAPE) < 0.05)
    model = toy.learn(case.data + 50 * wild, engine, likelihood="student_t")
    weights = model.cell_weights_
    assert_array_equal(np.isnan(weights), case.hidden)
    assert weights[wild].max() < 0.2 and np.median(weights[~wild & ~case.hidden]) > 0.7
    assert case.error(model.predict()) < 0.3


def test_entries_get_a_weight_each():
    data = toy.entries(toy.case().data)
    data.values[17] += 100
    weights = toy.fit(data, likelihood="student_t", max_iter=10).cell_weights_
    assert weights.shape == data.values.shape
    assert weights.argmin() == 17
