"""Long jobs that do not depend on each other, such as the fits of several candidates."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from contextvars import copy_context
from typing import Any, Generic, Protocol, Self, TypeVar

from inftucker.ops import _threads

Result = TypeVar("Result", covariant=True)


class Job(Protocol[Result]):
    """A call that has been handed over."""

    def result(self) -> Result:
        """Return what the call returns, or raise what it raises."""

    def cancel(self) -> object:
        """Say that the result is not needed."""


class Crew(Protocol):
    """Whoever runs the jobs. Leaving it as a context cancels those that are not done.

    A job must not change what another job reads, nor share a generator with it. The results are
    then the same wherever and whenever the jobs run.
    """

    def start(self, call: Callable[..., Result], *inputs: Job[Any]) -> Job[Result]:
        """Hand over a `call` on the results of some earlier jobs."""

    def __enter__(self) -> Self: ...

    def __exit__(self, *_: object) -> None: ...


class Threads:
    """A crew of Python threads, for tensors of this `size`. Busy ones share the compiled threads.

    Spare threads take the jobs in their order. A job that none has taken runs when its result is
    asked for, so on one thread a job that is never asked for costs nothing.
    """

    def __init__(self, size: int) -> None:
        self._n_threads = _threads.current() if _threads.is_worth_sharing(size) else 1
        self.lock, self.n_busy, self.is_closed = threading.Lock(), 1, False
        self._waiting: list[_Call[Any]] = []
        self._helpers: list[threading.Thread] = []

    def __enter__(self) -> Self:
        self._context = copy_context()
        self._token = _threads.share_of.set(self.share)
        return self

    def __exit__(self, *_: object) -> None:
        _threads.share_of.reset(self._token)
        with self.lock:
            self.is_closed = True
            self._waiting.clear()
        for helper in self._helpers:
            helper.join()

    def share(self, n_threads: int) -> int:
        """Return how many of `n_threads` each busy thread may use."""
        return max(n_threads // max(self.n_busy, 1), 1)

    def start(self, call: Callable[..., Result], *inputs: Any) -> Job[Result]:
        job = _Call(self, call, inputs)
        if self._n_threads > 1:
            with self.lock:
                self._waiting.append(job)
            self.recruit()
        return job

    def recruit(self) -> None:
        """Put the spare threads to work."""
        while job := self._next(+1):
            helper = threading.Thread(target=self._context.copy().run, args=[self._work, job])
            try:
                helper.start()
            except RuntimeError:  # the system has no thread to give
                self._work(job)
            else:
                self._helpers.append(helper)

    def _next(self, change: int) -> "_Call[Any] | None":
        """Take a job for a new thread (`change` 1) or for a busy one (0), if there is room."""
        with self.lock:
            self._waiting = [job for job in self._waiting if not job.is_taken]
            job = next((job for job in self._waiting if job.is_ready), None)
            if job is None or self.n_busy + change > self._n_threads:
                self.n_busy += change - 1
                return None
            job.is_taken, self.n_busy = True, self.n_busy + change
            return job

    def _work(self, job: "_Call[Any] | None") -> None:
        while job:
            job.run()
            job = self._next(0)
            self.recruit()

    @contextmanager
    def idle(self) -> Iterator[None]:
        """Let another thread work while this one waits."""
        with self.lock:
            self.n_busy -= 1
        try:
            self.recruit()
            yield
        finally:
            with self.lock:
                self.n_busy += 1


class _Call(Generic[Result]):
    def __init__(self, crew: Threads, call: Callable[..., Result], inputs: tuple[Any, ...]) -> None:
        self._crew, self._done = crew, threading.Event()
        self._work: list[Any] = [call, *inputs]
        self._error: BaseException | None = None
        self.is_taken = self._is_cancelled = False

    @property
    def is_ready(self) -> bool:
        return all(job._done.is_set() for job in self._work[1:])

    def run(self) -> None:
        token = _threads.share_of.set(self._share)
        try:
            call, *inputs = self._work
            self._result: Result = call(*[job.result() for job in inputs])
        except BaseException as error:
            self._error = error
        finally:
            _threads.share_of.reset(token)
            self._work = []  # which frees the inputs
            self._done.set()

    def _share(self, n_threads: int) -> int:
        """Every compiled operation asks this, so it is where a cancelled job stops."""
        if self._is_cancelled or self._crew.is_closed:
            raise CancelledError
        return self._crew.share(n_threads)

    def _take(self) -> bool:
        with self._crew.lock:
            was_free, self.is_taken = not self.is_taken, True
        return was_free

    def result(self) -> Result:
        if self._take():
            self.run()
            self._crew.recruit()
        elif not self._done.is_set():
            with self._crew.idle():
                self._done.wait()
        if self._error is not None:
            raise self._error
        return self._result

    def cancel(self) -> None:
        self._is_cancelled = True
        if self._take():
            self._error, self._work = CancelledError(), []
            self._done.set()
