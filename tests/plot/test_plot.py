import itertools
import sys
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import toy
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import pdist

from inftucker import Entries, InfTucker, NotFittedError, TensorData, plot

CASE = toy.case()
NAMES = [r"$\nonsense{$", "$5 to $10", "_hidden", "a_b^c", *"efghij"]
PLOTS = {
    "factors": plot.factors,
    "similarity": plot.similarity,
    "completion": plot.completion,
    "series": plot.series,
    "calibration": lambda model, **options: plot.calibration(model, *CASE.held_out, **options),
    "convergence": plot.convergence,
}


@cache
def labelled():
    coords = {r"$\bad$": NAMES, "day": pd.date_range("2024-01-01", periods=8, tz="Asia/Tokyo")}
    coords["dose"] = [5, 4, 3, 2, 1, 0]
    return toy.fit(xr.DataArray(CASE.data, coords, name=r"$\worse$"))


@cache
def long():
    shape, rng = (50_000, 3000, 2), np.random.default_rng(0)
    data = Entries(rng.integers(shape, size=(300, 3)), rng.random(300), shape, unlisted="missing")
    return toy.fit(data, engine="entries", inference="map", max_iter=1)


def pixels(ax):
    return ax.images[0].get_array().filled(np.nan)


def written(texts):
    return [text.get_text() for text in texts if text.get_text()]


@pytest.mark.parametrize("name", PLOTS)
def test_each_plot_draws_on_the_axes_given(name):
    ax = Figure().subplots(1, 3 if name == "completion" else 1)
    returned = PLOTS[name](toy.model("gaussian", "entries"), ax=ax)
    assert list(np.ravel(returned)) == list(np.ravel(ax))
    assert all(axes.has_data() for axes in np.ravel(ax))
    assert not plt.get_fignums()


@pytest.mark.parametrize("name", PLOTS)
def test_each_plot_makes_a_figure_in_which_labels_stay_text(name):
    figure = np.ravel(PLOTS[name](labelled()))[0].figure
    figure.draw_without_rendering()  # mathtext would raise on these labels
    assert plt.get_fignums() == [figure.number]


@pytest.mark.parametrize("name", PLOTS)
def test_an_unfitted_model_opens_no_figure(name):
    with pytest.raises(NotFittedError):
        PLOTS[name](InfTucker())
    assert not plt.get_fignums()


def test_without_matplotlib_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="'plot' extra"):
        plot.convergence(toy.model())


def test_factors_keep_their_distances_and_names():
    ax = plot.factors(labelled(), color=np.arange(10))
    points = np.asarray(ax.collections[0].get_offsets())
    assert_allclose(pdist(points), pdist(labelled().factors_[0]))
    assert sorted(written(ax.texts)) == sorted(NAMES)
    for text in ax.texts:
        if text.get_text():
            assert_allclose(text.xy, points[NAMES.index(text.get_text())])


def test_factors_of_rank_one_and_zero():
    model = toy.fit(CASE.data, rank=(0, 1, 2), features={0: np.arange(10)})
    points = np.asarray(plot.factors(model, 1).collections[0].get_offsets())
    assert_allclose(pdist(points), pdist(model.factors_[1]))
    with pytest.raises(ValueError, match=r"rank 0.*similarity"):
        plot.factors(model, 0)
    first_row = pixels(plot.similarity(model, 0))[0]
    assert first_row[1] > first_row[5]


def test_similarity_follows_the_likeness_of_slices():
    matrix = pixels(plot.similarity(toy.model()))
    assert_allclose(matrix, matrix.T)
    assert_allclose(np.diag(matrix), 1)
    unlikeness = pdist(CASE.full.reshape(10, -1))
    assert np.corrcoef(matrix[np.triu_indices(10, 1)], unlikeness)[0, 1] < -0.7


def test_clustering_moves_the_labels_with_the_rows():
    plain, clustered = (plot.similarity(labelled(), cluster=c) for c in (False, True))
    order = [NAMES.index(name) for name in written(clustered.get_yticklabels())]
    assert order != list(range(10))
    assert_array_equal(pixels(clustered), pixels(plain)[np.ix_(order, order)])


@pytest.mark.parametrize(
    ("at", "where"),
    [
        ({"dose": 1}, np.s_[:, :, 4]),
        ({0: "$5 to $10"}, np.s_[1]),
        ({0: -1}, np.s_[9]),
        ({"day": "2024-01-03"}, np.s_[:, 2]),
    ],
)
def test_completion_shows_the_slice_asked_for(at, where):
    observed, completed, uncertain = plot.completion(labelled(), at)
    assert_array_equal(pixels(observed), CASE.data[where])
    assert_allclose(pixels(completed), labelled().impute()[where])
    assert_allclose(pixels(uncertain), labelled().predict(return_std=True)[1][where])
    assert observed.images[0].get_clim() == completed.images[0].get_clim()


