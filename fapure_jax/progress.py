"""Progress, on standard error: a bar on a screen, and an occasional line in a log."""

import contextlib
import math
import sys
import threading
from collections.abc import Iterator
from typing import Any, TextIO

from tqdm import tqdm

from fapure_sdp.watch import watching

# Seconds before anything is shown, and between redraws of a bar.
_DELAY, _REDRAW = 2.0, 0.5
# The pause between a log's lines doubles, within these seconds.
_LOG_PAUSES = 10.0, 600.0


class _Meter(tqdm):
    """Counts and formats, and leaves the showing to a thread, which goes on during a long step."""

    monitor_interval = 0
    gap = math.inf

    def note(self, gap: float) -> None:
        self.gap = float(gap)

    def update(self, n: float | None = 1) -> bool | None:
        self.gap = math.inf
        return super().update(n)

    @property
    def format_dict(self) -> Any:
        fields = dict(super().format_dict)
        gap = f"gap {self.gap:.1e}" if self.gap < math.inf else None
        return fields | {"postfix": ", ".join(filter(None, (fields["postfix"], gap)))}

    def display(self, *_: Any, **__: Any) -> bool:
        return False


@contextlib.contextmanager
def progress_bar(
    description: str, total: int | None, show: bool, unit: str = "", done: int = 0
) -> Iterator[tqdm]:
    """The time taken and remaining, shown once the work has taken two seconds.

    The gap of a solve that is under way is shown too.

    Args:
        total: The number of steps, if it is known.
        unit: What a step is. Work with no steps has none.
        done: The steps that an earlier run finished.
    """
    stream, finished = sys.stderr, threading.Event()
    screen = _is_screen(stream)
    if total is None:
        layout = "{desc}: {elapsed}" + (", {unit} {n}" if unit else "")
    else:
        layout = "{desc}: {percentage:3.0f}%" + ("|{bar}|" if screen else ",")
        layout += " {n:,}/{total:,} in {elapsed}, {remaining} left"
    with _Meter(
        desc=description,
        total=total,
        initial=done,
        unit=unit,
        bar_format=layout + "{postfix}",
        smoothing=0,
        leave=False,
        dynamic_ncols=screen,
        disable=not show or stream is None or total == done,
    ) as meter:
        if meter.disable:
            yield meter
            return
        if not screen:
            meter.ncols = None
        report = _draw if screen else _log
        thread = threading.Thread(target=report, args=(meter, stream, finished), daemon=True)
        thread.start()
        try:
            with watching(display=meter.note):
                yield meter
        finally:
            finished.set()
            thread.join()


def _is_screen(stream: Any) -> bool:
    """Whether a line can be redrawn: in a terminal, or in a notebook."""
    terminal = hasattr(stream, "isatty") and stream.isatty()
    return terminal or type(stream).__module__.startswith("ipykernel")


def _draw(meter: tqdm, stream: TextIO, finished: threading.Event) -> None:
    pause, width = _DELAY, 0
    while not finished.wait(pause):
        line = str(meter)
        _write(stream, f"\r{line:<{width}}")
        pause, width = _REDRAW, len(line)
    if width:
        _write(stream, f"\r{'':<{width}}\r")


def _log(meter: tqdm, stream: TextIO, finished: threading.Event) -> None:
    if finished.wait(_DELAY):
        return
    pause, longest = _LOG_PAUSES
    _write(stream, f"{meter}\n")
    while not finished.wait(pause):
        _write(stream, f"{meter}\n")
        pause = min(2 * pause, longest)
    _write(stream, f"{meter}\n")


def _write(stream: TextIO, text: str) -> None:
    # A closed or full log must not stop the work.
    with contextlib.suppress(OSError, ValueError):
        stream.write(text)
        stream.flush()
