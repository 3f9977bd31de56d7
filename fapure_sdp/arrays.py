"""Matrix helpers that work alike on NumPy and JAX arrays, and over any leading batch axes."""

import functools
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from fapure_sdp.tolerances import ROUNDING

# A NumPy or a JAX array. This package cannot name the second, as it never imports JAX.
Tensor: TypeAlias = Any

# 1, X, Y and Z.
PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
XYZ = PAULIS[1:]


def namespace(*arrays: Tensor) -> Any:
    """`jax.numpy` if any argument is a JAX array or tracer, and NumPy otherwise."""
    for array in arrays:
        if type(array) is np.ndarray:
            continue
        if hasattr(array, "__array_namespace__") and array.__array_namespace__() is not np:
            return array.__array_namespace__()
    return np


def equal(left: np.ndarray | float, right: np.ndarray | float) -> bool:
    """Whether two NumPy arrays with entries of order 1 differ by rounding alone."""
    return bool(np.max(abs(left - right)) <= ROUNDING)


def root(value: Tensor) -> Tensor:
    """The square root. It has no finite slope at 0, where its slope is left out, not made NaN."""
    xp = namespace(value)
    return xp.where(value > 0, xp.sqrt(xp.where(value > 0, value, 1.0)), 0.0)


def dagger(matrix: Tensor) -> Tensor:
    """The conjugate transpose."""
    return matrix.conj().mT


def hermitian_part(matrix: Tensor) -> Tensor:
    """(M + M†) / 2."""
    return (matrix + dagger(matrix)) / 2


def inner(left: Tensor, right: Tensor) -> Tensor:
    """Re Tr[L† R]."""
    return (left.conj() * right).real.sum(axis=(-2, -1))


def trace(matrix: Tensor) -> Tensor:
    """Re Tr M."""
    return matrix.diagonal(axis1=-2, axis2=-1).real.sum(axis=-1)


def kron(left: Tensor, right: Tensor) -> Tensor:
    """The Kronecker product over the last two axes."""
    product = left[..., :, None, :, None] * right[..., None, :, None, :]
    rows, columns = left.shape[-2] * right.shape[-2], left.shape[-1] * right.shape[-1]
    # On a mesh with explicit axes, JAX merges only one group of axes at a time.
    return product.reshape(*product.shape[:-2], columns).reshape(*product.shape[:-4], rows, columns)


def ket_power(kets: Tensor, copies: int) -> Tensor:
    """ψ^⊗n for each ket along the last axis."""
    return functools.reduce(kron, [kets[..., None]] * copies)[..., 0]


def projector(kets: Tensor) -> Tensor:
    """|ψ⟩⟨ψ| for each ket along the last axis."""
    return kets[..., :, None] * kets.conj()[..., None, :]


def trace_output(choi: Tensor, outputs: int) -> Tensor:
    """The partial trace over the last system, whose dimension is `outputs`."""
    return sum(choi[..., k::outputs, k::outputs] for k in range(outputs))


def spectral(matrix: Tensor, function: Any) -> Tensor:
    """A function of a Hermitian matrix. Its derivative is NaN at repeated eigenvalues."""
    values, vectors = namespace(matrix).linalg.eigh(matrix)
    return (vectors * function(values)[..., None, :]) @ dagger(vectors)


def apply_choi(choi: Tensor, states: Tensor) -> Tensor:
    """The image of density matrices under the map with this Choi matrix (input first)."""
    inputs = states.shape[-1]
    outputs = choi.shape[-1] // inputs
    tensor = choi.reshape(inputs, outputs, inputs, outputs)
    return namespace(choi, states).einsum("...ij,iajb->...ab", states, tensor)


def compose_choi(first: Tensor, second: Tensor, middle: int) -> Tensor:
    """The Choi matrix of `second` after `first`, which meet in a system of dimension `middle`."""
    inputs, outputs = first.shape[-1] // middle, second.shape[-1] // middle
    joined = namespace(first, second).einsum(
        "imjn,manb->iajb",
        first.reshape(inputs, middle, inputs, middle),
        second.reshape(middle, outputs, middle, outputs),
    )
    return joined.reshape(inputs * outputs, inputs * outputs)


def permuted(matrices: Tensor, dims: Sequence[int], order: Sequence[int]) -> Tensor:
    """Operators on systems of dimensions `dims`, with the systems put in this order."""
    levels = np.arange(matrices.shape[-1]).reshape(dims).transpose(order).ravel()
    return matrices[..., levels[:, None], levels]


def parallel_chois(chois: Sequence[Tensor], inputs: Sequence[int]) -> Tensor:
    """The Choi matrix of channels side by side, given the input dimension of each."""
    dims = [n for c, dim in zip(chois, inputs, strict=True) for n in (dim, c.shape[-1] // dim)]
    order = [*range(0, len(dims), 2), *range(1, len(dims), 2)]
    return permuted(functools.reduce(kron, chois), dims, order)
