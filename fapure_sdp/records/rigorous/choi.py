"""One block of a program over Choi matrices: an exact protocol, and a bound by weak duality."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from flint import arb

from fapure_sdp.records.rigorous import balls
from fapure_sdp.records.rigorous.balls import Balls
from fapure_sdp.records.unreduced.matrices import without_last

Transpose: TypeAlias = Callable[[Balls], Balls]


def branch(
    choi: Balls, outputs: int, transpose: Transpose | None = None, failure: Transpose | None = None
) -> Balls:
    """A map that does not raise the trace, near a positive matrix of balls.

    Args:
        transpose: The partial transpose after which it must be positive, if any.
        failure: That after which its operator of failure must be, if any.
    """
    if transpose is not None:
        choi = balls.shifted(choi, balls.deficit(transpose(choi)))
    rest = balls.shifted(-without_last(choi, outputs), arb(1))
    return choi / (1 + balls.deficit(rest, *([failure(rest)] if failure else [])))


def positive_part(matrix: np.ndarray) -> Balls:
    """Balls around a matrix that is exactly positive, and near the positive part of this one."""
    return balls.gram(_factor(matrix))


def _factor(matrix: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh((matrix + matrix.conj().T) / 2)
    return vectors * np.sqrt(values.clip(0))


def scores(choi: Balls, operator: Balls, outputs: int) -> tuple[arb, arb]:
    """The chances of success with the target, and of success, from a performance operator."""
    success, inputs = (without_last(matrix, outputs) for matrix in (choi, operator))
    return balls.pairing(choi, operator), balls.pairing(success, inputs)


def lagrangian(on_recovered: Balls, on_accepted: Balls, outputs: int) -> Balls:
    """Ξ + Q ⊗ 1, where Q is the marginal of a second performance operator."""
    return on_recovered + np.kron(without_last(on_accepted, outputs), np.eye(outputs))


def feasible_dual(operator: np.ndarray, dual: np.ndarray, floor: np.ndarray | None) -> np.ndarray:
    """In floating point, a Y near `dual` with Y ⊗ 1 ⪰ `operator`, and Y ⪰ `floor` if there is one.

    It lowers Y by a level τ, and then adds what covers each negative part N of the slack, by
    N ⪯ d Tr_out N ⊗ 1. The best τ is the eigenvalue at which that costs as much as it saves.
    """
    inputs, dual = len(dual), (dual + dual.conj().T) / 2
    outputs = len(operator) // inputs
    slacks = [np.kron(dual, np.eye(outputs)) - operator, *([] if floor is None else [dual - floor])]
    spectra = [np.linalg.eigh(slack) for slack in slacks]
    values = np.concatenate([each for each, _ in spectra])
    costs = np.where(np.arange(len(values)) < len(operator), outputs, 1)[np.argsort(values)]
    level = np.sort(values)[np.searchsorted(np.cumsum(costs), inputs)]
    dual = dual - level * np.eye(inputs)
    for values, vectors in spectra:
        levels = len(values) // inputs
        negative = (vectors * (level - values).clip(0)) @ vectors.conj().T
        dual = dual + levels * without_last(negative, levels)
    return dual


def most_scored(operator: Balls, dual: np.ndarray, floor: Balls | None) -> arb:
    """Tr Y, for a Y near `dual` that is proven to have Y ⊗ 1 ⪰ `operator` and Y ⪰ `floor`.

    With no floor it bounds Tr[J · operator] over all channels, and with the floor 0 over all maps
    that do not raise the trace.
    """
    rounded = None if floor is None else balls.floats(floor)
    marginal = balls.hermitian(feasible_dual(balls.floats(operator), dual, rounded))
    slacks = [np.kron(marginal, np.eye(len(operator) // len(dual))) - operator]
    slacks += [] if floor is None else [marginal - floor]
    return balls.trace(marginal) + len(dual) * balls.deficit(*slacks)
