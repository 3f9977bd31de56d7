"""Ensembles of pure states."""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Float, Inexact

from fapure_jax.quantum import tomography
from fapure_jax.quantum.array_like import as_tensor
from fapure_jax.quantum.foreign import is_foreign
from fapure_jax.runtime import as_numbers, is_traced, require
from fapure_sdp.arguments import as_count
from fapure_sdp.arrays import Tensor, dagger, hermitian_part, namespace, projector, root, trace
from fapure_sdp.errors import InputError
from fapure_sdp.limits import MAX_DIMENSION, MAX_STATES
from fapure_sdp.physics.nearest import FARTHEST
from fapure_sdp.tolerances import ROUNDING, TYPED_NORM, TYPED_TRACE


def x_states(xs: Any) -> Float[Tensor, "states 2"]:
    """The kets √x |0⟩ + √(1 − x) |1⟩, one for each x in [0, 1].

    Returns:
        The kets as rows, shape (states, 2).

    Examples:
        >>> import fapure_jax as fp
        >>> fp.x_states([0.36, 1.0])
        array([[0.6, 0.8],
               [1. , 0. ]])
    """
    xs = as_numbers(xs, "xs")
    if xs.ndim > 1 or xs.size == 0 or xs.dtype.kind == "c":
        raise InputError(f"xs must be a non-empty list of real numbers, got shape {xs.shape}.")
    xs = require(xs, (xs >= 0) & (xs <= 1), "Each x of x_states must lie in [0, 1].").reshape(-1)
    return root(namespace(xs).stack([xs, 1 - xs], axis=1))


def bb84() -> Float[np.ndarray, "4 2"]:
    """The kets |0⟩, |1⟩, |+⟩ and |−⟩.

    Returns:
        The kets as rows, shape (4, 2).

    Examples:
        >>> import fapure_jax as fp
        >>> fp.bb84()[2].round(4)
        array([0.7071, 0.7071])
    """
    half = np.sqrt(0.5)
    return np.array([[1, 0], [0, 1], [half, half], [half, -half]])


def as_kets(
    states: Any, name: str = "states", most: int = MAX_DIMENSION
) -> Inexact[Tensor, "states d"]:
    """`states` as normalised kets. A ket far from normalised gets a warning.

    Kets may be columns, and a pure density matrix stands for its ket.
    """
    kets = as_tensor(_each_foreign(states, name, pure_ket), name)
    if kets.ndim == 1 or (kets.ndim == 2 and kets.shape[1] == 1):
        kets = kets.reshape(1, -1)
    elif kets.ndim == 3 and 1 in kets.shape[1:] and kets.size:
        kets = kets.reshape(len(kets), -1)
    elif not is_traced(kets) and state_error(kets) <= TYPED_TRACE:
        # The rows of a density matrix are never all normalised, so they are not meant as kets.
        if kets.ndim == 3:
            kets = np.array([pure_ket(matrix, f"{name}[{k}]") for k, matrix in enumerate(kets)])
        elif isinstance(states, list | tuple) and np.count_nonzero(kets) == 1:
            pass  # A list of one ket and some zeros is more likely unfinished than a projector.
        elif np.linalg.eigvalsh(kets)[-1] >= 1 - TYPED_TRACE:
            kets = pure_ket(kets, name)[None]
    if kets.ndim != 2 or kets.size == 0:
        raise InputError(f"{name} must be kets of shape (states, dimension), got {kets.shape}.")
    as_count(len(kets), f"The number of {name}", most=MAX_STATES)
    as_count(kets.shape[1], f"The dimension of {name}", least=2, most=most)
    squares = namespace(kets).real(kets.conj() * kets).sum(axis=1)
    if is_traced(kets):
        squares = require(squares, squares > 0, f"{name} holds a zero ket.")
    else:
        _inspect_norms(np.sqrt(squares), name)
    return kets / namespace(kets).sqrt(squares)[:, None]


def pure_ket(state: np.ndarray, name: str) -> np.ndarray:
    """A ket as it is, or the ket of a pure density matrix."""
    if state.ndim != 2:
        return state
    if not state_error(state) <= TYPED_TRACE:
        as_density_matrices(state, name)  # raises, with the cause
    values, vectors = np.linalg.eigh(hermitian_part(state) / trace(state))
    if values[-1] < 1 - TYPED_TRACE:
        raise InputError(f"{name} must be pure, but has largest eigenvalue {values[-1]:.4g}.")
    return vectors[:, -1]


