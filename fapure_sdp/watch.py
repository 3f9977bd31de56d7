"""What passes between a caller and the solvers that run for it, apart from the program.

A watch is no part of a problem, so it enters no stored setting and no study's identity.
"""

import contextlib
import contextvars
import functools
import math
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace

Display = Callable[[float], None]

_KEPT_ERRORS = 8
# The grace after a time limit: these seconds, or this share of the limit if that is more.
_GRACE_SECONDS, _GRACE_SHARE = 2.0, 0.08


@dataclass
class Watch:
    """The time allowed to some solves, and what their solvers have to tell.

    Attributes:
        deadline: A reading of `time.monotonic`. While it is infinite, no clock is read.
        display: Is called with each gap that a solver reaches on its way.
        is_batch: Whether the caller solves again, on concrete values, what traced solves leave
            open. They then need no fall-back.
        errors: What outside solvers raised.
        fall_backs: The solvers that improved a bound after the first one had stopped.
        grace: The seconds after the deadline in which a solver may end its step and certify.
        ended_at: When a caller that waits on another thread will give these solves up.
        is_interruptible: Whether a caller waits so.
    """

    deadline: float = math.inf
    display: Display | None = None
    is_batch: bool = False
    errors: list[str] = field(default_factory=list)
    fall_backs: set[str] = field(default_factory=set)
    grace: float = _GRACE_SECONDS
    ended_at: float = math.inf
    is_interruptible: bool = False

    def seconds_left(self) -> float:
        """The time until the deadline, and 0 after it."""
        return math.inf if self.deadline == math.inf else max(self.deadline - time.monotonic(), 0)

    def steps(self) -> Iterator[None]:
        """A turn for each step of a method, until the deadline.

        A step that would outlast the grace would be given up, and its bounds with it. So if the
        last one was that long, the time that is left is waited out.
        """
        left = self.seconds_left()
        while left:
            yield
            before, left = left, self.seconds_left()
            if left < math.inf and before - left > left + self.grace / 2:
                time.sleep(left)
                return


def as_sentences(errors: Iterable[str]) -> str:
    """The distinct errors of outside solvers, as text that can follow a sentence."""
    return "".join(f" Solver {error.rstrip('.')}." for error in dict.fromkeys(errors))


_CURRENT: contextvars.ContextVar[Watch | None] = contextvars.ContextVar("watch", default=None)


def current_watch() -> Watch:
    """The innermost watch of this thread, or one that nobody reads."""
    return _CURRENT.get() or Watch()


def summed_displays(widest: Iterable[float]) -> Callable[[int], Display | None]:
    """A display for each part of a solve, which shows the sum of all their gaps.

    Args:
        widest: A bound on each part's gap, which stands until the part tells its own.
    """
    display = current_watch().display
    if display is None:
        return lambda _: None
    gaps = list(widest)

    def note(part: int, gap: float) -> None:
        gaps[part] = min(gaps[part], gap)
        display(sum(gaps))

    return lambda part: functools.partial(note, part)


@contextlib.contextmanager
def watching(
    seconds: float | None = None,
    display: Display | None = None,
    is_batch: bool = False,
) -> Iterator[Watch]:
    """A watch over the solves within. An outer watch's deadline and display still hold."""
    outer = current_watch()
    deadline = math.inf if seconds is None else time.monotonic() + seconds
    watch = replace(outer, errors=[], fall_backs=set())
    watch.display, watch.is_batch = display or outer.display, is_batch or outer.is_batch
    if seconds is not None and deadline < outer.deadline:
        watch.deadline, watch.grace = deadline, max(_GRACE_SECONDS, _GRACE_SHARE * seconds)
    token = _CURRENT.set(watch)
    try:
        yield watch
    finally:
        _CURRENT.reset(token)
        outer.errors = [*outer.errors, *watch.errors][-_KEPT_ERRORS:]
