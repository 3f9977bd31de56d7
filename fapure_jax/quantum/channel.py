"""Quantum channels. Choi matrices are input first, with trace equal to the input dimension."""

import abc
import math
from typing import Any, ClassVar, Self

import equinox as eqx
import numpy as np
from jaxtyping import Inexact

from fapure_jax.conventions import ORDERS, TRACES, as_choice
from fapure_jax.quantum import circuit, foreign, representations, tomography
from fapure_jax.quantum.array_like import as_tensor
from fapure_jax.runtime import Pytree, as_numbers, is_traced
from fapure_sdp.arguments import as_count
from fapure_sdp.arrays import Tensor, apply_choi, dagger
from fapure_sdp.errors import InputError
from fapure_sdp.limits import MAX_DIMENSION
from fapure_sdp.tolerances import CPTP_TOLERANCE


class Operation(Pytree):
    """A completely positive map, given by its Choi matrix Σ |i⟩⟨j| ⊗ E(|i⟩⟨j|)."""

    # Whether the type alone promises that the trace is preserved.
    is_channel: ClassVar[bool] = False

    @property
    @abc.abstractmethod
    def dims(self) -> tuple[int, int]:
        """The input and output dimensions."""

    @abc.abstractmethod
    def choi(self) -> Inexact[Tensor, "in*out in*out"]:
        """The Choi matrix, input first."""

    def traceable(self) -> "Operation":
        """The same map, as a pytree that holds only arrays."""
        return self

    def kraus(self) -> Inexact[np.ndarray, "rank out in"]:
        """A minimal set of Kraus operators, heaviest first. Not differentiable."""
        values, vectors = np.linalg.eigh(np.asarray(self.choi()))
        kept = values > 1e-14 * values[-1]
        columns = (vectors[:, kept] * np.sqrt(values[kept])).T[::-1]
        return columns.reshape(-1, *self.dims).mT

    def __call__(self, state: Any) -> Inexact[Tensor, "*batch out out"]:
        """The image of a density matrix, or of each in a batch."""
        state = as_tensor(state, "state")
        inputs = self.dims[0]
        if state.shape[-2:] != (inputs, inputs):
            raise InputError(
                f"state must be a density matrix of dimension {inputs}, got shape {state.shape}."
            )
        return apply_choi(self.choi(), state)

    def stinespring(self) -> Inexact[np.ndarray, "out*environment in"]:
        """An isometry V to output ⊗ environment, with Tr_env VρV† the image of ρ.

        If the map can fail, V goes to output ⊗ flag ⊗ environment, where the flag is a qubit
        that is |0⟩ on success.
        """
        return self._flagged_kraus().swapaxes(0, 1).reshape(-1, self.dims[0])

    def subsystems(self) -> tuple[foreign.Systems, foreign.Systems]:
        """The dimensions of the input's and the output's parts: qubits, where they can be."""
        copy = getattr(self, "copy_dims", [min(self.dims)])[0]
        return _split(self.dims[0], copy), _split(self.dims[1], copy)

    def to_qiskit(self) -> Any:
        """A `qiskit.quantum_info.Choi`, in which qubit 0 is our first qubit."""
        info = foreign.optional("qiskit.quantum_info")
        choi, systems = np.asarray(self.choi()), self.subsystems()
        return info.Choi(foreign.qiskit_choi(choi, *systems), *systems)

    def to_qutip(self) -> Any:
        """A QuTiP superoperator, which is applied to a state by calling it."""
        qutip = foreign.optional("qutip")
        matrix = representations.superoperator(np.asarray(self.choi()), self.dims)
        inputs, outputs = map(list, self.subsystems())
        return qutip.Qobj(matrix, dims=[[outputs, outputs], [inputs, inputs]], superrep="super")

    def to_circuit(self) -> Any:
        """A Qiskit circuit, with the input and the output on its first qubits.

        Further qubits start in |0⟩. If the map can fail, the qubit after the output is |0⟩ on
        success. The rest are discarded.
        """
        for dim in self.dims:
            circuit.count_qubits(dim)
        kraus = self._flagged_kraus()
        built = circuit.synthesise(kraus)
        can_fail = kraus.shape[1] > self.dims[1]
        built.metadata = {"qubits": circuit.describe_qubits(self.dims, built.num_qubits, can_fail)}
        return built

    def to_qasm(self, *, version: int = 2) -> str:
        """`to_circuit()` in OpenQASM 2 or 3. Comments say what each qubit is for."""
        version = as_count(version, "version", least=2, most=3)
        return circuit.as_qasm(self.to_circuit(), version)

    def _flagged_kraus(self) -> np.ndarray:
        """Kraus operators of a channel: this one, or one that also outputs a flag of failure."""
        kraus = self.kraus()
        shortfall = np.eye(self.dims[0]) - (dagger(kraus) @ kraus).sum(axis=0)
        values, vectors = np.linalg.eigh(shortfall)
        if values[-1] <= CPTP_TOLERANCE:
            return kraus
        # The output means nothing on failure, so it carries part of the discarded input.
        failure = dagger(vectors * np.sqrt(values.clip(0)))
        outputs, inputs = kraus.shape[1:]
        rank = max(len(kraus), -(-inputs // outputs))
        flagged = np.zeros((rank * outputs, 2, inputs), failure.dtype)
        flagged[: len(kraus) * outputs, 0] = kraus.reshape(-1, inputs)
        flagged[:inputs, 1] = failure
        return flagged.reshape(rank, 2 * outputs, inputs)


class Channel(Operation):
    """The channel ρ ↦ Σ K ρ K†, from Kraus operators of shape (count, out, in).

    It also takes a Qiskit or QuTiP channel. `project` is as in `from_choi`.

    Examples:
        >>> import fapure_jax as fp
        >>> flip = fp.Channel([[[0, 1], [1, 0]]])
        >>> flip([[1, 0], [0, 0]]).diagonal()
        array([0., 1.])
    """

    is_channel = True
    # The Choi matrix. A noise model keeps its rates here instead, so that no change of its
    # leaves can break the symmetry that its type promises.
    parameters: Tensor
    shape: tuple[int, int] = eqx.field(static=True)

    def __init__(self, kraus: Any, *, project: bool = False) -> None:
        whole = foreign.package_of(kraus) is not None
        if whole:
            given, self.shape = foreign.foreign_choi(kraus, "The noise")
        else:
            given = _as_kraus(kraus)
            self.shape = as_dims(given.shape[:0:-1])
        choi = as_numbers(given if whole else representations.choi_of_kraus(given), "The channel")
        if not whole and len(given) == 1:
            tomography.refuse_other_forms(given[0], choi, self.shape)
        self.parameters = tomography.physical(
            choi, self.shape, tomography.tolerance_for(given), project=project, kraus=not whole
        )

    @staticmethod
    def from_choi(
        choi: Any,
        dims: Any = None,
        *,
        order: str = "input-first",
        trace: str | int = "d",
        project: bool = False,
    ) -> "Channel":
        """The channel with this Choi matrix.

        Args:
            dims: (input, output), or one number for both. By default the two are equal.
            order: "input-first", "output-first", or "auto" for whichever is a channel. If both
                are, and they differ, "auto" is an error.
            trace: "d" (the input dimension), 1, or "auto".
            project: Take the nearest channel to a slightly unphysical matrix, and report the
                distance in a warning.
        """
        first, scale = as_choice(order, "order", ORDERS), as_choice(trace, "trace", TRACES)
        if foreign.is_map(choi):
            if not foreign.wraps_choi(choi):
                return Channel(choi, project=project)
            choi, stated = foreign.foreign_choi(choi, "Choi matrix")
            dims = stated if dims is None else dims
        matrix = as_tensor(choi, "Choi matrix")
        dims, tolerance = choi_dims(matrix, dims), tomography.tolerance_for(matrix)
        if is_traced(matrix) and not (first and scale):
            raise InputError("Under jit, vmap or grad, give the order and the trace.")
        scale = scale or tomography.likely_trace(matrix, dims)
        first = first or tomography.only_order(matrix, dims, scale, project, tolerance)
        matrix = tomography.in_our_convention(matrix, dims, first, scale)
        matrix = tomography.physical(matrix, dims, tolerance, project=project)
        return Channel._unchecked(matrix, dims)

    @classmethod
    def _unchecked(cls, parameters: Tensor, dims: tuple[int, int]) -> Self:
        channel = object.__new__(cls)
        object.__setattr__(channel, "parameters", parameters)
        object.__setattr__(channel, "shape", dims)
        return channel

    @property
    def dims(self) -> tuple[int, int]:
        return self.shape

    def choi(self) -> Inexact[Tensor, "in*out in*out"]:
        return self.parameters


class ChoiMap(Operation):
    """A map that a solver found. It is trace-decreasing where a protocol may fail."""

    matrix: Tensor
    shape: tuple[int, int] = eqx.field(static=True)

    @property
    def dims(self) -> tuple[int, int]:
        return self.shape

    def choi(self) -> Inexact[Tensor, "in*out in*out"]:
        return self.matrix


def as_channel(value: Any, name: str) -> Operation:
    """`value` as a channel, wherever a user passes noise or pre-processing."""
    if isinstance(value, Operation):
        if value.is_channel:
            return value.traceable()
        return Channel.from_choi(value.choi(), value.dims)
    if foreign.is_foreign(value):
        return Channel(value)
    raise InputError(
        f"{name} must be a channel, such as Channel(kraus), got {type(value).__name__}."
    )


def choi_dims(matrix: Tensor, dims: Any) -> tuple[int, int]:
    """The input and output dimensions of a Choi matrix, which are equal unless they are given."""
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"A Choi matrix must be square, got shape {matrix.shape}.")
    dims = as_dims(math.isqrt(len(matrix)) if dims is None else dims)
    if dims[0] * dims[1] != len(matrix):
        raise InputError(
            f"A Choi matrix of dimensions {dims} has size {dims[0] * dims[1]}, "
            f"got size {len(matrix)}. Pass dims=(input, output)."
        )
    return dims


def as_dims(dims: Any) -> tuple[int, int]:
    """A channel's (input, output) dimensions, from the pair or from one number for both."""
    pair = dims if isinstance(dims, tuple | list | np.ndarray) else (dims, dims)
    if len(pair) != 2:
        raise InputError(f"dims must be (input dimension, output dimension), got {dims!r}.")
    inputs, outputs = (as_count(dim, "A channel's dimension", most=MAX_DIMENSION) for dim in pair)
    return inputs, outputs


def _as_kraus(kraus: Any) -> Tensor:
    operators = as_tensor(kraus, "Kraus operators")
    if operators.ndim == 2:
        operators = operators[None]
    if operators.ndim != 3 or 0 in operators.shape:
        raise InputError(
            "Kraus operators must have shape (count, output dimension, input dimension), "
            f"got {operators.shape}."
        )
    return operators


def _split(dim: int, copy: int) -> foreign.Systems:
    for unit in (2, max(copy, 2)):
        count = round(math.log(dim, unit))
        if count and unit**count == dim:
            return (unit,) * count
    return (dim,)
