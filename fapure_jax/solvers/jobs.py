"""Run functions on threads of their own, which the caller can give up at any moment.

Python handles a signal only between bytecodes, and one factorisation or compilation can take many
seconds. A caller that only waits sees Ctrl-C or its time limit at once. A thread that it gives up
ends when its native call does.
"""

import atexit
import contextlib
import contextvars
import ctypes
import functools
import math
import sys
import threading
import time
from collections.abc import Callable, Iterable
from typing import Generic, TypeVar

from fapure_sdp.errors import SolveError

_Done = TypeVar("_Done")

# Seconds between a waiting thread's looks at its signals, and those that a job gets to tidy up.
_POLL, _TIDYING = 0.05, 0.25

_abandoned: set["_Job"] = set()


def has_abandoned_work() -> bool:
    """Whether a thread that was given up is still inside its native call."""
    return bool(_abandoned)


def run_jobs(works: Iterable[Callable[[], _Done]], end: float) -> list[_Done]:
    """The results of functions that run on a thread each, until `time.monotonic` reads `end`."""
    jobs = [_Job(work) for work in works]
    try:
        for job in jobs:
            job.start()
        for job in jobs:
            while not job.done.wait(_POLL) and not any(other.error for other in jobs):
                if end < math.inf and time.monotonic() > end:
                    raise SolveError(
                        "Nothing was certified within the time limit: the program was still being "
                        "built, or was in the middle of a long step. Allow more time.",
                        lower=0.0,
                        upper=1.0,
                    )
            for other in jobs:
                if other.error:
                    raise other.error
        return [job.result for job in jobs]
    finally:
        running = [job for job in jobs if job.is_alive() and not job.done.is_set()]
        for job in running:
            job.abandon()
        for job in running[:2]:
            job.done.wait(_TIDYING)


class _Job(threading.Thread, Generic[_Done]):
    """A function on a thread, with the caller's watch and NumPy's handling of errors."""

    result: _Done

    def __init__(self, work: Callable[[], _Done]) -> None:
        super().__init__(name="fapure", daemon=True)
        self.work = functools.partial(contextvars.copy_context().run, work)
        self.done, self.is_working = threading.Event(), True
        self.error: BaseException | None = None

    def run(self) -> None:
        try:
            try:
                self.result = self.work()
            finally:
                self.is_working = False
        except BaseException as error:
            self.error = error
        finally:
            self.done.set()
            _abandoned.discard(self)

    def abandon(self) -> None:
        """Raise `SystemExit` in the thread at its next bytecode, much as Ctrl-C would."""
        _abandoned.add(self)
        if not self.is_working:
            _abandoned.discard(self)
        elif self.is_inside("importlib"):
            # A module that is left half imported may not load again.
            later = threading.Timer(_POLL, self.abandon)
            later.daemon = True
            later.start()
        else:
            thread = ctypes.c_ulong(self.ident or 0)
            ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(SystemExit))

    def is_inside(self, package: str) -> bool:
        """Whether any function that the thread is running belongs to a package."""
        frame = sys._current_frames().get(self.ident or 0)
        while frame is not None and not frame.f_globals.get("__name__", "").startswith(package):
            frame = frame.f_back
        return frame is not None


@atexit.register
def _await_abandoned() -> None:
    """A native call that outlasts the interpreter may crash the exit, so it is waited for.

    A script that Ctrl-C ended need not wait for BLAS, since it then exits by that signal. XLA
    aborts if Python ends a thread inside it.
    """
    was_interrupted = isinstance(getattr(sys, "last_value", None), KeyboardInterrupt)
    with contextlib.suppress(KeyboardInterrupt):
        for job in list(_abandoned):
            if not was_interrupted or job.is_inside("jax._src"):
                job.done.wait()
