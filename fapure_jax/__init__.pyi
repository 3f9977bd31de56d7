# Every public name. Each is a promise: a program that uses it keeps working in later releases.

from .errors import FapureError as FapureError
from .errors import InputError as InputError
from .errors import LimitError as LimitError
from .errors import SolveError as SolveError
from .errors import VerificationError as VerificationError
from .io.saved import load_result as load_result
from .io.saved import save_result as save_result
from .io.verify import verify as verify
from .plots.plot import plot as plot
from .protocols.distributed_task import DistributedTask as DistributedTask
from .protocols.result import Result as Result
from .protocols.task import GlobalTask as GlobalTask
from .quantum.channel import Channel as Channel
from .quantum.device_noise import compose as compose
from .quantum.device_noise import generalized_amplitude_damping as generalized_amplitude_damping
from .quantum.device_noise import pauli_channel as pauli_channel
from .quantum.device_noise import thermal_relaxation as thermal_relaxation
from .quantum.link import link_product as link_product
from .quantum.noise import amplitude_damping as amplitude_damping
from .quantum.noise import bit_flip as bit_flip
from .quantum.noise import depolarizing as depolarizing
from .quantum.noise import phase_flip as phase_flip
from .quantum.preprocessing import ChoiChannel as ChoiChannel
from .quantum.preprocessing import RotationY as RotationY
from .quantum.preprocessing import Trainable as Trainable
from .quantum.preprocessing import Unitary as Unitary
from .quantum.states import bb84 as bb84
from .quantum.states import x_states as x_states
from .readers.noise_file import read_channel as read_channel
from .readers.state_file import read_density_matrices as read_density_matrices
from .readers.state_file import read_states as read_states
from .search.bracket import Crossover as Crossover
from .search.compare import Comparison as Comparison
from .search.compare import compare as compare
from .search.compare import success_curve as success_curve
from .search.crossover import crossover as crossover
from .search.optimize import optimize as optimize
from .search.solve import fidelity as fidelity
from .search.solve import solve as solve
from .studies.load import load_study as load_study
from .studies.monte_carlo import monte_carlo as monte_carlo
from .studies.sweep import sweep as sweep

__version__: str
