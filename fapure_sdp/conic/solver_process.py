"""Run a function in a process of its own, which can be ended at any moment.

Clarabel never returns to Python during a solve, and holds the interpreter while it sets one up.
`multiprocessing` would import the user's script again, and cannot start under a Dask worker.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from typing import IO, Any, TypeVar

from fapure_sdp.watch import current_watch

_Done = TypeVar("_Done")

_POLL = 0.05
# The terminal sends Ctrl-C to the child too, which leaves it to its parent.
_CHILD = """
import pickle, signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
sys.path[:] = pickle.load(sys.stdin.buffer)
from fapure_sdp.conic.solver_process import serve
serve()
"""


def in_own_process(work: Callable[[], _Done]) -> _Done:
    """The result of `work`, which must pickle. It is killed halfway through the watch's grace.

    Raises:
        TimeoutError: It was killed for that reason.
        ChildProcessError: It failed or died.
    """
    watch, answers = current_watch(), queue.SimpleQueue()
    pipe, command = subprocess.PIPE, [sys.executable, "-P", "-c", _CHILD]
    child = subprocess.Popen(command, stdin=pipe, stdout=pipe)
    assert child.stdin and child.stdout
    talk = threading.Thread(target=_ask, args=(child.stdin, child.stdout, work, answers))
    try:
        talk.daemon = True
        talk.start()
        while time.monotonic() < watch.deadline + watch.grace / 2:
            with contextlib.suppress(queue.Empty):
                has_failed, answer = answers.get(timeout=_POLL)
                if has_failed:
                    raise ChildProcessError(answer)
                return answer
        raise TimeoutError("It was stopped at the time limit")
    finally:
        child.kill()
        child.wait()
        for stream in child.stdin, child.stdout:
            with contextlib.suppress(OSError):
                stream.close()


def _ask(requests: IO[bytes], replies: IO[bytes], work: Any, answers: queue.SimpleQueue) -> None:
    try:
        pickle.dump(sys.path, requests)
        pickle.dump(work, requests)
        requests.flush()
        answers.put(pickle.load(replies))
    except (EOFError, OSError):
        answers.put((True, "Its process died, perhaps for lack of memory"))
    except Exception as error:
        answers.put((True, f"{type(error).__name__}: {error}"))


def serve() -> None:
    """The child's side: read the work, and write whether it failed and what it gave."""
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    work = pickle.load(sys.stdin.buffer)

    def follow_parent() -> None:
        os.read(0, 1)
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()
    try:
        answer = False, work()
    except BaseException as error:  # A panic in Rust code is not an Exception.
        answer = True, f"{type(error).__name__}: {error}"
    pickle.dump(answer, replies)
    replies.flush()