def state_error(matrices: np.ndarray) -> float:
    """How far a matrix, or the worst of several, is from being a density matrix."""
    square = matrices.ndim in (2, 3) and matrices.shape[-2] == matrices.shape[-1]
    if not square or not matrices.size or not 2 <= matrices.shape[-1] <= MAX_DIMENSION:
        return math.inf
    lowest = np.linalg.eigvalsh(hermitian_part(matrices)).min()
    return max(abs(matrices - dagger(matrices)).max(), abs(trace(matrices) - 1).max(), -lowest)


def _density_matrix(state: np.ndarray, name: str) -> np.ndarray:
    return projector(state) if state.ndim == 1 else state


def _each_foreign(states: Any, name: str, convert: Callable[[np.ndarray, str], np.ndarray]) -> Any:
    """Qiskit and QuTiP states as a list of arrays; anything else as it is."""
    if not is_foreign(states):
        return states
    items = states if isinstance(states, list | tuple) else [states]
    return [convert(as_tensor(item, name), f"{name}[{k}]") for k, item in enumerate(items)]


def _inspect_norms(norms: np.ndarray, name: str) -> None:
    if norms.min() == 0:
        raise InputError(f"{name}[{norms.argmin()}] is a zero ket, which cannot be normalised.")
    if norms.max() == np.inf:
        raise InputError(f"{name}[{norms.argmax()}] is too large to be normalised.")
    worst = abs(norms - 1).argmax()
    if abs(norms[worst] - 1) > TYPED_NORM:
        message = f"{name}[{worst}] has norm {norms[worst]:.4g}; the kets were normalised."
        warnings.warn(message, stacklevel=4)


def as_weights(weights: Any, count: int, of: str = "state") -> Float[Tensor, " states"]:
    """`weights` as probabilities of `count` states: scaled to sum to 1, and equal by default."""
    if weights is None:
        return np.full(count, 1 / count)
    weights = as_numbers(weights, "weights")
    if weights.shape != (count,) or weights.dtype.kind == "c":
        raise InputError(
            f"weights must be {count} real numbers, one for each {of}, got shape {weights.shape}."
        )
    weights = require(weights, weights >= 0, "weights must not be negative.")
    weights = require(weights, weights.max() > 0, "weights must not all be zero.")
    weights = weights / weights.max()
    return weights / weights.sum()


def as_density_matrices(
    states: Any,
    name: str,
    *,
    project: bool = False,
    tolerance: float | None = None,
    most: int = MAX_DIMENSION,
) -> Inexact[Tensor, "states d d"]:
    """`states` as density matrices: Hermitian, positive and of trace 1.

    Args:
        project: Take the nearest states to slightly unphysical ones, and warn of the distance.
        tolerance: The violation that is rounding; by default, as their precision suggests.
        most: The largest dimension that is allowed.
    """
    matrices = as_tensor(_each_foreign(states, name, _density_matrix), name)
    if matrices.ndim == 2:
        matrices = matrices[None]
    if matrices.ndim != 3 or matrices.shape[1] != matrices.shape[2] or matrices.size == 0:
        raise InputError(f"{name} must have shape (states, d, d), got {matrices.shape}.")
    as_count(len(matrices), f"The number of {name}", most=MAX_STATES)
    as_count(matrices.shape[1], f"The dimension of {name}", least=2, most=most)
    traced = is_traced(matrices)
    if project and traced:
        raise InputError("project takes concrete values, outside jit, vmap and grad.")
    if project:
        matrices = tomography.project_states(matrices, name)
    rounding = tolerance or tomography.tolerance_for(matrices)
    lowest = namespace(matrices).linalg.eigvalsh(hermitian_part(matrices))[:, 0]
    for problem, violations, allowed in (
        ("is not Hermitian", abs(matrices - dagger(matrices)).max(axis=(1, 2)), rounding),
        ("does not have trace 1", abs(trace(matrices) - 1), TYPED_TRACE),
        ("has a negative eigenvalue", -lowest, rounding),
    ):
        message = f"One of {name} {problem}."
        if not traced and violations.max() > allowed:
            message = f"{name}[{violations.argmax()}] {problem}, by {violations.max():.3g}."
            if state_error(matrices) < FARTHEST:
                message += " If this comes from tomography, project=True (--project) repairs it."
        matrices = require(matrices, violations <= allowed, message)
    if traced or lowest.min() < -ROUNDING:
        matrices = tomography.without_negative_part(matrices)
    return hermitian_part(matrices) / trace(matrices)[:, None, None]
