"""The estimator's options, and its manners as a Python object."""

import copy
import pickle
import subprocess
import sys
import warnings

import numpy as np
import pytest
import toy
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from inftucker import ConvergenceWarning, Entries, InfTucker
from inftucker.ops import _memory

CASE = toy.case()


def test_params_come_back_as_given():
    ranks = [2, 3, 4]
    model = InfTucker(ranks, kernel="rbf")
    assert model.get_params()["rank"] is ranks
    assert model.set_params(l1=2.0, verbose=True) is model
    assert InfTucker(**model.get_params()).get_params() == model.get_params()
    assert (model.l1, model.verbose, model.kernel) == (2.0, True, "rbf")


def test_an_unknown_param_changes_nothing():
    model = InfTucker(rank=3)
    with pytest.raises(ValueError, match=r"'rnak' is not an option.*rank"):
        model.set_params(rank=4, rnak=5)
    assert model.rank == 3


def test_new_params_wait_for_the_next_fit():
    model = copy.copy(toy.model()).set_params(likelihood="probit", rank=1, process="t")
    assert_array_equal(model.predict(return_std=True), toy.model().predict(return_std=True))


def test_a_clone_is_unfitted_and_fits_alike():
    model = toy.fit(CASE.data, rank=[2, 1, 2], kernel="rbf")
    twin = clone(model)
    assert twin.get_params() == model.get_params()
    assert not hasattr(twin, "factors_")
    with pytest.warns(ConvergenceWarning):
        assert_array_equal(twin.fit(CASE.data).predict(), model.predict())


def test_a_second_fit_forgets_the_first():
    other = toy.case(shape=(6, 5)).data
    with pytest.warns(ConvergenceWarning):
        refitted = toy.fit(CASE.data).fit(other)
    assert_array_equal(refitted.predict(), toy.fit(other).predict())


@pytest.mark.parametrize("engine", toy.ENGINES)
def test_pickle(engine):
    model = toy.model("ordinal", engine)
    twin = pickle.loads(pickle.dumps(model))
    assert_array_equal(twin.predict_proba(), model.predict_proba())
    assert_array_equal(twin.sample(2), model.sample(2))


def test_repr_shows_only_what_was_changed():
    assert repr(InfTucker()) == "InfTucker()"
    assert repr(InfTucker([1, 2], process="t")) == "InfTucker(rank=[1, 2], process='t')"
    assert repr(InfTucker(np.array([1, 2]))) == "InfTucker(rank=array([1, 2]))"


