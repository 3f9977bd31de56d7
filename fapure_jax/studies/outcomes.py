"""What is recorded of each point, as columns of plain arrays."""

import enum
import re

import numpy as np

# One row for each point: "status", "message", the `NUMBERS`, and the parameters of any searched
# pre-processing, whose names start with "pre_". A proof adds "family_upper".
Columns = dict[str, np.ndarray]

NUMBERS = ("fidelity", "upper", "success_probability")
# Our refusals, and the errors of NumPy and of XLA. Only the message of a point's error is stored.
_OF_MEMORY = re.compile("of memory|MemoryError|RESOURCE_EXHAUSTED")


class Status(enum.IntEnum):
    """How a point ended. The codes are stored in study directories, so they never change."""

    PENDING = 0
    OPTIMAL = 1
    BEST_FOUND = 2
    SIGN_ONLY = 3
    UNCONVERGED = 4
    INVALID = 5
    FAILED = 6
    CRASHED = 7
    PROVEN = 8

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", " ")


def unsolved(count: int, status: Status, message: str = "") -> Columns:
    """The columns of points that have no value."""
    return {
        "status": np.full(count, status, np.int8),
        "message": np.broadcast_to(np.array(message, object), count).copy(),
        **{name: np.full(count, np.nan) for name in NUMBERS},
    }


def lacked_memory(outcomes: Columns) -> np.ndarray:
    """Whether each point was refused for memory, ran out of it, or lost its worker."""
    status = outcomes["status"]
    lacked = status == Status.CRASHED
    for row in np.flatnonzero((status == Status.FAILED) | (status == Status.INVALID)):
        lacked[row] = bool(_OF_MEMORY.search(outcomes["message"][row]))
    return lacked


def record(table: Columns, rows: np.ndarray, outcomes: Columns) -> None:
    """Copy `outcomes` into these rows of `table`.

    Pre-processing families differ in their parameters, so columns are added and widened as they
    come, with NaN where a point has no such parameter.
    """
    for name, values in outcomes.items():
        if name not in table:
            table[name] = np.full((len(table["status"]), *values.shape[1:]), np.nan)
        missing = np.maximum(np.subtract(values.shape[1:], table[name].shape[1:]), 0)
        if missing.any():
            widths = [(0, 0), *((0, extra) for extra in missing)]
            table[name] = np.pad(table[name], widths, constant_values=np.nan)
        table[name][rows, *map(slice, values.shape[1:])] = values
