"""Bad input gets an error that names the argument, the first bad cell and the remedy."""

import numpy as np
import pytest
import toy

from inftucker import Entries, InfTucker, Likelihood, NotFittedError

ONES = np.ones((4, 3, 2))


def spoiled(value, dtype=float):
    data = ONES.astype(dtype)
    data[2, 1, 0] = data[3, 2, 1] = value
    return data


CELL = r"cell \(2, 1, 0\)"


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (ONES * np.nan, {}, "every cell of the tensor is missing"),
        (ONES, {"mask": ONES == 0}, "missing.*mask is True where observed"),
        (Entries([], [], (3, 3), unlisted="missing"), {}, "every cell of the tensor is missing"),
        (np.ones((4, 0, 2)), {}, "mode 1 of tensor is empty"),
        (np.ones(4), {}, r"tensor has 1 mode\(s\): give a matrix"),
        (None, {}, r"tensor has 0 mode\(s\)"),
        ([[1, 2], [3]], {}, "tensor is not a regular array.*equal length"),
        (spoiled(np.inf), {}, f"tensor is infinite at {CELL}.*NaN"),
        (spoiled(-np.inf), {}, f"tensor is infinite at {CELL}.*NaN"),
        (spoiled(2j, complex), {}, f"tensor holds 2j at {CELL}.*floats"),
        (spoiled("n/a", object), {}, f"tensor holds 'n/a' at {CELL}.*floats"),
        (ONES.astype(str), {}, r"tensor holds '1.0' at cell \(0, 0, 0\).*floats"),
        (ONES, {"mask": ONES[0]}, r"mask has shape \(3, 2\).*\(4, 3, 2\)"),
        (ONES, {"mask": spoiled(np.nan)}, f"mask is nan at {CELL}.*True for observed"),
        (ONES, {"mask": spoiled(0.5)}, f"mask is 0.5 at {CELL}"),
        (toy.entries(ONES), {"mask": ONES}, "mask does not apply to Entries"),
        (ONES, {"value": "y"}, "value names a column"),
        (spoiled(2), {"likelihood": "probit"}, f"is 2 at {CELL}.*0 and 1"),
        (toy.entries(spoiled(2)), {"likelihood": "probit"}, f"is 2 at {CELL}.*0 and 1"),
        ([[0, 1], [-1, 1]], {"likelihood": "probit"}, r"is -1 at cell \(1, 0\)"),
        (spoiled(-1), {"likelihood": "poisson"}, f"is -1 at {CELL}.*whole numbers"),
        (spoiled(1.5), {"likelihood": "poisson"}, f"is 1.5 at {CELL}.*whole numbers"),
        (toy.case().full, {"likelihood": "ordinal"}, "480 distinct values.*bin them"),
        (ONES, {"mode_names": ["a", "b"]}, "mode_names must be 3 different strings"),
        (ONES, {"mode_names": ["a", "b", "a"]}, "mode_names must be 3 different strings"),
        (ONES, {"mode_names": "abc"}, "mode_names must be 3 different strings"),
        (ONES, {"mode_names": 3}, "mode_names must be 3 different strings"),
    ],
)
def test_bad_data(data, options, message):
    with pytest.raises(ValueError, match=message):
        toy.fit(data, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"likelihood": "normal"}, "likelihood='normal' is unknown.*'gaussian'"),
        ({"likelihood": Likelihood}, "likelihood is a class: pass an instance"),
        ({"process": "student"}, "process='student' is unknown.*'t'"),
        ({"kernel": "rbf+cubic"}, "kernel.*cubic.*matern52"),
        ({"kernel": 3}, "kernel"),
        ({"inference": "mcmc"}, "inference='mcmc' is unknown.*'variational'"),
        ({"engine": "gpu"}, "engine='gpu' is unknown.*'entries'"),
        ({"dtype": "float16"}, "dtype='float16' is unknown.*'float32'"),
        ({"rank": -1}, "rank must be an integer"),
        ({"rank": 2.5}, "rank must be an integer"),
        ({"rank": 0}, "rank is 0 for mode 0, which has no features"),
        ({"rank": [2, 2]}, "rank has 2 items for 3 modes"),
        ({"gamma": 0}, "gamma must be a finite number, above 0"),
        ({"l1": np.nan}, "l1 must be a finite number"),
        ({"process": "t", "dof": 2}, "dof=2.*more than 2"),
        ({"basis_size": 0}, "basis_size must be an integer"),
        ({"max_iter": 0}, "max_iter must be an integer"),
        ({"tol": -1}, "tol must be a finite number"),
        ({"n_threads": 0}, "n_threads must be"),
        ({"random_state": "seed"}, "random_state must be"),
        ({"inference": "em", "likelihood": "poisson"}, "'em' supports.*'variational' or 'map'"),
        ({"inference": "em", "likelihood": "ordinal"}, "'em' supports"),
        ({"inference": "em", "likelihood": "student_t"}, "'em' supports"),
        ({"inference": "em", "engine": "entries"}, "rules out inference='em'.*'variational'"),
        ({"inference": "variational", "l1": 1}, "l1 needs inference='map' or 'em'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        toy.fit(ONES, **options)


def test_weighted_zeros_rule_out_the_grid():
    data = Entries([[0, 0]], [1], (3, 3), unlisted="zero", unlisted_weight=0.1)
    with pytest.raises(ValueError, match=r"unlisted_weight.*rules out engine='grid'"):
        toy.fit(data, engine="grid")
    assert toy.fit(data).engine_ == "entries"


@pytest.mark.parametrize(
    ("method", "arguments", "message"),
    [
        ("predict", [[[0, 0, 0], [0, 8, 0]]], r"row 1 of indices, \(0, 8, 0\).*mode 1.*0 to 7"),
        ("predict", [(0, -1, 0)], r"\(0, -1, 0\), is not a cell"),
        ("predict", [(0, 0.5, 0)], "is not a cell"),
        ("predict", [(0, np.nan, 0)], "is not a cell"),
        ("predict", [(0, 0)], "indices must be 3 integers"),
        ("predict", [[[0, 0, 0], [0, 0]]], "indices has rows of unequal length"),
        ("predict", [toy.case().hidden], "np.argwhere turns a mask"),
        ("predict", [np.nonzero(np.ones((1, 1, 3)))], "tuple of arrays.*np.column_stack"),
        ("predict", [([0, 1, 2], [0, 1, 2], [3, 3, 3])], "tuple of arrays"),
        ("predict_interval", [None, 90], "level must lie between 0 and 1"),
        ("predict_interval", [None, np.nan], "level must lie between 0 and 1"),
        ("predict_proba", [], "needs likelihood='probit' or 'ordinal'"),
        ("sample", [0], "n must be an integer, 1 or more"),
        ("score", [None, [1]], "indices is None"),
        ("score", [[], []], "indices is empty"),
        ("score", [[[0, 0, 0]], [1, 2]], "one value for each of the 1 cells"),
        ("score", [[[0, 0, 0], [2, 1, 0]], [1, np.nan]], f"not finite at {CELL}"),
    ],
)
def test_bad_questions(method, arguments, message):
    with pytest.raises(ValueError, match=message):
        getattr(toy.model(), method)(*arguments)


@pytest.mark.parametrize(("likelihood", "value"), [("probit", 2), ("ordinal", 3), ("poisson", -1)])
def test_an_impossible_value_has_no_score(likelihood, value):
    with pytest.raises(ValueError, match=f"values is {value} at {CELL}"):
        toy.model(likelihood).score((2, 1, 0), value)


@pytest.mark.parametrize(
    ("method", "arguments"),
    [
        *((name, []) for name in ("predict", "predict_interval", "predict_proba", "impute")),
        ("sample", []),
        ("score", [(0, 0), 1]),
        ("fold_in", [ONES]),
        ("save", ["never-written.npz"]),
    ],
)
def test_use_before_fit(method, arguments):
    with pytest.raises(NotFittedError, match="call fit first"):
        getattr(InfTucker(), method)(*arguments)


def test_attributes_exist_only_where_they_mean_something():
    assert not hasattr(InfTucker(), "factors_")
    assert not hasattr(toy.model(), "classes_")
    assert not hasattr(toy.model(), "cell_weights_")


VAST = Entries([[0, 0, 0], [5, 5, 5]], [1, 2], (15000, 15000, 10000), unlisted="missing")


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (VAST, {"engine": "grid"}, r"grid of shape \(15000, 15000, 10000\).* GB.*engine='entries'"),
        (VAST, {"inference": "em"}, r"GB.*inference='variational' or 'map'"),
        (VAST, {"basis_size": 9000}, "GB.*lower rank or basis_size"),
        (Entries([[0, 0]], [1], (10**13, 2), unlisted="zero"), {}, "GB.*number the entities"),
        (np.broadcast_to(np.float32(1), VAST.shape), {}, "tensor, of shape.* GB.*Entries"),
    ],
)
def test_a_fit_too_large_for_memory(data, options, message):
    with pytest.raises(MemoryError, match=message):
        toy.fit(data, **options)


def test_too_many_draws():
    for indices in (None, [[0, 0, 0]]):
        with pytest.raises(MemoryError, match=r"GB.*draw fewer"):
            toy.model().sample(10**14, indices)