def test_fitting_imports_no_optional_package():
    script = """
import sys, numpy, inftucker
model = inftucker.InfTucker(max_iter=2).fit(numpy.eye(4), mode_names=["a", "b"])
model.impute(), model.get_params(), inftucker.plot.factors
print(sorted({"sklearn", "polars", "openpyxl", "matplotlib", "dask", "sparse"} & set(sys.modules)))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "[]\n", done.stderr


def test_options_per_mode():
    kernels = ("rbf", "linear", "matern32+exponential")
    model = toy.fit(CASE.data, rank=(1, 3, 2), kernel=kernels, gamma=[0.1, 1, 2])
    assert model.kernel_ == kernels
    assert [factor.shape for factor in model.factors_] == [(10, 1), (8, 3), (6, 2)]
    assert (np.diff(model.factors_[1].var(axis=0)) <= 0).all()


def test_the_model_says_what_auto_chose():
    model = toy.fit(CASE.data)
    assert model.engine_ == "grid"
    told = toy.fit(CASE.data, kernel=model.kernel_, inference=model.inference_, engine="grid")
    assert_array_equal(told.predict(), toy.fit(CASE.data, engine="grid").predict())
    alone = toy.fit(CASE.data, validation=0)  # among other candidates, it takes fewer steps
    told = toy.fit(CASE.data, kernel=model.kernel_, inference=model.inference_, validation=0)
    assert_array_equal(told.factors_[0], alone.factors_[0])
    assert (model.kernel, model.inference, model.engine) == ("auto",) * 3


def test_auto_takes_the_entries_engine_for_an_almost_empty_tensor():
    shape, rng = (200, 200, 100), np.random.default_rng(0)
    data = Entries(rng.integers(shape, size=(50, 3)), rng.random(50), shape, unlisted="missing")
    assert toy.fit(data, max_iter=1).engine_ == "entries"
    assert toy.fit(toy.entries(CASE.data), max_iter=1).engine_ == "grid"


@pytest.mark.parametrize(("ordered", "engine"), [(None, "entries"), ([0], "stationary")])
def test_auto_leaves_the_grid_for_one_long_mode(ordered, engine):
    series = toy.drifting(4, 20000, np.random.default_rng(0)).T.reshape(-1, 2, 2)
    model = toy.fit(series, max_iter=1, ordered=ordered)
    assert model.engine_ == engine
    assert np.isfinite(model.predict((19999, 1, 1)))


def test_auto_takes_the_entries_engine_when_a_grid_would_not_fit(monkeypatch):
    data = toy.case(shape=(40, 40, 40)).data
    monkeypatch.setattr(_memory, "capacity", lambda: 3 * data.nbytes)
    assert toy.fit(data, max_iter=1, basis_size=4).engine_ == "entries"
    with pytest.raises(MemoryError, match="engine='entries'"):
        toy.fit(data, engine="grid")


@pytest.mark.parametrize(
    "options",
    [
        {"inference": "map"},
        {"inference": "em", "max_iter": 12},
        {"inference": "em", "process": "t", "max_iter": 12},
        {"process": "t"},
        {"dtype": "float64"},
        {"basis_size": 5},
    ],
    ids=str,
)
def test_every_way_to_fit_learns(options):
    model = toy.learn(CASE.data, **options)
    assert CASE.error(model.predict()) < 0.2
    assert model.history_[-1] > model.history_[0]


def test_the_t_process_predicts_wider_than_the_gaussian_one():
    _, plain = toy.fit(CASE.data).predict(return_std=True)
    _, heavy = toy.fit(CASE.data, process="t", dof=3).predict(return_std=True)
    _, light = toy.fit(CASE.data, process="t", dof=1e9).predict(return_std=True)
    assert heavy.mean() > plain.mean()
    assert_allclose(light, plain, rtol=1e-3)


@pytest.mark.parametrize(
    ("likelihood", "options"),
    [
        ("gaussian", {}),
        ("gaussian", {"inference": "em", "max_iter": 8}),
        ("probit", {}),
        ("gaussian", {"engine": "entries"}),
    ],
)
def test_l1_gives_exact_zeros(likelihood, options):
    def zeros(l1):
        data = toy.case(likelihood).data
        model = toy.learn(data, likelihood=likelihood, rank=3, l1=l1, **options)
        return np.mean(np.concatenate(model.factors_) == 0)

    assert zeros(0) < 0.1 < zeros(30)


@pytest.mark.parametrize("options", [{}, {"inference": "map"}, {"inference": "em"}])
def test_a_fit_cut_short_warns_at_the_call(options):
    with pytest.warns(ConvergenceWarning, match="raise max_iter") as caught:
        model = InfTucker(2, max_iter=3, random_state=0, **options).fit(CASE.data)
    assert caught[0].filename == __file__
    assert model.converged_ is False
    assert 1 <= len(model.history_) <= 3


@pytest.mark.parametrize("options", [{}, {"inference": "map"}, {"inference": "em"}])
def test_a_converged_fit_stops_early_and_is_silent(options, capfd):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model = InfTucker(2, tol=10, max_iter=5000, random_state=0, **options).fit(CASE.data)
    assert model.converged_ is True
    assert len(model.history_) < 5000
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("engine", toy.ENGINES)
def test_verbose_shows_a_bar_that_ends_full(engine, capsys):
    model = toy.fit(CASE.data, engine=engine, verbose=True)
    shown = capsys.readouterr()
    assert shown.out == ""
    assert "100%" in shown.err.split("\r")[-1] and "objective" in shown.err
    assert_array_equal(model.predict(), toy.fit(CASE.data, engine=engine).predict())


@pytest.mark.parametrize("spelling", [float, "f8", np.float64, np.dtype("float64")])
def test_dtype_is_spelled_as_in_numpy(spelling):
    data = toy.case().data
    expected = toy.fit(data, dtype="float64").predict()
    assert_array_equal(toy.fit(data, dtype=spelling).predict(), expected)


@pytest.mark.parametrize(
    ("verbose", "is_terminal", "is_shown"),
    [(False, True, True), (False, False, False), ("never", True, False)],
)
def test_long_work_shows_a_bar_only_where_someone_watches(
    verbose, is_terminal, is_shown, capsys, monkeypatch
):
    monkeypatch.setattr("inftucker.inference.progress.PATIENCE", 0)
    monkeypatch.setattr("sys.stderr.isatty", lambda: is_terminal)
    model = toy.fit(CASE.data, verbose=verbose)
    model.sample(2)
    model.components(1)
    shown = capsys.readouterr().err
    assert [task in shown for task in ("fit", "sample", "components")] == [is_shown] * 3
