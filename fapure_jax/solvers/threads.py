"""Keep BLAS on one thread while a method runs on NumPy.

OpenBLAS's threads spin while they wait for each other, and NumPy and SciPy each bring their own.
On small matrices they gain nothing. Beside other busy processes, every factorisation waits for
whichever thread has lost its core.
"""

import contextlib
import functools
import sys
import threading
from collections.abc import Iterator
from typing import Any

from threadpoolctl import ThreadpoolController

# From this order on, a factorisation is long enough for its threads to repay the waits.
_THREADED_ORDER = 4000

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


@functools.cache
def _libraries(_has_scipy: bool) -> ThreadpoolController:
    """Finding the loaded libraries takes milliseconds, so it is done again only for SciPy's."""
    return ThreadpoolController().select(user_api="blas")
