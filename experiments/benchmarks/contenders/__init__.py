"""What is timed. Each function sets a contender up, and returns its `Call`.

Each module is imported only in the process, and the environment, that runs it.
"""

from collections.abc import Callable
from typing import Any

# From an accuracy setting (`None` for the defaults) to an answer: "values", and where it has
# them "upper" bounds and "slopes". Each is a number or a list, with one entry for each instance.
# It may add "counts" of its work.
Call = Callable[[Any], dict[str, Any]]