def test_dates_are_shown_in_their_own_zone():
    assert written(plot.similarity(labelled(), "day").get_yticklabels())[0] == "2024-01-01"


def test_completion_of_a_signed_binary_matrix():
    binary = toy.case("probit", (9, 7)).data
    model = toy.fit(toy.entries(2 * binary - 1), likelihood="probit")
    observed, predicted, _ = plot.completion(model, keep_observed=False)
    assert_array_equal(pixels(observed), binary)
    assert_allclose(pixels(predicted), model.predict())


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda m: plot.factors(m, "site"), "mode 'site' is unknown"),
        (lambda m: plot.factors(m, color=[1, 2]), "color has 2 items"),
        (lambda m: plot.completion(m, {}), "does not leave a matrix"),
        (lambda m: plot.completion(m, 3), "does not leave a matrix"),
        (lambda m: plot.completion(m, {"dose": 9}), "names no entities of mode 'dose'.*5, 4, 3"),
        (lambda m: plot.completion(m, ax=Figure().subplots()), "give three"),
        (lambda m: plot.series(m, {0: 1}), "does not leave a fibre"),
        (lambda m: plot.series(m, level=90), "level must"),
        (lambda m: plot.factors(m, color="kind"), "is no colour"),
        (lambda m: plot.calibration(m, [], []), "indices is empty"),
    ],
)
def test_bad_requests(draw, message):
    with pytest.raises(ValueError, match=message):
        draw(labelled())
    assert not plt.get_fignums()


def test_a_long_mode_gets_few_names_that_do_not_overlap():
    ax = plot.factors(long())
    ax.figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in ax.texts if text.get_text()]
    assert 10 <= len(boxes) <= 30
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert len(ax.collections[0].get_offsets()) < 25_000
    assert "of 50,000" in ax.get_title()


def test_images_of_long_modes_are_thinned_and_say_so():
    ax = plot.similarity(long(), max_entities=60)
    assert pixels(ax).shape == (60, 60)
    assert len(ax.get_xticks()) <= 24 and "60 of 50,000" in ax.get_xlabel()
    observed = pixels(plot.completion(long(), max_entities=40)[0])
    assert observed.shape == (40, 40)
    assert np.isfinite(observed).sum() >= 30  # an even selection would show none


