"""Who gets the CPUs: OpenMP does the parallel work while every BLAS pool is held to one thread.

Pools that take turns spin against each other, which can slow a fit thirty times over.
"""

import math
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache, partial
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from inftucker._core import cpu
from inftucker.ops import _limits

_MAX_THREADS = 1024
_ROOM_PER_THREAD = 2**28  # address space for a stack, a malloc arena and BLAS buffers, twice over
_LEAST_SHARED = 2**14  # on shorter arrays, passing the GIL costs more than NumPy's work
_MOST_SHARED = 2**21  # on longer ones, the temporaries of several calls would raise the peak
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_current: ContextVar[int] = ContextVar("n_threads", default=1)
# While several jobs run at once, this gives the share of the threads that one of them may use.
share_of: ContextVar[Callable[[int], int]] = ContextVar("share_of", default=int)
_is_serial = not cpu.has_openmp()
_lock = threading.Lock()
_n_holders = 0
_limiter: Any = None


class _Abandoned(BaseException):
    """Ends a call whose neighbour has failed."""


def resolve(n_threads: int | None) -> int:
    """The number of threads to use for a request; None or -1 asks for the default."""
    if n_threads is None or (isinstance(n_threads, int) and n_threads == -1):
        n_threads = min(_default(), cpu.thread_limit())
    elif not isinstance(n_threads, int | np.integer) or not 1 <= n_threads <= _MAX_THREADS:
        raise ValueError(
            f"n_threads must be None or an integer from 1 to {_MAX_THREADS}, not {n_threads!r}"
        )
    return 1 if _is_serial else n_threads


def current() -> int:
    """The count set by the innermost `running_on` of this thread."""
    return share_of.get()(_current.get())


@contextmanager
def running_on(n_threads: int | None) -> Iterator[None]:
    """Give compiled operations `n_threads`, and hold BLAS to one until the last user leaves."""
    global _n_holders, _limiter
    token = _current.set(resolve(n_threads))
    with _lock:
        if _n_holders == 0:
            _limiter = _controller().limit(limits=1, user_api="blas")
            _hand_over()
        _n_holders += 1
    try:
        yield
    finally:
        _current.reset(token)
        with _lock:
            _n_holders = max(_n_holders - 1, 0)
            if _n_holders == 0:
                _limiter.restore_original_limits()
                _hand_over()


def _hand_over() -> None:
    """threadpoolctl lets no other thread change OpenBLAS's limit until this one ends a block."""
    with _controller().limit():
        pass


def is_worth_sharing(size: int) -> bool:
    """Whether several calls on arrays of this `size` gain from running at once."""
    return _LEAST_SHARED <= size <= _MOST_SHARED


def side_by_side(
    function: Callable[[_Item], _Result], items: Iterable[_Item], size: int, is_lean: bool = False
) -> list[_Result]:
    """Map a `function` that spends its time outside the GIL, on arrays of about this `size`.

    Its calls share the current threads. They must not touch each other's arrays or generators.
    A function `is_lean` if it needs little memory beyond its result.
    """
    listed, n_threads = list(items), current()
    pays = is_worth_sharing(min(size, _MOST_SHARED) if is_lean else size)
    if min(len(listed), n_threads) < 2 or not pays:
        return [function(item) for item in listed]

    has_failed = threading.Event()

    def share(count: int) -> int:
        """Every compiled operation asks this, so Ctrl-C need not wait for a long call."""
        if has_failed.is_set():
            raise _Abandoned
        return count

    def on_its_share(item: _Item) -> Any:
        _current.set(max(n_threads // len(listed), 1))
        share_of.set(share)
        try:
            return function(item)
        except _Abandoned:
            return None
        except BaseException:
            has_failed.set()
            raise

    return cpu.call_each([partial(copy_context().run, on_its_share, i) for i in listed], n_threads)


def drawing_each(
    draw: Callable[[_Item, np.random.Generator], object],
    items: Iterable[_Item],
    size: int,
    rng: np.random.Generator,
) -> None:
    """Like `side_by_side`, where each call gets a generator of its own, seeded by `rng`."""
    seeded = [(item, rng.integers(2**63)) for item in items]
    side_by_side(lambda own: draw(own[0], np.random.default_rng(own[1])), seeded, size)


@cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)

    return ThreadpoolController()


@cache
def _default() -> int:
    requested = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if requested.isdecimal() and int(requested) > 0:
        return min(int(requested), _MAX_THREADS)
    n_cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if not {"OMP_PROC_BIND", "OMP_PLACES", "GOMP_CPU_AFFINITY"}.isdisjoint(os.environ):
        n_cpus = max(n_cpus or 1, cpu.thread_limit())  # OpenMP has bound this thread to one place
    # A quota is rounded to the nearest CPU: beyond it, the system stops every thread at once.
    room = _limits.address_space() / _ROOM_PER_THREAD
    return max(1, math.floor(min(n_cpus or 1, _limits.cpus() + 0.5, room, _MAX_THREADS)))


def _after_fork() -> None:
    # The helper threads do not survive a fork, and forked workers have the CPUs among them.
    global _is_serial, _lock, _n_holders
    _is_serial, _lock = True, threading.Lock()
    if _n_holders:
        _n_holders = 0
        _limiter.restore_original_limits()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
