"""Choi matrices in other conventions, and measured matrices that are slightly unphysical."""

import math
import warnings

import jax
import numpy as np

from fapure_jax.conventions import ORDERS
from fapure_jax.quantum import representations
from fapure_jax.quantum.array_like import came_in_single_precision
from fapure_jax.runtime import is_traced, require
from fapure_sdp.arrays import (
    Tensor,
    equal,
    hermitian_part,
    kron,
    namespace,
    spectral,
    trace,
    trace_output,
)
from fapure_sdp.errors import InputError
from fapure_sdp.physics.nearest import FARTHEST, nearest_choi
from fapure_sdp.physics.validity import marginal_violation, unphysical, violations
from fapure_sdp.tolerances import CPTP_TOLERANCE, NEARLY_VALID, ROUNDING, SINGLE_TOLERANCE

_PROJECT = "project=True (--project)"
_ORDER = "Pass order='input-first' or order='output-first' (--choi-order)."


def tolerance_for(given: Tensor) -> Tensor:
    """The violation that rounding explains, in the precision of these numbers."""
    single = came_in_single_precision(given)
    return namespace(single).maximum(single * np.float64(SINGLE_TOLERANCE), CPTP_TOLERANCE)


def physical(
    choi: Tensor,
    dims: tuple[int, int],
    tolerance: Tensor,
    *,
    project: bool = False,
    kraus: bool = False,
) -> Tensor:
    """A Choi matrix with its rounding removed, or an error if it is further from a channel.

    Args:
        kraus: Whether it was built from Kraus operators, and so is positive.
    """
    traced = is_traced(choi)
    if project and traced:
        raise InputError("project takes concrete values, outside jit, vmap and grad.")
    if project:
        choi = project_choi(choi, dims)
    sizes = violations(choi, dims, kraus)
    for problem, size in sizes.items():
        detail = "."
        if not traced and not size <= tolerance:
            detail = f", by {size:.3g}.{advice(choi, dims, max(sizes.values()), kraus)}"
        choi = require(choi, size <= tolerance, problem + detail)
    if not kraus and (traced or max(sizes.values()) > ROUNDING):
        choi = without_negative_part(choi)
    # What the tolerance lets through would add up over the copies. One Newton step removes it.
    excess = trace_output(choi, dims[1]) - np.eye(dims[0])
    if traced or not equal(excess, 0):
        correction = kron(np.eye(dims[0]) - excess / 2, np.eye(dims[1]))
        choi = correction @ choi @ correction
    return hermitian_part(choi)


def refuse_other_forms(matrix: Tensor, choi: Tensor, dims: tuple[int, int]) -> None:
    """Refuse a lone Kraus operator, of Choi matrix `choi`, that is a channel in another form."""
    size = len(matrix)
    if is_traced(matrix) or matrix.shape != (size, size) or size not in (4, 16):
        return
    miss = marginal_violation(choi, dims)
    if miss < SINGLE_TOLERANCE:
        return
    chois = {
        "ptm": representations.choi_of_transfer_matrix(matrix),
        "chi": representations.choi_of_chi(matrix),
        "superop": representations.choi_of_superoperator(matrix),
    }
    side = math.isqrt(size)
    misses = {form: max(violations(one, (side, side)).values()) for form, one in chois.items()}
    form = min(misses, key=lambda form: misses[form])
    if misses[form] < min(miss / 10, NEARLY_VALID):
        raise InputError(
            f"The operator is not trace preserving (CPTP), by {miss:.3g}, but looks like a "
            f"{representations.PROCESS_MATRICES[form]}. read_channel(path, form={form!r}) "
            "reads those, and Channel takes them as Qiskit or QuTiP objects."
        )


def without_negative_part(matrices: Tensor) -> Tensor:
    """Hermitian matrices less what rounding left below zero, which is held constant in grad."""
    matrices = hermitian_part(matrices)
    fixed = jax.lax.stop_gradient(matrices) if is_traced(matrices) else matrices
    return matrices - spectral(fixed, lambda values: values * (values < -ROUNDING))


