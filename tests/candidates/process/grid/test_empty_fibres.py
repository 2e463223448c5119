"""The preconditioner for empty fibres, against the dense inverse."""

import dense
import numpy as np
import pytest
import toy
from problems import GridProblem, observations

from inftucker.candidates.process.grid import empty_fibres
from inftucker.candidates.process.grid.empty_fibres import EmptyFibres
from inftucker.candidates.process.grid.precision import KroneckerPrecision


@pytest.mark.parametrize("mode", [0, 1])
def test_it_is_the_exact_inverse_on_the_empty_fibres_of_one_slice(mode, monkeypatch):
    monkeypatch.setattr(empty_fibres, "_LEAST_SLACK", 0)
    monkeypatch.setattr(empty_fibres, "_LEAST_LENGTH", 8)
    shape = (9, 8, 2)
    tensor = observations("gaussian", shape, 0.1)
    problem = GridProblem(tensor)
    problem.evaluate()
    precision, mask = KroneckerPrecision(problem.system, 50.0), np.zeros(shape, bool)
    np.moveaxis(mask, mode, 0)[:, [2, 3, 6], 1] = True
    units = np.eye(mask.size)[mask.ravel()].reshape(-1, *shape)
    block = np.array([precision.multiply(unit, np.empty(shape))[mask] for unit in units])
    (fibres,), inverse = EmptyFibres.of(mask, ~mask, np.dtype(float)), np.zeros_like(block)
    for unit, row in zip(np.eye(len(block)), inverse):
        fibres.add(precision, unit, row)
    assert dense.relative_error(inverse, np.linalg.inv(block)) < 1e-7
    variances = np.zeros(len(block))
    fibres.raise_variances(precision, variances)
    assert dense.relative_error(variances, inverse.diagonal()) < 1e-7


def test_what_every_sample_lacks_is_filled_as_well_as_by_interpolation():
    rng = np.random.default_rng(0)
    walks = rng.normal(0, 0.1, (120, 4, 20)).cumsum(axis=2)
    full = rng.normal(size=(120, 1, 1)) + rng.normal(0, 0.4, (120, 4, 1)) + walks
    hidden = np.broadcast_to(rng.random((4, 20)) < 0.15, full.shape)
    data = toy.hide(full, hidden)
    errors = [
        toy.rmse(x, full, hidden) for x in (toy.default(data).predict(), toy.interpolated(data))
    ]
    assert errors[0] < 1.1 * errors[1]
