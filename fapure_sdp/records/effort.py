"""How far a saved result is checked: `verify` goes further than `load_result`."""

from collections.abc import Callable
from typing import NamedTuple


class Effort(NamedTuple):
    """What a caller asks of the independent checks.

    Attributes:
        is_thorough: Whether to go past the full matrices of the result's own class: to many copies,
            to the bounds of superchannels and of enclosing classes, and to a proof's corners.
        step: Is called after each block or corner, to show progress.
    """

    is_thorough: bool
    step: Callable[[], object] = lambda: None


QUICK, THOROUGH = Effort(False), Effort(True)
