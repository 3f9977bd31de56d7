"""Solve the program of `fapure_sdp.channel_sdp.program` with a named solver."""

from collections.abc import Sequence

from fapure_jax.solvers.backends import backend
from fapure_sdp.channel_sdp.program import ChannelBounds, ChannelPoints, ChannelProgram


def best_channels(
    program: ChannelProgram, outputs: int, tol: float, solver: str, rough: bool = False
) -> tuple[ChannelBounds, ChannelPoints]:
    """The optimum's bounds and points; the gap is within `tol` unless the solver fell short.

    Concrete blocks are single matrices of any sizes. Traced blocks are stacks, each compiled
    apart, and need a solver that compiles; `rough` leaves out its fall-backs.
    """
    return backend(solver).channels(program, outputs, tol, rough)


def solver_bytes(
    inputs: Sequence[int], outputs: int, is_complex: bool, probabilistic: bool, solver: str
) -> float:
    """About the memory that `best_channels` takes for blocks with these input dimensions."""
    return backend(solver).channel_bytes(inputs, outputs, is_complex, probabilistic)
