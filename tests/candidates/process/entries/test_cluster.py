"""The entries engine on a cluster of two processes, which these tests start on loopback."""

import itertools
import logging
import os
import pickle
import signal
import threading
from contextlib import contextmanager

import numpy as np
import pytest
from problems import EntriesProblem, SplitSource, observations

from inftucker import Entries, InfTucker
from inftucker.candidates.process.entries import adapter, cluster, fitting
from inftucker.candidates.process.entries.cluster import ClusterSource
from inftucker.candidates.process.entries.partition import Partition
from inftucker.data.observations import observe
from inftucker.likelihoods.scale import Scale

distributed = pytest.importorskip("distributed")
dataframe = pytest.importorskip("dask.dataframe")
pandas = pytest.importorskip("pandas")

pytestmark = pytest.mark.filterwarnings("ignore:the fit had not converged")

SHAPE = (9, 8, 7)
TENSOR = observations("poisson", SHAPE, 0.1) * (np.random.default_rng(1).random(SHAPE) < 0.4)
INDICES, VALUES = np.argwhere(TENSOR != 0), TENSOR[TENSOR != 0]


@contextmanager
def two_workers(processes):
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=processes,
            protocol="tcp",
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
            silence_logs=logging.CRITICAL,
        ) as started,
        distributed.Client(started, set_as_default=False) as connected,
    ):
        yield connected


@pytest.fixture(scope="module")
def client():
    with two_workers(processes=True) as connected:
        yield connected


def local(unlisted):
    return Entries(INDICES, VALUES, SHAPE, unlisted=unlisted)


def table():
    return pandas.DataFrame({"count": VALUES} | dict(zip("ijk", INDICES.T)))


def remote(frame, unlisted="missing"):
    return Entries(dataframe.from_pandas(frame, npartitions=3), "count", SHAPE, unlisted=unlisted)


def predictions(data, client=None):
    model = InfTucker(
        2, likelihood="poisson", engine="entries", validation=False, max_iter=14, random_state=0
    )
    return np.array(model.fit(data, client=client).predict(return_std=True))


def predictions_in_process(unlisted):
    """Those from two partitions that are here."""
    fit, source = fitting.fit, SplitSource(observe(local(unlisted)), 2)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fitting, "fit", lambda _, *rest, **named: fit(source, *rest, **named))
        return predictions(local(unlisted))


@pytest.mark.parametrize("unlisted", ["missing", "zero"])
@pytest.mark.parametrize("is_remote", [False, True], ids=["arrays", "dataframe"])
def test_objective_and_gradient_equal_those_of_one_process(client, is_remote, unlisted):
    problem = EntriesProblem(local(unlisted), "poisson")
    data = observe(remote(table(), unlisted)) if is_remote else problem.data
    here = problem.engine(SplitSource(problem.data, 2) if unlisted == "zero" else None)
    there = problem.engine(ClusterSource(client, data))
    for _ in range(2):
        (value, gradient), found = (e.evaluate(problem.parameters) for e in (here, there))
        assert found[0] == pytest.approx(value, rel=1e-12)
        for key, array in gradient.items():
            np.testing.assert_allclose(found[1][key], array, rtol=1e-8, atol=1e-8)
            problem.parameters[key] *= 0.9  # in place, as an optimiser does it


def test_partitions_stay_put_and_only_parameters_are_sent(client, monkeypatch):
    shape = (3000, 8, 7)
    problem = EntriesProblem(Entries(INDICES, VALUES, shape, unlisted="zero"), "poisson")
    source = ClusterSource(client, problem.data)
    engine = problem.engine(source)
    engine.evaluate(problem.parameters)
    assert all(0 < part[0].sum() < len(VALUES) for part in source.map(Partition.degrees, shape))
    engine.evaluate(problem.parameters)

    def count_transfers():
        return client.run(lambda dask_worker: dask_worker.state.transfer_incoming_count_total)

    sent, send, before = [], client.map, count_transfers()
    monkeypatch.setattr(client, "map", lambda f, *a, **k: sent.append(f) or send(f, *a, **k))
    for _ in range(3):
        engine.evaluate(problem.parameters)
    assert count_transfers() == before
    assert len(sent) == 3
    assert len(pickle.dumps(sent[0])) < 1.05 * len(pickle.dumps(problem.parameters))


@pytest.mark.parametrize("unlisted", ["missing", "zero"])
def test_a_fit_from_a_dataframe_equals_that_of_one_process(client, unlisted):
    found = predictions(remote(table().convert_dtypes(), unlisted), client)
    np.testing.assert_allclose(found, predictions_in_process(unlisted), rtol=1e-5)


def test_a_worker_may_have_no_entries(client):
    problem = EntriesProblem(Entries([[1, 2]], [3.0], (4, 4), unlisted="missing"))
    found, _ = problem.engine(ClusterSource(client, problem.data)).evaluate(problem.parameters)
    assert found == pytest.approx(problem.engine().evaluate(problem.parameters)[0])


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("j", 8, "mode 1 takes the integers 0 to 7"),
        ("k", np.nan, "mode 2 takes the integers 0 to 6"),
        ("count", np.inf, "infinite at cell"),
        ("count", -2, "is -2 at cell .* counts are whole numbers"),
    ],
)
def test_bad_cells_in_a_dataframe_are_named(client, column, value, message):
    frame = table().astype(float)
    frame.loc[100, column] = value
    with pytest.raises(ValueError, match=message):
        predictions(remote(frame), client)


