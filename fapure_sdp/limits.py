"""Limits on the size of a program, enforced before any memory is taken."""

import math
import os
import sys
from collections.abc import Callable

from fapure_sdp.errors import InputError, LimitError
from fapure_sdp.machine_memory import cpu_quota, process_room, shared_memory

MAX_COPIES = 1_000_000
MAX_INPUTS = 1000
MAX_OUTPUTS = 100
MAX_DIMENSION = 32
# The dimension of a shared pair, or of the joint state of all copies.
MAX_JOINT_DIMENSION = MAX_DIMENSION**2
MAX_STATES = 100_000
MAX_CURVE_POINTS = 100_000
MAX_ARRAY_ENTRIES = MAX_STATES * MAX_DIMENSION**2
MAX_RANGE_ENTRIES = 10_000_000
# The entries of a per_copy or an any_of list.
MAX_PARTS = 10_000
MAX_STARTS = 10_000
DEFAULT_PROOF_SOLVES, MAX_PROOF_SOLVES = 100_000, 1_000_000
MAX_STUDY_POINTS = 10_000_000
MAX_STUDY_TASKS = 1_000_000
MAX_STUDY_AXES = 24
MAX_STUDY_FILE_BYTES = 16_000_000
MAX_WORKERS = 1024
MAX_FILE_BYTES = 256_000_000
MAX_NESTING = 32
MAX_TABLE_LINES = 1_100_000
MAX_TABLE_CELLS = 10_000_000
MAX_CIRCUIT_QUBITS = 8

_GB = 1e9


def memory_budget(*, all_workers: bool = False) -> float:
    """The bytes that one program may take: `FAPURE_MEMORY_GB`, or 80% of what it is allowed.

    That is the least of the machine's memory, the limits of its control groups, and what its
    resource limits leave. The last hold for each process apart, and so not for `all_workers`.
    """
    setting = os.environ.get("FAPURE_MEMORY_GB")
    if setting is None:
        return 0.8 * (shared_memory() if all_workers else min(shared_memory(), process_room()))
    try:
        budget = float(setting)
    except ValueError:
        budget = 0.0
    if not budget > 0:
        raise InputError(f"FAPURE_MEMORY_GB must be a positive number, got {setting!r}.")
    return budget * _GB


def usable_cores() -> int:
    """The cores that this process may use, within its affinity and a container's CPU quota."""
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    return math.ceil(min(cores, cpu_quota()))


def usable_threads() -> int:
    """`usable_cores`, or `OMP_NUM_THREADS` if that is fewer."""
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return max(min(usable_cores(), int(limit)), 1) if limit.isdecimal() else usable_cores()


def require_memory(what: str, copies: int, estimate: Callable[[int], float]) -> None:
    """Refuse a program that cannot fit, and say how many copies would.

    `estimate` maps a number of copies to bytes. It must be cheap, and must not decrease.
    """

    def needed(count: int) -> float:
        try:
            return float(estimate(count))
        except OverflowError:
            return float("inf")

    budget = memory_budget()
    if needed(copies) <= budget:
        return
    fits, too_many = 0, copies
    while too_many - fits > 1:
        middle = min(2 * fits + 1, (fits + too_many) // 2)
        fits, too_many = (middle, too_many) if needed(middle) <= budget else (fits, middle)
    raise LimitError(
        f"{what} with {count_copies(copies)} {shortfall(needed(copies), budget)} {what_fits(fits)}"
    )


def shortfall(needed: float, budget: float) -> str:
    """The part of a refusal that sets the bytes needed against the limit."""
    amount = f"about {needed / _GB:.3g} GB" if needed / _GB < 1e15 else "more than 1e15 GB"
    limit = f"{budget / _GB:.3g} GB (FAPURE_MEMORY_GB sets it)"
    return f"needs {amount} of memory, and the limit is {limit}."


def what_fits(copies: int) -> str:
    """The sentence of a refusal that gives the most copies within the limit."""
    if not copies:
        return "Not even one copy would fit."
    return f"At most {count_copies(copies)} would fit."


def count_copies(copies: int) -> str:
    """A number of copies in words, singular or plural."""
    return f"{copies:,} {'copy' if copies == 1 else 'copies'}"
