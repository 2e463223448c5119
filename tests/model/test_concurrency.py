"""Forks, Python threads, BLAS pools and interruptions."""

import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import toy
from numpy.testing import assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

from inftucker import InfTucker
from inftucker.inference.progress import Progress

pytestmark = pytest.mark.filterwarnings("ignore::inftucker.ConvergenceWarning")
DATA = toy.case().data
PATIENCE = 300  # seconds after which something counts as hung


def blas_threads():
    return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]


@pytest.fixture
def blas_before():
    with threadpool_limits(2, user_api="blas"):
        yield blas_threads()


def at_each_step(monkeypatch, action):
    record = Progress.record

    def spied(progress, objective):
        record(progress, objective)
        action(len(progress.history))

    monkeypatch.setattr(Progress, "record", spied)


def test_blas_is_held_to_one_thread_and_then_restored(blas_before, monkeypatch):
    during = []
    at_each_step(monkeypatch, lambda step: during.append(blas_threads()))
    model = toy.fit(DATA, max_iter=2)
    model.predict(), model.sample()
    assert len(during) >= 2 and all(pools == [1] * len(blas_before) for pools in during)
    assert blas_threads() == blas_before


def test_two_fits_in_two_threads(blas_before, monkeypatch):
    def predictions(engine):
        model = InfTucker(2, engine=engine, max_iter=6, n_threads=2, random_state=0)
        return model.fit(DATA).predict()

    alone = [predictions(engine) for engine in toy.ENGINES]
    meeting = threading.Barrier(2, timeout=PATIENCE)
    at_each_step(monkeypatch, lambda step: step == 1 and meeting.wait())
    with ThreadPoolExecutor(2) as pool:
        together = list(pool.map(predictions, toy.ENGINES))
    assert_array_equal(together, alone)
    assert blas_threads() == blas_before


@pytest.mark.parametrize("engine", toy.ENGINES)
def test_one_model_answers_several_threads(engine):
    model = toy.model("gaussian", engine)

    def ask(seed):
        return model.predict() + model.sample(random_state=seed)

    with ThreadPoolExecutor(2) as pool:
        assert_array_equal(list(pool.map(ask, range(4))), [ask(seed) for seed in range(4)])


FORKING = f"""
import os, signal, sys, numpy as np
from inftucker import InfTucker

data = np.random.default_rng(0).random((60, 50, 40))  # large enough to start a second thread
def fit():
    model = InfTucker(2, max_iter=1, inference="map", n_threads=2, random_state=0)
    return model.fit(data).predict()

first = fit()
if os.fork() == 0:
    signal.alarm({PATIENCE})
    os._exit(0 if np.allclose(fit(), first, atol=1e-3) else 3)
sys.exit(os.waitstatus_to_exitcode(os.wait()[1]))
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_fit_then_fork_then_fit():
    done = subprocess.run([sys.executable, "-c", FORKING], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.fixture
def ctrl_c_is_heard():
    # A process that a shell started in the background ignores it.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


@pytest.mark.usefixtures("ctrl_c_is_heard")
@pytest.mark.parametrize(
    "options", [{}, {"inference": "map"}, {"inference": "em"}, {"engine": "entries"}], ids=str
)
def test_ctrl_c_stops_a_fit_and_leaves_the_earlier_one(options, blas_before, monkeypatch):
    model = toy.fit(DATA, **options)
    before, steps = model.predict(return_std=True), []

    def press(step):
        steps.append(step)
        if step == 2:
            signal.raise_signal(signal.SIGINT)

    at_each_step(monkeypatch, press)
    with pytest.raises(KeyboardInterrupt):
        model.set_params(max_iter=100).fit(2 * DATA[:5], mode_names=["a", "b", "c"])
    assert steps == [1, 2]
    assert_array_equal(model.predict(return_std=True), before)
    assert model.mode_names_[0] == "mode 0"
    assert blas_threads() == blas_before


def test_an_error_leaves_the_earlier_fit(blas_before):
    model = toy.fit(toy.case("poisson").data, likelihood="poisson")
    before = model.impute()
    with pytest.raises(ValueError, match="cannot produce"):
        model.fit(-np.ones((3, 3)))
    assert_array_equal(model.impute(), before)
    assert blas_threads() == blas_before


def test_blas_is_held_in_a_thread_that_follows_another(monkeypatch):
    before, during = blas_threads(), []
    toy.fit(DATA, max_iter=2)
    at_each_step(monkeypatch, lambda step: during.extend(blas_threads()))
    with ThreadPoolExecutor(1) as pool:
        pool.submit(toy.fit, DATA, max_iter=2).result()
    assert set(during) == {1} and blas_threads() == before


@pytest.mark.parametrize("kind", ["tensor", "series"])
def test_draws_side_by_side_are_those_of_one_thread(kind):
    rng = np.random.default_rng(0)
    full = toy.low_rank((40, 30, 20), rng, 0.1) if kind == "tensor" else toy.drifting(8, 3000, rng)
    hidden = np.repeat(rng.random((*full.shape[:-1], full.shape[-1] // 10)) < 0.3, 10, axis=-1)
    model = toy.default(toy.hide(full, hidden), max_iter=8)
    alone = model.sample(12, noise=True, random_state=0)
    model.n_threads = 3
    assert_array_equal(model.sample(12, noise=True, random_state=0), alone)
    assert model.sample(2, np.argwhere(~hidden)[:5], noise=True).shape == (2, 5)
