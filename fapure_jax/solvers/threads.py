"""The threads of a solve: one that can be interrupted, one for each independent job, and BLAS's.

OpenBLAS's threads spin while they wait for each other, and NumPy and SciPy each bring their own.
On small matrices they gain nothing. Beside other busy processes, every factorisation waits for
whichever thread has lost its core.
"""

import contextlib
import functools
import math
import sys
import threading
import time
import types
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import ParamSpec, TypeVar

import equinox as eqx
import jax
from threadpoolctl import LibController, ThreadpoolController

from fapure_jax.solvers.jobs import run_jobs
from fapure_sdp.limits import usable_cores, usable_threads
from fapure_sdp.watch import current_watch, watching

_Arguments = ParamSpec("_Arguments")
_Item = TypeVar("_Item")
_Done = TypeVar("_Done")

# From this order on, a factorisation is long enough for its threads to repay the waits.
_THREADED_ORDER = 4000
_QUICK_SECONDS = 0.1

_lock = threading.Lock()
# For a library whose setting belongs to the process: the limits of the solves that are under way,
# and what the first of them found.
_limits: list[int] = []
_found: dict[str, tuple[LibController, int]] = {}


def interruptible(function: Callable[_Arguments, _Done]) -> Callable[_Arguments, _Done]:
    """A function of concrete values that ends promptly at Ctrl-C, and past the watch's deadline.

    Solvers stop by themselves at the deadline, with the bounds that they have. What is still
    running when the watch's grace is over too raises a `SolveError` with the bounds 0 and 1.

    A thread costs most of a millisecond. So if the first argument is a problem, and the last one of
    its settings and shapes was quick, it gets none unless there is a deadline.
    """

    @functools.wraps(function)
    def call(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Done:
        outer = current_watch()
        end = outer.deadline + outer.grace
        # Only the main thread gets signals. Profilers and debuggers follow one thread.
        is_followed = sys.getprofile() is not None or sys.gettrace() is not None
        gets_signals = threading.current_thread() is threading.main_thread() and not is_followed
        work = functools.partial(function, *args, **kwargs)
        if end < outer.ended_at:
            return _on_own_thread(work, end)
        if not gets_signals:
            return work()
        if not (args and isinstance(args[0], eqx.Module)):
            return _on_own_thread(work, end)
        last, began = _last_call(function, _shape(args[0])), time.perf_counter()
        # A call that fails or is interrupted shows nothing of its length.
        was_quick, last.seconds = last.seconds < _QUICK_SECONDS, math.inf
        found = work() if was_quick else _on_own_thread(work, end)
        last.seconds = time.perf_counter() - began
        return found

    return call


def _on_own_thread(work: Callable[[], _Done], end: float) -> _Done:
    # These settings belong to a thread.
    is_double, device = jax.config.read("jax_enable_x64"), jax.default_device.value

    def job() -> _Done:
        with jax.enable_x64(is_double), jax.default_device(device), blas_threads(math.inf):
            return work()

    with watching() as watch:
        watch.ended_at, watch.is_interruptible = end, True
        return run_jobs([job], end)[0]


def _shape(problem: eqx.Module) -> Hashable:
    shapes = tuple(getattr(leaf, "shape", ()) for leaf in jax.tree.leaves(problem))
    return getattr(problem, "settings", None), shapes


@functools.lru_cache(maxsize=256)
def _last_call(_function: Callable[..., object], _shape: Hashable) -> types.SimpleNamespace:
    return types.SimpleNamespace(seconds=math.inf)


def in_parallel(work: Callable[[_Item], _Done], items: Sequence[_Item]) -> list[_Done]:
    """`work` on each of some independent NumPy jobs, with one thread for each core.

    The results do not depend on the number of threads. `OMP_NUM_THREADS` limits it.
    """
    threads = min(usable_threads(), len(items))
    with blas_threads(0):
        if threads < 2:
            return [work(item) for item in items]
        waiting = iter(list(enumerate(items)))
        parts = run_jobs([lambda: {k: work(item) for k, item in waiting}] * threads, math.inf)
    found = {k: done for part in parts for k, done in part.items()}
    return [found[k] for k in range(len(items))]


@contextlib.contextmanager
def blas_threads(order: float) -> Iterator[None]:
    """The threads that suit matrices of up to this order: one, or the user's within the quota."""
    limit = 1 if order < _THREADED_ORDER else usable_cores()
    shared, own = _libraries("scipy.linalg" in sys.modules)
    before = [_count(library) for library in own]
    with _lock:
        for library in shared:
            if str(library.filepath) not in _found:
                _found[str(library.filepath)] = library, _count(library)
        _limits.append(limit)
    try:
        _apply_limits()
        for library, count in zip(own, before, strict=True):
            library.set_num_threads(min(count, limit))
        yield
    finally:
        _apply_limits(without=limit)
        for library, count in zip(own, before, strict=True):
            library.set_num_threads(count)


def _count(library: LibController) -> int:
    """Its threads. One that cannot tell is left as it is."""
    return library.num_threads or 1


def _apply_limits(without: int | None = None) -> None:
    with _lock:
        if without is not None:
            _limits.remove(without)
        for library, count in _found.values():
            # threadpoolctl 3.8 ignores every thread but the first that set OpenBLAS, so the last
            # solve to end could not restore it.
            put = getattr(library, "_real_set_num_threads", library.set_num_threads)
            if _count(library) != (allowed := min([count, *_limits])):
                put(allowed)
        if not _limits:
            _found.clear()


@functools.cache
def _libraries(_has_scipy: bool) -> tuple[list[LibController], list[LibController]]:
    """The BLAS libraries that have one setting for the process, and those with one for each thread.

    Finding them takes milliseconds, so it is done again only for SciPy's.
    """
    libraries = ThreadpoolController().select(user_api="blas").lib_controllers
    own = [
        library
        for library in libraries
        if library.internal_api == "mkl" or getattr(library, "threading_layer", "") == "openmp"
    ]
    return [library for library in libraries if library not in own], own
