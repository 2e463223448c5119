"""Jobs on a crew of threads."""

import threading
from concurrent.futures import CancelledError

import pytest

from inftucker import ops
from inftucker.ops import _threads
from inftucker.ops._crew import Threads

SIZE = 100_000  # large enough to share
needs_threads = pytest.mark.skipif(not ops.build_info()["openmp"], reason="a one-thread build")


@pytest.mark.parametrize("n_threads", [1, 2, 5])
def test_jobs_get_the_results_of_their_inputs(n_threads):
    with _threads.running_on(n_threads), Threads(SIZE) as crew:
        jobs = [crew.start(lambda: 1), crew.start(lambda: 1)]
        for _ in range(40):
            jobs.append(crew.start(lambda a, b: a + b, *jobs[-2:]))
        assert jobs[-1].result() == 267914296
        assert [job.result() for job in jobs[:6]] == [1, 1, 2, 3, 5, 8]


def test_on_one_thread_a_job_runs_only_if_asked_for_and_only_once():
    calls = []
    with _threads.running_on(1), Threads(SIZE) as crew:
        crew.start(lambda: calls.append("never"))
        job = crew.start(lambda: calls.append("once"))
        job.result(), job.result()
    assert calls == ["once"]


@needs_threads
def test_two_jobs_run_at_once_and_share_the_threads():
    barrier = threading.Barrier(2, timeout=20)

    def meet():
        barrier.wait()
        count = _threads.current()
        barrier.wait()
        return count

    with _threads.running_on(2):
        with Threads(SIZE) as crew:
            jobs = [crew.start(meet), crew.start(meet)]
            assert [job.result() for job in jobs[::-1]] == [1, 1]
        assert _threads.current() == 2


@pytest.mark.parametrize("n_threads", [1, 2])
def test_an_error_reaches_only_those_who_ask(n_threads):
    with _threads.running_on(n_threads), Threads(SIZE) as crew:
        failing = crew.start(lambda: 1 / 0)
        after, other = crew.start(lambda x: x, failing), crew.start(lambda: "fine")
        assert other.result() == "fine"
        with pytest.raises(ZeroDivisionError):
            after.result()


@needs_threads
@pytest.mark.parametrize("by_leaving", [False, True])
def test_a_running_job_stops_when_it_is_no_longer_needed(by_leaving):
    begun, before = threading.Event(), threading.active_count()

    def endless():
        begun.set()
        while _threads.current():
            pass

    with _threads.running_on(2), Threads(SIZE) as crew:
        job = crew.start(endless)
        assert begun.wait(20)
        if not by_leaving:
            job.cancel()
            with pytest.raises(CancelledError):
                job.result()
    assert threading.active_count() == before
