import numpy as np
import pytest

from inftucker._core import cpu


@pytest.fixture(params=cpu.available())
def isa(request):
    """Run the test on each instruction set that this machine has."""
    before = cpu.current()
    cpu.use(request.param)
    yield request.param
    cpu.use(before)


@pytest.fixture(params=[np.float32, np.float64])
def dtype(request):
    return request.param


@pytest.fixture
def tolerance(dtype):
    """Rounding error, relative to the largest value of a result."""
    return 2e-5 if dtype == np.float32 else 1e-12


@pytest.fixture
def normal(dtype):
    """A seeded source of arrays of the type under test."""
    rng = np.random.default_rng(0)
    return lambda *shape: rng.standard_normal(shape, dtype)
