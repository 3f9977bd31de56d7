"""Quantum channels. Choi matrices are input first, with trace equal to the input dimension."""

import abc
import math
from typing import Any, Self

import equinox as eqx
import numpy as np
from jaxtyping import Inexact

from fapure_jax.arguments import as_count
from fapure_jax.runtime import as_numbers, is_traced, require
from fapure_sdp.arrays import Tensor, apply_choi, dagger, hermitian_part, namespace, trace_output
from fapure_sdp.errors import InputError
from fapure_sdp.limits import MAX_DIMENSION

# A violation below this is rounding, and is smaller than any gap that matters.
CPTP_TOLERANCE = 1e-9


class Operation(eqx.Module):
    """A completely positive map, given by its Choi matrix Σ |i⟩⟨j| ⊗ E(|i⟩⟨j|)."""

    @property
    @abc.abstractmethod
    def dims(self) -> tuple[int, int]:
        """The input and output dimensions."""

    @abc.abstractmethod
    def choi(self) -> Inexact[Tensor, "in*out in*out"]:
        """The Choi matrix, input first."""

    def kraus(self) -> Inexact[np.ndarray, "rank out in"]:
        """A minimal set of Kraus operators, heaviest first. Not differentiable."""
        values, vectors = np.linalg.eigh(np.asarray(self.choi()))
        kept = values > 1e-14 * values[-1]
        columns = (vectors[:, kept] * np.sqrt(values[kept])).T[::-1]
        return columns.reshape(-1, *self.dims).mT

    def __call__(self, state: Any) -> Inexact[Tensor, "*batch out out"]:
        """The image of a density matrix, or of each in a batch."""
        state = as_numbers(state, "state")
        inputs = self.dims[0]
        if state.shape[-2:] != (inputs, inputs):
            raise InputError(
                f"state must be a density matrix of dimension {inputs}, got shape {state.shape}."
            )
        return apply_choi(self.choi(), state)


class Channel(Operation):
    """The channel ρ ↦ Σ K ρ K†, from Kraus operators of shape (count, out, in).

    >>> flip = Channel([[[0, 1], [1, 0]]])
    >>> flip([[1, 0], [0, 0]]).diagonal()
    array([0., 1.])
    """

    # The Choi matrix. A noise model keeps its rates here instead, so that no change of its
    # leaves can break the symmetry that its type promises.
    parameters: Tensor
    shape: tuple[int, int] = eqx.field(static=True)

    def __init__(self, kraus: Any) -> None:
        operators = as_numbers(kraus, "Kraus operators")
        if operators.ndim == 2:
            operators = operators[None]
        if operators.ndim != 3 or 0 in operators.shape:
            raise InputError(
                "Kraus operators must have shape (count, output dimension, input dimension), "
                f"got {operators.shape}."
            )
        self.shape = _as_dims(operators.shape[:0:-1])
        columns = operators.mT.reshape(len(operators), -1)
        choi = as_numbers(columns.T @ columns.conj(), "Kraus operators")
        self.parameters = _trace_preserving(choi, self.shape, "Σ K†K")

    @staticmethod
    def from_choi(choi: Any, dims: Any = None) -> "Channel":
        """The channel with this Choi matrix: input first, with trace `dims[0]`.

        `dims` is (input, output), or one number for both. By default the two are equal.
        """
        matrix = as_numbers(choi, "Choi matrix")
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
            raise InputError(f"A Choi matrix must be square, got shape {matrix.shape}.")
        dims = _as_dims(math.isqrt(len(matrix)) if dims is None else dims)
        if dims[0] * dims[1] != len(matrix):
            raise InputError(
                f"A Choi matrix of dimensions {dims} has size {dims[0] * dims[1]}, "
                f"got size {len(matrix)}. Pass dims=(input, output)."
            )
        asymmetry = abs(matrix - dagger(matrix)).max()
        matrix = _within_rounding(matrix, asymmetry, "The Choi matrix is not Hermitian")
        matrix = hermitian_part(matrix)
        lowest = namespace(matrix).linalg.eigvalsh(matrix)[0]
        problem = "The channel is not completely positive (CPTP): an eigenvalue is negative"
        matrix = _within_rounding(matrix, -lowest, problem)
        return Channel._unchecked(_trace_preserving(matrix, dims, "Tr_out J"), dims)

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
    if isinstance(value, ChoiMap):
        return Channel.from_choi(value.matrix, value.dims)
    if isinstance(value, Operation):
        return value
    raise InputError(
        f"{name} must be a channel, such as Channel(kraus), got {type(value).__name__}."
    )


def _as_dims(dims: Any) -> tuple[int, int]:
    pair = tuple(dims) if isinstance(dims, tuple | list | np.ndarray) else (dims, dims)
    if len(pair) != 2:
        raise InputError(f"dims must be (input dimension, output dimension), got {dims!r}.")
    inputs, outputs = (as_count(dim, "A channel's dimension", most=MAX_DIMENSION) for dim in pair)
    return inputs, outputs


def _trace_preserving(choi: Tensor, dims: tuple[int, int], marginal: str) -> Tensor:
    violation = abs(trace_output(choi, dims[1]) - np.eye(dims[0])).max()
    problem = f"The channel is not trace preserving (CPTP): {marginal} is not the identity"
    return _within_rounding(choi, violation, problem)


def _within_rounding(choi: Tensor, violation: Tensor, problem: str) -> Tensor:
    size = "" if is_traced(violation) else f", by {violation:.3g}"
    return require(choi, violation <= CPTP_TOLERANCE, f"{problem}{size}.")
