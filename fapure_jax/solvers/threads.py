"""Keep BLAS on one thread while a method runs on NumPy, and give independent jobs a core each.

OpenBLAS's threads spin while they wait for each other, and NumPy and SciPy each bring their own.
On small matrices they gain nothing. Beside other busy processes, every factorisation waits for
whichever thread has lost its core.
"""

import contextlib
import contextvars
import functools
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from fapure_sdp.watch import watching

# From this order on, a factorisation is long enough for its threads to repay the waits.
_THREADED_ORDER = 4000

_Job = TypeVar("_Job")
_Done = TypeVar("_Done")

_lock = threading.Lock()
_limits: list[Any] = []


@contextlib.contextmanager
def blas_threads(order: float) -> Iterator[None]:
    """The threads that suit matrices of up to this order: one, or the user's own setting."""
    if order >= _THREADED_ORDER:
        yield
        return
    # The setting belongs to the process, so the last solve to end restores what the first found.
    with _lock:
        _limits.append(_libraries("scipy.linalg" in sys.modules).limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            _limits.pop().restore_original_limits()


def in_parallel(work: Callable[[_Job], _Done], jobs: Sequence[_Job]) -> list[_Done]:
    """`work` on each of some independent NumPy jobs, with one thread for each core.

    The results do not depend on the number of threads. `OMP_NUM_THREADS` limits it.
    """
    threads = min(_cores(), len(jobs))
    with blas_threads(0):
        if threads < 2:
            return [work(job) for job in jobs]
        with watching() as watch:
            pool = ThreadPoolExecutor(threads)
            try:
                # The context holds the time limit, and NumPy's handling of errors.
                futures = [pool.submit(contextvars.copy_context().run, work, job) for job in jobs]
                return [future.result() for future in futures]
            finally:
                # After an error or an interrupt, the jobs that still run end at their next step.
                watch.deadline = 0.0
                pool.shutdown(wait=False, cancel_futures=True)


def _cores() -> int:
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return min(cores, int(limit)) if limit.isdecimal() else cores


@functools.cache
def _libraries(_has_scipy: bool) -> ThreadpoolController:
    """Finding the loaded libraries takes milliseconds, so it is done again only for SciPy's."""
    return ThreadpoolController().select(user_api="blas")
