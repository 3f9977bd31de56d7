"""Keep what an outside solver prints off standard output, where a command writes its JSON.

Standard output belongs to the process. So the first solve to start diverts it, the last to end
restores it, and Python's own stream is diverted only for the threads that are solving.
"""

import contextlib
import contextvars
import ctypes
import os
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any, TextIO

_is_solving = contextvars.ContextVar("is_solving", default=False)


@contextlib.contextmanager
def off_standard_output(from_c: bool) -> Iterator[None]:
    """Send what this thread prints to standard error; with `from_c`, what C code prints too."""
    token = _is_solving.set(True)
    try:
        with _STREAM.held(), _DESCRIPTOR.held() if from_c else contextlib.nullcontext():
            yield
    finally:
        _is_solving.reset(token)


class _Shared:
    """A change to the process that lasts while any thread holds it."""

    def __init__(self, change: Callable[[contextlib.ExitStack], None]) -> None:
        self.change, self.undo = change, contextlib.ExitStack()
        self.lock, self.holders = threading.Lock(), 0

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        with self.lock:
            if not self.holders:
                self.change(self.undo)
            self.holders += 1
        try:
            yield
        finally:
            with self.lock:
                self.holders -= 1
                if not self.holders:
                    self.undo.close()


class _ByThread:
    """Stands for standard error in a thread that is solving, and for `stream` in any other."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(sys.stderr if _is_solving.get() else self._stream, name)


def _divert_stream(undo: contextlib.ExitStack) -> None:
    stream, diverted = sys.stdout, _ByThread(sys.stdout)

    def restore() -> None:
        if sys.stdout is diverted:
            sys.stdout = stream

    if stream is not None:
        sys.stdout = diverted
        undo.callback(restore)


def _divert_descriptor(undo: contextlib.ExitStack) -> None:
    # A process may have no such descriptors, and then nothing to protect.
    with contextlib.suppress(OSError):
        _flush_c_streams()
        kept = os.dup(1)
        undo.callback(os.close, kept)
        undo.callback(os.dup2, kept, 1)
        undo.callback(_flush_c_streams)
        os.dup2(2, 1)


def _flush_c_streams() -> None:
    ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush(None)


_STREAM, _DESCRIPTOR = _Shared(_divert_stream), _Shared(_divert_descriptor)
