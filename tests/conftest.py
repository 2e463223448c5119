"""Every test gives the same result on every run and in any order, even one that passes no seed."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

plt.switch_backend("agg")


@pytest.fixture(autouse=True)
def no_figure_stays_open():
    yield
    plt.close("all")


@pytest.fixture(autouse=True)
def repeatable_entropy(monkeypatch):
    """Unseeded generators still differ from each other, but are the same from run to run."""
    entropy, make = np.random.SeedSequence(0), np.random.default_rng

    def default_rng(seed=None):
        return make(entropy.spawn(1)[0] if seed is None else seed)

    monkeypatch.setattr(np.random, "default_rng", default_rng)
