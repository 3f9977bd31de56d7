"""Which see-saw runs on a task, what it costs, and what is refused."""

import itertools

import numpy as np

from fapure_sdp.errors import LimitError
from fapure_sdp.families.assisted.links import transfer_matrix
from fapure_sdp.families.assisted.spin_link import link_bytes
from fapure_sdp.families.superchannel.performance import span_bytes, span_dimension
from fapure_sdp.limits import count_copies, require_memory, what_fits
from fapure_sdp.physics.setup import Setup

# The most levels of the dense see-saw: beside the symmetric one, and where it is the only one.
LEVELS_BESIDE_SYMMETRIC, MOST_LEVELS = 64, 512
# The most levels of a code whose recovery splits into blocks of at most that many.
MOST_CODE_LEVELS = 2048
# The most levels of noise that is taken whole, on all uses at once.
MOST_JOINT_LEVELS = 32
# The most random starts that climb as one batch.
BATCH = 16


def is_of_qubits(setup: Setup) -> bool:
    """Whether the symmetric see-saw applies."""
    return setup.sent == setup.received == 2 and setup.forms <= {"logical"}


def dense_levels(setup: Setup, copies: int, memory: int = 1) -> float:
    """The dimension of the link, at its wider end."""
    return float(max(setup.sent, setup.received)) ** min(copies, 50) * memory


def encoder_rank(rows: int, levels: int, dim: int) -> int:
    """The Kraus operators that an encoder gets in each block. An extreme channel needs at most
    `rows`, which a small problem is given; `levels` is the number of outputs in all blocks."""
    return min(rows, max(4, 128 // levels, -(-dim * rows // levels)))


def require_joint_reach(setup: Setup, protocol: str, copies: int) -> None:
    """Refuse a `per_copy`, `jointly` or `any_of` that is too large to be taken as one channel."""
    if dense_levels(setup, copies) > MOST_JOINT_LEVELS:
        fits = next(n for n in itertools.count() if dense_levels(setup, n + 1) > MOST_JOINT_LEVELS)
        raise LimitError(
            f"Under per_copy, jointly or any_of, {protocol!r} takes all copies together, with at "
            f"most {MOST_JOINT_LEVELS} levels. {what_fits(fits)}"
        )


def require_reach(
    setup: Setup, protocol: str, copies: int, inputs: int | None, memory: int, starts: int
) -> None:
    """Refuse a search that cannot fit. `inputs` is `None` if they are as many as the copies."""
    symmetric = protocol == "ua" and is_of_qubits(setup)
    noise = (
        transfer_matrix(np.asarray(setup.instance(1).channel), setup.sent) if symmetric else None
    )

    def estimate(copies: int) -> float:
        count = inputs or copies
        rows = span_dimension(setup, count) * memory
        size = dense_levels(setup, copies, memory)
        dense = min(size, LEVELS_BESIDE_SYMMETRIC if symmetric else MOST_LEVELS)
        spins = symmetric * (copies / 2 + 1) * (copies + 1)
        decoder = max(dense**2, spins * (copies + 1))
        encoder = rows * max(4 * dense, 4 * spins, 128, setup.dim * rows)
        # Each start holds several operators on the link and the output, and the batch is bounded.
        protocols = 16 * (min(starts, BATCH) + 4) * 8 * setup.dim**2 * (decoder + encoder)
        return (
            protocols
            + span_bytes(setup, count)
            + (0 if noise is None else link_bytes(noise, copies))
        )

    require_memory(repr(protocol), copies, estimate)
    if not symmetric and dense_levels(setup, copies, memory) > MOST_LEVELS:
        fits = next(
            n for n in itertools.count() if dense_levels(setup, n + 1, memory) > MOST_LEVELS
        )
        raise LimitError(
            f"{protocol!r} with {count_copies(copies)} needs a dense see-saw of more than "
            f"{MOST_LEVELS} levels, memory included. {what_fits(fits)} Only "
            '"ua" on qubits has a symmetric see-saw, which goes further.'
        )
