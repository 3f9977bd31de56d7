"""Every public name. Each is a promise: a program that uses it keeps working in later releases."""

from fapure_jax.io.noise_file import read_channel
from fapure_jax.io.saved import load_result, save_result
from fapure_jax.io.state_file import read_density_matrices, read_states
from fapure_jax.io.verify import verify
from fapure_jax.protocols.compare import Comparison, compare, success_curve
from fapure_jax.protocols.crossover import Crossover, crossover
from fapure_jax.protocols.distributed_task import DistributedTask
from fapure_jax.protocols.optimize import optimize
from fapure_jax.protocols.result import Result
from fapure_jax.protocols.solve import fidelity, solve
from fapure_jax.protocols.task import GlobalTask
from fapure_jax.quantum.channel import Channel
from fapure_jax.quantum.device_noise import (
    compose,
    generalized_amplitude_damping,
    pauli_channel,
    thermal_relaxation,
)
from fapure_jax.quantum.link import link_product
from fapure_jax.quantum.noise import amplitude_damping, bit_flip, depolarizing, phase_flip
from fapure_jax.quantum.preprocessing import ChoiChannel, RotationY, Unitary
from fapure_jax.quantum.states import bb84, x_states
from fapure_jax.studies.load import load_study
from fapure_jax.studies.monte_carlo import monte_carlo
from fapure_jax.studies.sweep import sweep
from fapure_sdp.errors import FapureError, InputError, LimitError, SolveError, VerificationError

__all__ = [
    "Channel",
    "ChoiChannel",
    "Comparison",
    "Crossover",
    "DistributedTask",
    "FapureError",
    "GlobalTask",
    "InputError",
    "LimitError",
    "Result",
    "RotationY",
    "SolveError",
    "Unitary",
    "VerificationError",
    "amplitude_damping",
    "bb84",
    "bit_flip",
    "compare",
    "compose",
    "crossover",
    "depolarizing",
    "fidelity",
    "generalized_amplitude_damping",
    "link_product",
    "load_result",
    "load_study",
    "monte_carlo",
    "optimize",
    "pauli_channel",
    "phase_flip",
    "read_channel",
    "read_density_matrices",
    "read_states",
    "save_result",
    "solve",
    "success_curve",
    "sweep",
    "thermal_relaxation",
    "verify",
    "x_states",
]