def gappy_series():
    rng = np.random.default_rng(0)
    waves = np.sin(np.outer([0.1, 0.23], np.arange(400)))
    cells = rng.normal(size=(5, 2)) @ waves + 0.2 * rng.normal(size=(5, 400))
    return np.where(rng.random(cells.shape) < 0.2, np.nan, cells)


def answers(model, client=None):
    drawn = model.imputations(12, client=client)
    return np.array([*model.predict(return_std=True), *drawn])


def test_candidates_and_imputations_on_workers_equal_those_of_one_process(client):
    here = InfTucker(random_state=0).fit(gappy_series())
    with distributed.get_task_stream(client) as stream:
        there = InfTucker(random_state=0).fit(gappy_series(), client=client)
    assert len(stream.data) > len(there.validation_.weights) > 3
    assert there.validation_.weights == here.validation_.weights
    np.testing.assert_array_equal(answers(there, client), answers(here))


def test_candidates_survive_the_loss_of_a_worker(client, monkeypatch):
    client.wait_for_workers(2)
    address, process = min(client.run(os.getpid).items())
    calls, result = itertools.count(), distributed.Future.result

    def result_after_a_crash(future):
        if next(calls) == 2:
            os.kill(process, getattr(signal, "SIGKILL", signal.SIGTERM))
        return result(future)

    monkeypatch.setattr(distributed.Future, "result", result_after_a_crash)
    there = InfTucker(random_state=0).fit(gappy_series(), client=client)
    assert address not in client.nthreads()
    here = InfTucker(random_state=0).fit(gappy_series())
    np.testing.assert_array_equal(there.predict(), here.predict())
    client.wait_for_workers(2)


@pytest.mark.parametrize("is_remote", [False, True], ids=["arrays", "dataframe"])
def test_a_divided_fit_checks_itself_on_cells_that_it_has_not_seen(client, monkeypatch, is_remote):
    monkeypatch.setattr(adapter, "MAX_SAMPLED", 20_000)
    rng, shape = np.random.default_rng(0), (60, 50, 40)
    truth = np.einsum("i,j,k->ijk", *(rng.normal(1, 0.5, n) for n in shape))
    noisy, lots = truth + 0.3 * rng.normal(size=shape), rng.random(shape)
    cells, values, tests = np.argwhere(lots < 0.5), noisy[lots < 0.5], np.argwhere(lots > 0.95)
    data = Entries(cells, values, shape, unlisted="missing")
    if is_remote:
        frame = pandas.DataFrame(cells, columns=[*"ijk"]).assign(y=values)
        data = Entries(dataframe.from_pandas(frame, npartitions=3), "y", shape, unlisted="missing")
    model = InfTucker(2, engine="entries", basis_size=6, max_iter=300, random_state=0)
    check = model.fit(data, client=client).validation_
    (lower, upper), unseen = model.predict_interval(tests), noisy[lots > 0.95]
    assert check.rmse == pytest.approx(np.std(model.predict(tests) - unseen), rel=0.15)
    assert 0.86 < np.mean((lower <= unseen) & (unseen <= upper)) < 0.94
    assert check.unrehearsed == 0


def test_hidden_cells_leave_the_workers_partitions_and_come_back(client):
    source = ClusterSource(client, observe(local("missing")))
    rest = source.without(INDICES[::3], Scale.identity())

    def listed(source):
        return {tuple(cell) for part in source.map(lambda own: own.indices) for cell in part}

    measured = {*map(tuple, INDICES[~np.isnan(VALUES)])}
    for _ in range(2):
        assert listed(rest) == measured - {*map(tuple, INDICES[::3])}
        assert listed(source) == measured


def test_a_dataframe_needs_a_real_client():
    with pytest.raises(ValueError, match="client="):
        predictions(remote(table()))
    with pytest.raises(ValueError, match=r"must be a dask\.distributed\.Client"):
        predictions(remote(table()), "a cluster")


@pytest.mark.parametrize("is_remote", [False, True], ids=["arrays", "dataframe"])
def test_a_fit_survives_the_loss_of_a_worker(client, monkeypatch, is_remote):
    client.wait_for_workers(2)
    address, process = min(client.run(os.getpid).items())
    calls, gather = itertools.count(), client.gather

    def gather_after_a_crash(futures):
        if next(calls) == 6:
            os.kill(process, getattr(signal, "SIGKILL", signal.SIGTERM))
        return gather(futures)

    monkeypatch.setattr(client, "gather", gather_after_a_crash)
    found = predictions(remote(table(), "zero") if is_remote else local("zero"), client)
    assert address not in client.nthreads()
    np.testing.assert_allclose(found, predictions_in_process("zero"), rtol=1e-5)


@pytest.mark.parametrize("is_remote", [False, True], ids=["arrays", "dataframe"])
def test_a_spell_without_workers_is_waited_out_and_each_new_one_gets_work(monkeypatch, is_remote):
    monkeypatch.setattr(cluster, "_GLANCE", 0.05)
    with two_workers(processes=False) as client:
        source = ClusterSource(client, observe(remote(table()) if is_remote else local("missing")))

        def survey():
            return source.map(lambda part: (len(part.values), distributed.get_worker().address))

        def resize(count):
            client.cluster.scale(count)
            client.sync(client.cluster._correct_state)

        sizes, before = zip(*survey())
        resize(0)
        threading.Timer(0.2, resize, [1]).start()
        assert survey() == [(size, *client.nthreads()) for size in sizes]
        resize(2)
        client.wait_for_workers(2)
        found, after = zip(*survey())
        assert found == sizes and len({*before, *after}) == 4

        resize(0)
        monkeypatch.setattr(cluster, "_LATER_WAIT", 0.1)
        with pytest.raises(RuntimeError, match="no worker"):
            survey()
