import warnings

import numpy as np
import pytest

from inftucker import InfTucker, TensorData
from inftucker.analysis.scores import GroupedMean
from inftucker.data.entries import Entries
from inftucker.io.intake import as_tensor_data
from inftucker.model.evaluation.selection import cross_validate, select

pytestmark = pytest.mark.filterwarnings("ignore::inftucker.ConvergenceWarning")

_rng = np.random.default_rng(0)
TENSOR = np.einsum("ir,jr,kr->ijk", *(_rng.normal(size=(n, 2)) for n in (8, 7, 6)))
TENSOR += 0.1 * _rng.normal(size=TENSOR.shape)
OBSERVED = _rng.random(TENSOR.shape) < 0.9
GAPPY = np.where(OBSERVED, TENSOR, np.nan)
SHOWN = []  # the data of each fit of a Constant


class Constant:
    """Predicts N(centre, 1) everywhere, so that every score is known in closed form."""

    def __init__(self, centre=0.0, likelihood="gaussian", random_state=None):
        self.params = {"centre": centre, "likelihood": likelihood, "random_state": random_state}

    def get_params(self):
        return dict(self.params)

    def set_params(self, **params):
        self.params |= params
        return self

    def fit(self, data, *, mask=None, features=None, value=None):
        self.seen = data, mask, features
        SHOWN.append(data)
        return self

    def predict(self, indices):
        return np.full(len(indices), self.params["centre"])

    def predict_interval(self, indices, level):
        return self.predict(indices) - 1, self.predict(indices) + 1

    def log_density(self, indices, values):
        return -0.5 * (values - self.predict(indices)) ** 2


def test_scores_and_standard_errors_match_their_formulas():
    result, values = cross_validate(Constant(), GAPPY), TENSOR[OBSERVED]
    for estimate, terms in [
        (result.mae, np.abs(values)),
        (result.log_density, -0.5 * values**2),
        (result.coverage, np.abs(values) <= 1),
    ]:
        assert estimate == pytest.approx((terms.mean(), terms.std(ddof=1) / len(terms) ** 0.5))
    assert result.rmse.value == pytest.approx(np.sqrt(np.mean(values**2)))
    assert result.n_cells == len(values)
    assert "coverage of 90% intervals" in str(result)


def test_copies_within_a_group_do_not_shrink_the_standard_error():
    terms, mean = TENSOR[0, 0], GroupedMean()
    mean.add(np.repeat(terms, 5), np.ones(30), np.repeat(np.arange(6), 5))
    assert mean.estimate() == pytest.approx((terms.mean(), terms.std(ddof=1) / 6**0.5))


def test_every_way_to_mark_gaps_gives_the_same_result():
    expected = cross_validate(Constant(), GAPPY, hide="fibres")
    entries = Entries(np.argwhere(OBSERVED), TENSOR[OBSERVED], TENSOR.shape, unlisted="missing")
    assert cross_validate(Constant(), TENSOR, mask=OBSERVED, hide="fibres") == expected
    assert (
        cross_validate(Constant(), np.ma.array(TENSOR, mask=~OBSERVED), hide="fibres") == expected
    )
    assert cross_validate(Constant(), entries, hide="fibres") == expected


def test_scores_describe_the_whole_tensor_where_unlisted_cells_are_zeros():
    entries = Entries([[i, i, i] for i in range(50)], np.ones(50), (1000,) * 3, unlisted="zero")
    assert cross_validate(Constant(), entries).mae.value == pytest.approx(50 / 1000**3)


def test_binary_errors_do_not_depend_on_the_coding():
    model = Constant(0.3, "probit")
    assert cross_validate(model, TENSOR > 0).rmse == cross_validate(model, np.sign(TENSOR)).rmse