@pytest.mark.parametrize("likelihood", ["gaussian", "probit", "ordinal", "poisson"])
def test_values_drawn_from_the_model_lie_on_the_diagonal(likelihood):
    model, rng = toy.model(likelihood), np.random.default_rng(0)
    cells = np.tile(np.argwhere(CASE.hidden), (20, 1))
    if likelihood == "gaussian":
        values = rng.normal(*model.predict(cells, return_std=True))
    else:
        outcomes = getattr(model, "classes_", np.arange(250))
        distinct = np.repeat(cells[: len(cells) // 20], len(outcomes), axis=0)
        logs = model.log_density(distinct, np.resize(outcomes, len(distinct)))
        logs = np.tile(logs.reshape(-1, len(outcomes)), (20, 1))
        values = outcomes[np.argmax(logs + rng.gumbel(size=logs.shape), axis=1)]
    claimed, happened = plot.calibration(model, cells, values, n_bins=5).lines[1].get_data()
    assert len(claimed) >= 5
    assert_allclose(happened, claimed, atol=0.08)


def test_calibration_shows_the_coverage_of_the_intervals():
    model, (cells, values) = toy.model(), CASE.held_out
    levels, shares = plot.calibration(model, cells, values + 2).lines[1].get_data()
    for level, share in zip(levels, shares):
        lower, upper = model.predict_interval(cells, level)
        assert share == pytest.approx(np.mean((lower <= values + 2) & (values + 2 <= upper)))
    assert (shares < levels - 0.05).all()


def test_calibration_exposes_wrong_probabilities():
    cells, values = toy.case("probit").held_out
    claimed, happened = plot.calibration(toy.model("probit"), cells, 1 - values).lines[1].get_data()
    assert claimed[0] < 0.1 and happened[0] > 0.8


def test_convergence_shows_the_history_and_the_outcome():
    ax = plot.convergence(labelled())
    assert_array_equal(ax.lines[0].get_ydata(), labelled().history_)
    assert ax.get_title() == "not converged after 4 steps"
    plot.convergence(toy.model(), ax=ax)
    low, high = ax.get_ylim()
    assert low <= labelled().history_.min() and toy.model().history_.max() <= high


@cache
def variables():
    """Days in the order of a file with gaps, and variables of very different units."""
    days = ["1", "10", "20", "2", "3", "4", "5", "6"]
    data = CASE.data * [1e-3, 1, 1, 1, 1, 1e4]
    labels = tuple("abcdefghij"), tuple(days), tuple("uvwxyz")
    tensor = TensorData(data, ("site", "day", "variable"), labels, "amount")
    return toy.fit(tensor, scale="variable", ordered=["day"]), data, np.argsort(np.int64(days))


def test_names_that_are_left_out_are_counted():
    assert plot.factors(labelled(), ax=Figure().subplots()).get_title() == r"$\bad$"
    ax = plot.factors(labelled(), max_labels=4, ax=Figure().subplots())
    assert ax.get_title().endswith("4 of 10 named") and len(written(ax.texts)) == 4


def test_categories_get_a_legend_and_follow_the_labels():
    groups = pd.Series(["_a", "$\\b{$"] * 4 + ["_a", None], NAMES, name="kind")
    ax = plot.factors(labelled(), color=groups[::-1], max_labels=0, ax=Figure().subplots())
    legend = ax.get_legend()
    key = dict(zip(written(legend.texts), (line.get_color() for line in legend.legend_handles)))
    assert legend.get_title().get_text() == "kind"
    expected = [key[group][:3] for group in groups.fillna("unknown")]
    assert_allclose(ax.collections[0].get_facecolors()[:, :3], expected)
    assert not any(text.get_parse_math() for text in legend.texts)


def test_numbers_and_orders_get_a_colour_bar():
    ax = plot.factors(labelled(), color=np.arange(10.0), max_labels=0, ax=Figure().subplots())
    assert ax.collections[0].colorbar.norm.vmax == 9
    ax = plot.factors(variables()[0], "day", max_labels=0, ax=Figure().subplots())
    names = written(ax.collections[0].colorbar.ax.get_yticklabels())
    assert (names[0], names[-1]) == ("1", "20")


def test_the_default_slice_has_gaps_and_a_title_that_fits():
    data = CASE.full.copy().reshape(5, 4, 2, 2, 6)
    data[:2, 1, 1, 0, 3] = np.nan
    observed = plot.completion(toy.fit(data, mode_names=[c * 40 for c in "abcde"]))[0]
    assert_array_equal(pixels(observed), data[:, :, 1, 0, 3])
    assert observed.title.get_window_extent().width < 1.1 * observed.get_window_extent().width


def test_unlike_variables_do_not_share_a_scale_and_days_are_sorted():
    model, data, order = variables()
    observed = pixels(plot.completion(model, {"site": "c"}, ax=Figure().subplots(1, 3))[0])
    scores = (data - np.nanmean(data, (0, 1))) / np.nanstd(data, (0, 1))
    assert_allclose(observed, scores[2, order])
    own = pixels(plot.completion(model, {"variable": "z"}, ax=Figure().subplots(1, 3))[0])
    assert_array_equal(own, data[:, order, 5])


def test_a_series_has_its_data_fills_and_band_at_their_coordinates():
    model, data, order = variables()
    ax = plot.series(model, {"site": "a", 2: "z"}, level=0.5, ax=Figure().subplots())
    days, fibre = np.array([1, 2, 3, 4, 5, 6, 10, 20]), data[0, order, 5]
    is_gap, mean = np.isnan(fibre), model.predict()[0, order, 5]
    observed, filled, predicted = (line.get_xydata().T for line in ax.lines)
    assert_array_equal(observed, [days[~is_gap], fibre[~is_gap]])
    assert_allclose(filled, [days[is_gap], mean[is_gap]])
    assert_allclose(predicted, [days, mean])
    ends = np.array(model.predict_interval(level=0.5))[:, 0, :, 5]
    assert_allclose(np.unique(ax.collections[0].get_paths()[0].vertices[:, 1]), np.unique(ends))
    assert plot.series(model, ax=Figure().subplots()).get_xlabel() == "day"


def test_a_series_of_dates_keeps_their_zone():
    ax = plot.series(labelled(), {0: 0, "dose": 3}, ax=Figure().subplots())
    assert ax.lines[-1].get_xdata()[0] == np.datetime64("2024-01-01")


def test_classes_are_drawn_by_their_place_and_named():
    data = toy.case("ordinal", (9, 7)).data
    model = toy.fit(data, likelihood="categorical", validation=0)
    observed, completed, _ = plot.completion(model, ax=Figure().subplots(1, 3))
    assert_array_equal(np.isnan(pixels(observed)), np.isnan(data))
    assert_array_equal(toy.LEVELS[pixels(completed).astype(int)], model.impute())
    assert written(completed.images[0].colorbar.ax.get_yticklabels()) == ["1", "2", "5", "9"]


def test_censored_values_are_marked_and_filled_beyond_their_limit():
    data = toy.case(shape=(9, 7)).full
    limit = np.median(data[0])
    tensor = TensorData(
        np.maximum(data, limit), ("a", "b"), (range(9), range(7)), "y", censored=-1 * (data < limit)
    )
    model = toy.fit(tensor, validation=0)
    _, limits, filled, _ = plot.series(model, {0: 0}, ax=Figure().subplots()).lines
    assert limits.get_marker() == "v" and list(limits.get_ydata()) == [limit] * 3
    assert_allclose(filled.get_ydata(), model.impute()[0, data[0] < limit])
