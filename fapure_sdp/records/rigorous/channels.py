"""Exact channels from stored numbers: a saved noise model, or a matrix that is nearly a channel."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from flint import acb, acb_mat, arb

from fapure_sdp.physics.channels import KINDS, gell_mann, relaxation_choi, unitary_choi
from fapure_sdp.records.fields import Record
from fapure_sdp.records.rigorous import balls
from fapure_sdp.records.rigorous.balls import Balls
from fapure_sdp.records.rigorous.enclosure import Unproven
from fapure_sdp.records.unreduced.matrices import without_last


class Exact(NamedTuple):
    """Balls around the Choi matrix of a true channel.

    Attributes:
        drift: The most by which a probability changes if one use of it is replaced by any channel
            that is as near to the stored numbers.
    """

    choi: Balls
    drift: arb


def repaired(choi: Balls, outputs: int, transpose: Callable[[Balls], Balls] | None = None) -> Exact:
    """A channel near a matrix, which is positive after the partial `transpose` too, if given.

    The marginal is set to the identity, and just enough of the constant channel is mixed in.
    """
    matrix = balls.hermitian(balls.floats(choi))
    missing = balls.shifted(-without_last(matrix, outputs), arb(1))
    matrix = matrix + np.kron(missing / outputs, np.eye(outputs))
    lack = balls.deficit(matrix, *([transpose(matrix)] if transpose else []))
    matrix = balls.shifted(matrix, lack) / (1 + outputs * lack)
    # The trace norm of a Choi matrix bounds the diamond norm of its map.
    return Exact(matrix, 2 * balls.trace_distance(matrix, choi))


def saved_channel(saved: Record | None) -> Exact | None:
    """The channel of a record, from the exact values of its parameters."""
    if saved is None:
        return None
    kind, (inputs, outputs) = saved["kind"], saved["dims"]
    if kind not in _MODELS:
        raise Unproven(f"a channel of the kind {kind!r} has no exact form")
    choi, is_channel = _MODELS[kind](balls.exact(saved["parameters"]), inputs)
    return Exact(choi, arb(0)) if is_channel else repaired(choi, outputs)


def _are_chances(*values: acb) -> bool:
    return all(value.imag == 0 and 0 <= value.real <= 1 for value in values)


def _root(value: acb) -> acb:
    """The square root of a stored chance. As in the solver, a negative one counts as 0."""
    return acb(value.real.sqrt() if value.real > 0 else 0)


def _mixture(kind: str) -> Callable[[Balls, int], tuple[Balls, bool]]:
    """A model whose formula has no irrational constant, and mixes channels with these chances."""

    def model(chances: Balls, dim: int) -> tuple[Balls, bool]:
        choi = KINDS[kind].choi(chances[()], dim)
        return choi, _are_chances(*chances.flat, chances.sum())

    return model


def _damping(parameters: Balls, dim: int) -> tuple[Balls, bool]:
    survival = parameters.item()
    return relaxation_choi(1 - survival, acb(0), _root(survival)), _are_chances(survival)


def _relaxation(rates: Balls, dim: int) -> tuple[Balls, bool]:
    decay, excitation, coherence = rates
    spare = (1 - decay) * (1 - excitation) - coherence**2
    return relaxation_choi(*rates), _are_chances(*rates, spare)


def _photon_loss(parameters: Balls, dim: int) -> tuple[Balls, bool]:
    survival, kraus = parameters.item(), balls.exact(np.zeros((dim, dim, dim)))
    for before in range(dim):
        for lost in range(before + 1):
            amplitude = _root(survival) ** (before - lost) * _root(1 - survival) ** lost
            kraus[before, before - lost, lost] = amplitude * arb(math.comb(before, lost)).sqrt()
    kraus = kraus.reshape(dim * dim, dim)
    return balls.product(kraus, kraus.T), _are_chances(survival)


def _rotation(parameters: Balls, dim: int) -> tuple[Balls, bool]:
    sine, cosine = (parameters.item() / 2).sin_cos()
    return unitary_choi(np.array([[cosine, -sine], [sine, cosine]])), _are_real(parameters)


def _are_real(parameters: Balls) -> bool:
    return all(value.imag == 0 for value in parameters.flat)


def _exponential(angles: Balls, dim: int) -> tuple[Balls, bool]:
    generator = balls.exact(np.zeros((dim, dim)))
    for angle, matrix in zip(angles, gell_mann(dim), strict=True):
        # Each is a matrix of whole numbers, scaled so that its square has the trace 2.
        whole = (matrix / abs(matrix[matrix != 0]).min()).round()
        scale = (2 / arb(float((abs(whole) ** 2).sum()))).sqrt()
        generator = generator + balls.exact(whole) * (angle * scale)
    unitary = (acb_mat(generator.tolist()) * acb(0, -0.5)).exp()
    return unitary_choi(np.array(unitary.tolist(), object)), _are_real(angles)


def _factor(parts: Balls, dim: int) -> tuple[Balls, bool]:
    """A `ChoiChannel`, whose factor F is normalised by the inverse root of T = F F†.

    For any X ≻ 0, the distance of √T from X is at most ‖T − X²‖ over X's least eigenvalue.
    """
    rows = (parts[0] + parts[1] * acb(0, 1)).reshape(dim, -1)
    marginal = balls.product(rows, rows.conj().T)
    values, vectors = np.linalg.eigh(balls.floats(marginal))
    root = balls.hermitian((vectors * np.sqrt(values.clip(0))) @ vectors.conj().T)
    lowest = balls.least_eigenvalue(root)
    if not lowest > 1e-6 * balls.norm(root):
        raise Unproven("the factor of its channel is nearly singular")
    error = balls.widened(arb(0), balls.norm(marginal - balls.product(root, root)) / lowest)
    solved = acb_mat((root + acb(error, error)).tolist()).solve(acb_mat(rows.tolist()))
    factor = np.array(solved.entries(), object).reshape(dim * dim, -1)
    # Balls this wide would grow with the copies, so a narrow channel stands in, with its drift.
    return balls.product(factor, factor.conj().T), False


# From the parameters and the input dimension: the Choi matrix, and whether it is known to be CPTP.
_MODELS: dict[str, Callable[[Balls, int], tuple[Balls, bool]]] = {
    "choi": lambda matrix, _: (matrix, False),
    "amplitude-damping": _damping,
    **{kind: _mixture(kind) for kind in ("depolarizing", "bit-flip", "phase-flip", "pauli")},
    "relaxation": _relaxation,
    "photon-loss": _photon_loss,
    "ry": _rotation,
    "unitary": _exponential,
    "channel": _factor,
}
