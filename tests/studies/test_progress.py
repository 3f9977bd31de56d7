import io
import re
import sys
import threading

import pytest

from fapure_jax import progress
from tests.studies.support import wait_until


def shown(monkeypatch, screen, show=True, delay=0):
    """What reaches standard error from a thousand steps of a resumed job."""
    stream = io.StringIO()
    stream.isatty = lambda: screen
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "_DELAY", delay)
    monkeypatch.setattr(progress, "_LOG_PAUSES", (1000, 1000))
    with progress.progress_bar("points", 3000, show, "point", done=1000) as bar:
        wait_until(lambda: stream.getvalue() or delay or not show, 60)
        for step in range(1000):
            bar.set_postfix(step=step)
            bar.update()
    return stream.getvalue()


def test_a_log_gets_a_few_whole_lines(monkeypatch):
    first, last = shown(monkeypatch, screen=False).splitlines()
    assert first.startswith("points:  33%, 1,000/3,000")
    assert re.fullmatch(r"points:  67%, 2,000/3,000 in [\d:]+, [\d:]+ left, step=999", last)


def test_a_screen_gets_a_bar_that_is_cleared(monkeypatch):
    assert re.fullmatch(r"(\rpoints: .*\|.*left[^\r]*)+\r +\r", shown(monkeypatch, screen=True))


@pytest.mark.parametrize("screen", [True, False])
def test_quick_or_quiet_work_shows_nothing(monkeypatch, screen):
    assert shown(monkeypatch, screen, delay=1000) == shown(monkeypatch, screen, show=False) == ""


def test_a_day_of_work_fills_a_page_or_two_of_a_log():
    class Day(threading.Event):
        left = 24 * 3600

        def wait(self, timeout):
            self.left -= timeout
            return self.left < 0

    log = io.StringIO()
    progress._log("line", log, Day())
    assert 24 < log.getvalue().count("\n") < 200
