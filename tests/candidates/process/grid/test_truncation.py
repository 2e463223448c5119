"""A large grid keeps its leading eigenvectors only where that loses nothing."""

import numpy as np
import pytest

from inftucker import InfTucker
from inftucker.candidates.process.grid import truncation


@pytest.fixture
def fit(monkeypatch):
    monkeypatch.setattr(truncation, "MIN_KEPT", 12)
    monkeypatch.setattr(truncation, "KEPT_PER_RANK", 4)

    def fit(true_rank, min_cost):
        monkeypatch.setattr(truncation, "MIN_COST", min_cost)
        rng = np.random.default_rng(0)
        truth = np.einsum("ir,jr,kr->ijk", *rng.normal(size=(3, 40, true_rank)))
        gaps = rng.random(truth.shape) < 0.3
        data = np.where(gaps, np.nan, rng.normal(truth))
        model = InfTucker(3, random_state=0).fit(data)
        return model, np.sqrt(np.mean((model.predict() - truth)[gaps] ** 2))

    return fit


@pytest.mark.parametrize(("true_rank", "sizes"), [(2, [12] * 3), (8, [None] * 3)])
def test_it_is_kept_only_if_the_residuals_are_noise(fit, true_rank, sizes):
    (model, error), (_, whole_error) = fit(true_rank, 0), fit(true_rank, np.inf)
    engine = model._state.engine
    assert list(getattr(engine, "inner", engine).basis_sizes) == sizes
    assert error < 1.1 * whole_error
    assert (len(model.validation_.weights) == 1) == (true_rank == 2)
