"""The compiled moments at listed cells and their gradient, against NumPy's."""

import dense
import numpy as np
import pytest
from problems import assert_gradient

from inftucker.candidates.process.entries.cells import Cells
from inftucker.candidates.process.entries.projection import Projection
from inftucker.ops import _threads
from inftucker.prior import covariance
from inftucker.prior.modes import Mode
from inftucker.prior.parameters import AMPLITUDE, CORE


class Cauchy(covariance.CovarianceFunction):
    def profile(self, x):
        value = 1 / (1 + self.gamma * x)
        return value, -self.gamma * value**2


class Quadratic(covariance.Linear):
    def profile(self, x):
        return x**2 / 4, x / 2


@pytest.fixture(autouse=True)
def own_functions(monkeypatch):
    monkeypatch.setitem(covariance.FUNCTIONS, "cauchy", Cauchy)
    monkeypatch.setitem(covariance.FUNCTIONS, "quadratic", Quadratic)


def problem(shape, widths, n_cells, kernel="rbf+linear", rank=3):
    """Mode 0 has two features, and mode 1 has nothing else."""
    rng, modes = np.random.default_rng(0), []
    parameters = {CORE: rng.normal(size=widths), AMPLITUDE: np.array(-1.0 * len(shape))}
    for k, (length, width) in enumerate(zip(shape, widths)):
        n_known, own_rank = 2 * (k < 2), rank * (k != 1)
        features = rng.normal(size=(length, n_known))
        modes.append(Mode(k, covariance.Covariance(kernel, 0.7), features))
        parameters |= {
            ("factors", k): rng.normal(size=(length, own_rank)),
            ("log_scales", k): rng.normal(0, 0.2, n_known),
            ("log_weights", k): rng.normal(-1, 0.2, kernel.count("+")),
            ("inducing", k): rng.normal(size=(width, own_rank + n_known)),
            ("core_root", k): rng.normal(0, 0.1, (width, width)),
        }
    return modes, parameters, rng.integers(shape, size=(n_cells, len(shape)))


def plain_moments(modes, parameters, indices):
    views = [Projection(mode, parameters, rows) for mode, rows in zip(modes, indices.T)]
    mean = np.tensordot(views[0].features, parameters[CORE], 1)
    for view in views[1:]:
        mean = np.einsum("ij...,ij->i...", mean, view.features)
    amplitude = dense.amplitude(parameters)
    carried, own, explained = amplitude * np.prod([view.norms for view in views], axis=0)
    return np.array([np.sqrt(amplitude) * mean, carried + own - explained, own - explained])


def check(modes, parameters, indices):
    pulls = np.random.default_rng(1).normal(size=(2, len(indices)))

    def evaluate(at, n_threads=1):
        with _threads.running_on(n_threads):
            cells = Cells(modes, at, indices, with_gradient=True)
            divergence, gradient = cells.pull_back(*pulls)
        return divergence + np.vdot(pulls, [cells.mean, cells.variance]), gradient

    cells = Cells(modes, parameters, indices)
    found = [cells.mean, cells.variance, cells.residual_variance]
    assert dense.relative_error(found, plain_moments(modes, parameters, indices)) < 1e-8
    value, gradient = evaluate(parameters)
    assert_gradient(lambda at: evaluate(at)[0], parameters, gradient, 2e-5)
    threaded = evaluate(parameters, 3)
    assert threaded[0] == value
    assert all(np.array_equal(threaded[1][key], array) for key, array in gradient.items())


@pytest.mark.usefixtures("isa")
@pytest.mark.parametrize(
    ("shape", "widths", "n_cells"),
    [
        ((4, 3), (1, 1), 1),
        ((90, 2), (35, 2), 700),
        ((70, 50, 5000), (24, 17, 9), 900),
        ((9, 8, 40, 7), (5, 8, 11, 3), 150),
        ((3, 4, 2, 5, 3, 1, 4), (3, 2, 2, 3, 3, 1, 2), 70),
    ],
    ids=str,
)
def test_shapes(shape, widths, n_cells):
    check(*problem(shape, widths, n_cells))


@pytest.mark.parametrize("kernel", [*covariance.FUNCTIONS, "cauchy", "matern32+quadratic+cauchy"])
def test_covariance_functions(kernel):
    check(*problem((40, 6, 5), (4, 3, 5), 90, kernel, rank=7))


def test_another_core_and_no_cells():
    modes, parameters, indices = problem((9, 8, 7), (4, 3, 5), 30)
    other = np.random.default_rng(2).normal(size=(5, 3, 4)).T
    expected = plain_moments(modes, parameters | {CORE: other}, indices)[0]
    np.testing.assert_allclose(Cells(modes, parameters, indices).contract(other), expected)
    _, gradient = Cells(modes, parameters, indices[:0], True).pull_back(*np.zeros((2, 0)))
    assert np.allclose(gradient[CORE], parameters[CORE]) and not gradient["factors", 0].any()


def test_bad_arguments_are_refused():
    modes, parameters, indices = problem((9, 8, 7), (4, 3, 5), 30)
    for bad in (indices + 1, indices - 1, indices[:, :2]):
        with pytest.raises(ValueError, match="expected"):
            Cells(modes, parameters, bad)
    for key, array in parameters.items():
        if array.ndim and array.size:
            with pytest.raises(ValueError, match="expected"):
                Cells(modes, parameters | {key: array[1:]}, np.array([[8, 7, 6]]))
    with pytest.raises(np.linalg.LinAlgError, match="mode 2"):
        Cells(modes, parameters | {("inducing", 2): np.full((5, 3), np.nan)}, indices)
    with pytest.raises(ValueError, match="partials"):
        Cells(modes, parameters, indices).pull_back(*np.zeros((2, 30)))


def test_an_error_in_a_python_covariance_function_reaches_the_caller(monkeypatch):
    monkeypatch.setattr(Cauchy, "profile", lambda self, x: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        Cells(*problem((9, 8), (4, 3), 30, "cauchy"))
