"""Every public name. Each is a promise: a program that uses it keeps working in later releases."""

from fapure_jax.protocols.distributed_task import DistributedTask
from fapure_jax.protocols.result import Result
from fapure_jax.protocols.solve import fidelity, solve
from fapure_jax.protocols.task import GlobalTask
from fapure_jax.quantum.channel import Channel
from fapure_jax.quantum.noise import amplitude_damping, bit_flip, depolarizing, phase_flip
from fapure_jax.quantum.preprocessing import ChoiChannel, RotationY, Unitary
from fapure_jax.quantum.states import bb84, x_states
from fapure_sdp.errors import FapureError, InputError, LimitError, SolveError

__all__ = [
    "Channel",
    "ChoiChannel",
    "DistributedTask",
    "FapureError",
    "GlobalTask",
    "InputError",
    "LimitError",
    "Result",
    "RotationY",
    "SolveError",
    "Unitary",
    "amplitude_damping",
    "bb84",
    "bit_flip",
    "depolarizing",
    "fidelity",
    "phase_flip",
    "solve",
    "x_states",
]