@pytest.mark.parametrize("metric", ["log_density", "rmse", "mae"])
def test_select_refits_the_best_on_all_the_data(metric):
    model, features = Constant(), {0: np.arange(8)}
    grid = [{"centre": np.array([3.0, 0.0])}, {"centre": [-3]}]
    best = select(model, TENSOR, grid, metric=metric, mask=OBSERVED, features=features)
    assert best.selection_.best_params == {"centre": 0} and best.params["centre"] == 0
    assert all(a is b for a, b in zip(best.seen, (TENSOR, OBSERVED, features)))
    assert str(best.selection_).splitlines()[2].startswith("*  centre=0.0")
    assert not hasattr(model, "seen")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"hide": "rows"}, "hide='rows'"),
        ({"n_folds": 1}, "n_folds"),
        ({"level": 90}, "level"),
        ({"mode": 0}, 'hide="fibres"'),
        ({"hide": "fibres", "mode": 3}, "mode=3"),
        ({"hide": "blocks", "block_shape": (2, 2)}, "3 lengths"),
        ({"hide": "blocks", "block_shape": (8, 7, 3)}, "too few for 5 folds"),
        ({"random_state": -1}, "random_state"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        cross_validate(Constant(), GAPPY, **options)


@pytest.mark.parametrize("grid", [{"kernel": "rbf"}, {"rank": 3}, {"rank": []}, [], {"rnak": [1]}])
def test_bad_grids(grid):
    with pytest.raises(ValueError, match=r"grid|rnak"):
        select(InfTucker(), GAPPY, grid)


def test_a_real_model_beats_the_mean():
    result = cross_validate(InfTucker(rank=2, random_state=0), GAPPY, n_folds=2)
    assert result.rmse.value < 0.5 * TENSOR.std()
    assert 0.75 < result.coverage.value <= 1


def test_candidates_share_their_folds_and_draws():
    model = InfTucker(rank=2, max_iter=5, random_state=np.random.default_rng(0))
    best = select(model, GAPPY, {"rank": [2, 2]}, hide="blocks", n_folds=2, random_state=None)
    assert best.selection_.results[0] == best.selection_.results[1]
    assert np.isfinite(best.predict()).all()


def test_a_real_model_on_unlisted_zeros():
    ones = np.argwhere(TENSOR > 1)
    entries = Entries(ones, np.ones(len(ones)), TENSOR.shape, unlisted="zero")
    model = InfTucker(rank=2, likelihood="probit", max_iter=20, random_state=0)
    result = cross_validate(model, entries, n_folds=2)
    assert result.n_cells == TENSOR.size
    assert -np.log(2) < result.log_density.value < 0


def test_labelled_data_with_named_modes_and_features():
    pandas = pytest.importorskip("pandas")
    table = pandas.DataFrame(np.argwhere(OBSERVED) + 10, columns=["site", "day", "hour"])
    table.insert(0, "y", TENSOR[OBSERVED])
    hours = pandas.Series(np.arange(6.0) ** 2, np.arange(10, 16))
    model = InfTucker(rank=2, max_iter=2, engine="grid", random_state=0)
    options = {"hide": "fibres", "n_folds": 2}
    best = select(
        model, table, {}, value="y", mode="day", features={"hour": hours[::-1]}, **options
    )
    plain = cross_validate(model, GAPPY, mode=1, features={2: hours.to_numpy()}, **options)
    assert best.selection_.results[0].rmse == pytest.approx(plain.rmse)
    assert best.mode_names_ == ("site", "day", "hour")


def test_an_ordinal_level_that_occurs_once():
    ratings = np.digitize(TENSOR, [-0.3, 0.3])
    ratings[0, 0, 0] = 9
    model = InfTucker(rank=2, likelihood="ordinal", max_iter=2, random_state=0)
    with pytest.warns(UserWarning) as caught:
        assert np.isfinite(cross_validate(model, ratings, n_folds=2).log_density).all()
    assert any("level 9" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("is_listed", [False, True])
def test_folds_keep_labels_errors_and_limits(is_listed):
    values = GAPPY[OBSERVED] if is_listed else GAPPY
    data = Entries(np.argwhere(OBSERVED), GAPPY[OBSERVED], GAPPY.shape, unlisted="missing")
    labels = range(8), tuple(["1", "10", "20", "2", "3", "4", "5"]), tuple("uvwxyz")
    limits = np.where(values < -1, -1, 0)
    tensor = TensorData(data if is_listed else GAPPY, ("a", "day", "c"), labels, "y", abs(values))
    SHOWN.clear()
    result = cross_validate(Constant(), tensor, censored=limits, n_folds=2)
    assert result.n_cells == np.sum(values >= -1)
    assert len(SHOWN) == 2
    for shown in (as_tensor_data(own, [0] * 3) for own in SHOWN):
        seen = shown.data.values if is_listed else shown.data
        assert shown.modes == tensor.modes and tuple(shown.labels[1]) == labels[1]
        assert np.array_equal(shown.sigma[~np.isnan(seen)], abs(seen[~np.isnan(seen)]))
        assert np.array_equal((shown.censored == -1) & ~np.isnan(seen), seen < -1)


def test_the_future_lies_along_the_ordered_mode_and_baselines_are_scored():
    days = np.array([1, 10, 20, 2, 3, 4, 5, 6])
    data = np.random.default_rng(0).normal(size=(9, 1)) + days
    tensor = TensorData(data, ("site", "day"), (range(9), tuple(map(str, days))), "y")
    SHOWN.clear()
    result = cross_validate(Constant(), tensor, hide="future", n_folds=2)
    hidden = [np.isnan(shown.data.dense[0]) for shown in SHOWN]
    assert [days[own].tolist() for own in hidden] == [[10, 20], [20]]
    assert result.baselines["interpolation"].value == pytest.approx(np.hypot(4, 10) / 2**0.5)
    assert "RMSE of slice means" in str(result)


def test_variables_are_also_scored_in_their_own_units():
    data = TENSOR * 10.0 ** np.arange(6)
    expected = np.sqrt(np.mean((data / data.std(axis=(0, 1))) ** 2))
    result = cross_validate(Constant(), data)
    assert result.standardised["model"].value == pytest.approx(expected)
    assert result.standardised.keys() == {"model", *result.baselines}
    assert not cross_validate(Constant(), TENSOR).standardised


def test_a_warning_of_the_fits_is_given_once():
    class Wary(Constant):
        def fit(self, data, **options):
            warnings.warn(f"{len(SHOWN)} cells look odd", stacklevel=2)
            return super().fit(data, **options)

    with pytest.warns(UserWarning, match="look odd") as caught:
        select(Wary(), GAPPY, {"centre": [0, 1]})
    assert [warning.filename for warning in caught] == [__file__]


def test_a_cluster_gives_the_same_scores_and_takes_remote_entries():
    import dask.dataframe
    import pandas
    from distributed import Client

    model = InfTucker(rank=2, max_iter=2, basis_size=3, n_threads=1, random_state=0)
    frame = pandas.DataFrame(np.argwhere(TENSOR > 1), columns=list("ijk")).assign(y=1)
    remote = Entries(dask.dataframe.from_pandas(frame, 2), "y", TENSOR.shape, unlisted="zero")
    with Client(processes=False, n_workers=1, dashboard_address=None) as client:
        there = cross_validate(model, GAPPY, n_folds=2, client=client)
        result = cross_validate(model, remote, n_folds=2, client=client)
    assert there == cross_validate(model, GAPPY, n_folds=2)
    assert 0 < result.mae.value < 0.5 and result.n_cells > len(frame)
    with pytest.raises(ValueError, match="client="):
        cross_validate(model, remote)


def test_errors_of_tiny_values_do_not_vanish():
    tiny, plain = (cross_validate(Constant(), unit * GAPPY).rmse for unit in (1e-200, 1))
    assert 1e200 * np.array(tiny) == pytest.approx(plain)


def test_classes_score_alike_as_text_and_as_numbers():
    numbers = np.digitize(TENSOR[:4, :4], [-0.3, 0.3])
    model = InfTucker(2, likelihood="categorical", max_iter=2, validation=0, random_state=0)
    result = cross_validate(model, 5 * numbers + 1, n_folds=2)
    assert result == cross_validate(model, np.array(["a", "b", "c"])[numbers], n_folds=2)
    assert 0 < result.mae.value < 1 and not result.baselines