def in_our_convention(matrix: Tensor, dims: tuple[int, int], order: str, scale: str) -> Tensor:
    """A Choi matrix with this order and trace ("d" or "1"), as input first with trace d_in."""
    if order == "output-first":
        # Not by reshaping: on an explicit mesh, JAX splits or merges one axis at a time.
        swap = np.eye(len(matrix))[np.arange(len(matrix)).reshape(dims[::-1]).T.ravel()]
        matrix = swap @ matrix @ swap.T
    return matrix * dims[0] if scale == "1" else matrix


def likely_trace(matrix: np.ndarray, dims: tuple[int, int]) -> str:
    """Whether the trace is nearer to 1 or to the input dimension."""
    return "1" if trace(matrix) < math.sqrt(dims[0]) else "d"


def only_order(
    matrix: np.ndarray, dims: tuple[int, int], scale: str, project: bool, tolerance: float
) -> str:
    """The order in which the matrix is a channel; an error if both are, and they differ."""
    readings = [in_our_convention(matrix, dims, order, scale) for order in ORDERS]
    misses = [marginal_violation(reading, dims) for reading in readings]
    best, worst = min(misses), max(misses)
    exact = worst <= tolerance
    # Measured marginals are never exact, so an order is ruled out only if it is far off.
    ruled_out = not exact if best <= tolerance else worst > max(10 * best, 0.05)
    agree = abs(readings[0] - readings[1]).max() <= tolerance
    chosen = int(np.argmin(misses))
    if agree or ruled_out or (not project and unphysical(readings[chosen], dims, tolerance)):
        return ORDERS[0 if agree else chosen]
    if exact:
        raise InputError(
            "The Choi matrix is ambiguous: it is trace preserving both with its input first and "
            f"with its output first, and the two channels differ. {_ORDER}"
        )
    raise InputError(
        f"The Choi matrix is ambiguous: it misses trace preservation by {misses[0]:.3g} with its "
        f"input first, and by {misses[1]:.3g} with its output first. {_ORDER}"
    )


def advice(choi: np.ndarray, dims: tuple[int, int], violation: float, kraus: bool) -> str:
    """What may turn a refused Choi matrix into a channel."""
    if not kraus and dims[0] > 1 and abs(trace(choi) - 1) < 0.05:
        return " For a Choi matrix of trace 1, pass trace=1 (--choi-trace 1)."
    if not unphysical(in_our_convention(choi, dims, "output-first", "d"), dims):
        fix = "transposing each operator" if kraus else "order='output-first' (--choi-order)"
        return f" It would be a channel with its input and output exchanged, by {fix}."
    if violation < FARTHEST:
        return f" If this comes from rounding or tomography, {_PROJECT} takes the nearest channel."
    return ""


def project_choi(choi: np.ndarray, dims: tuple[int, int]) -> np.ndarray:
    """The nearest channel. A warning reports its distance."""
    if not unphysical(choi, dims):
        return choi
    nearest, distance = _nearby(choi, dims, "The matrix", "channel")
    warnings.warn(
        f"Projected to the nearest channel, at a distance of {distance:.3g} (Frobenius norm, "
        f"between Choi matrices of trace {dims[0]}).",
        stacklevel=4,
    )
    return nearest


def project_states(matrices: np.ndarray, name: str) -> np.ndarray:
    """The nearest density matrices. A warning reports the largest distance."""
    dims = 1, matrices.shape[-1]
    projected, farthest = matrices.copy(), 0.0
    for index, matrix in enumerate(matrices):
        if unphysical(matrix, dims):
            projected[index], distance = _nearby(matrix, dims, f"{name}[{index}]", "state")
            farthest = max(farthest, distance)
    if farthest:
        warnings.warn(
            f"Projected to the nearest density matrices, at a distance of up to {farthest:.3g} "
            "(Frobenius norm).",
            stacklevel=4,
        )
    return projected


def _nearby(
    matrix: np.ndarray, dims: tuple[int, int], name: str, kind: str
) -> tuple[np.ndarray, float]:
    # No entry of a channel's Choi matrix exceeds 1.
    distance = float(abs(matrix).max()) - 1
    if distance < 10:
        nearest = nearest_choi(matrix, dims)
        distance = float(np.linalg.norm(nearest - matrix))
        if distance <= FARTHEST * np.linalg.norm(nearest):
            return nearest, distance
    raise InputError(
        f"{name} is at a distance of {distance:.3g} from the nearest {kind}, too far to be "
        "projected. Check its convention and its normalisation."
    )
