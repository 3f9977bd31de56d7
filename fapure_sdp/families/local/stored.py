"""A local protocol as the arrays of a certificate. Reading them checks that it is one."""

from typing import Any

import numpy as np

from fapure_sdp.arrays import dagger
from fapure_sdp.errors import InputError
from fapure_sdp.families.interface import Points
from fapure_sdp.families.local.instruments import (
    CX,
    BilocalClifford,
    H,
    Instruments,
    Isometries,
    S,
)
from fapure_sdp.families.local.protocol import Attempt, LocalProtocol, Round
from fapure_sdp.tolerances import NORMALISATION

# The most pairs in one round: under Clifford circuits, and under any instruments.
CLIFFORD_PAIRS, GENERAL_PAIRS = 8, 4
_MOST_GATES = 1000


def as_points(protocol: LocalProtocol) -> dict[str, np.ndarray]:
    """Each attempt's arrays go under its number, and "plans" lists those numbers, padded by −1."""
    attempts = list(dict.fromkeys(sum(protocol.plans, ())))
    plans = np.full((len(protocol.plans), max(map(len, protocol.plans))), -1)
    for row, plan in zip(plans, protocol.plans, strict=True):
        row[: len(plan)] = [attempts.index(attempt) for attempt in plan]
    points = {"plans": plans, "weights": np.array(protocol.weights, float)}
    for number, attempt in enumerate(attempts):
        step, instruments = attempt.round, attempt.round.instruments
        arrays = {name: getattr(step, name) for name in ("outcomes", "resets", "corrections")}
        arrays["sizes"] = [instruments.pairs, attempt.depth, int(instruments.twirled)]
        if isinstance(instruments, Isometries):
            arrays["alice"], arrays["bob"] = instruments.kraus
        else:
            gates = [(code, qubits[0], qubits[-1]) for code, qubits in instruments.gates]
            arrays |= {"frames": instruments.frames, "gates": np.array(gates, int).reshape(-1, 3)}
        points |= {f"{number}.{name}": np.asarray(array) for name, array in arrays.items()}
    return points


def from_points(points: Points, copies: int) -> LocalProtocol:
    """The inverse of `as_points`."""
    rows, weights = _array(points, "plans", "i", None, None), _array(points, "weights", "f", None)
    is_random = len(weights) == len(rows) <= 2 and (weights > 0).all()
    _require(is_random and abs(weights.sum() - 1) <= NORMALISATION, "weights are not probabilities")
    _require(rows.shape[1] <= copies, f"protocol takes more than {copies} pairs")
    attempts = {number: _attempt(points, f"{number}.") for number in np.unique(rows[rows >= 0])}
    plans = tuple(tuple(attempts[number] for number in row[row >= 0]) for row in rows)
    for plan in plans:
        pairs = sum(attempt.pairs for attempt in plan)
        _require(0 < pairs <= copies, f"protocol does not take from 1 to {copies} pairs")
    return LocalProtocol(copies, plans, tuple(weights.tolist()))


def _attempt(points: Points, prefix: str) -> Attempt:
    pairs, depth, twirled = _array(points, prefix + "sizes", "i", 3).tolist()
    _require(0 < pairs <= CLIFFORD_PAIRS and 0 < depth <= 10, "round is too large")
    instruments = _instruments(points, prefix, pairs, bool(twirled))
    outcomes = _array(points, prefix + "outcomes", "i", None, 2)
    counts = [len(side) for side in instruments.kraus]
    is_sorted = np.array_equal(outcomes, np.unique(outcomes, axis=0))
    is_possible = ((outcomes >= 0) & (outcomes < counts)).all()
    _require(len(outcomes) and is_sorted and is_possible, "outcomes are not distinct, or unknown")
    resets = _array(points, prefix + "resets", "b", len(outcomes))
    corrections = _array(points, prefix + "corrections", "fc", len(outcomes), 2, 2, 2)
    _require_isometries(corrections, "corrections are not unitary")
    is_constant = not resets.any() and (corrections == corrections[0]).all()
    _require(depth == 1 or is_constant, "nested round corrects by its outcomes")
    return Attempt(Round(instruments, outcomes, resets, corrections), depth)


def _instruments(points: Points, prefix: str, pairs: int, twirled: bool) -> Instruments:
    if prefix + "gates" not in points:
        _require(pairs <= GENERAL_PAIRS and not twirled, "round is too large")
        alice, bob = (_array(points, prefix + n, "fc", None, 2, 2**pairs) for n in ("alice", "bob"))
        for kraus in (alice, bob):
            _require(len(kraus) in (2 ** (pairs - 1), 2**pairs), "outcomes do not fill qubits")
            _require_isometries(
                kraus.reshape(-1, 2**pairs), "instruments do not preserve the trace"
            )
        return Isometries((alice, bob))
    frames = _array(points, prefix + "frames", "fc", 2, 2, 2)
    _require_isometries(frames, "frames are not unitary")
    rows = _array(points, prefix + "gates", "i", None, 3)
    codes, qubits = rows[:, 0], rows[:, 1:]
    is_valid = np.isin(codes, (H, S, CX)) & ((codes == CX) == (qubits[:, 0] != qubits[:, 1]))
    is_valid &= ((qubits >= 0) & (qubits < pairs)).all(axis=1)
    _require(len(rows) <= _MOST_GATES and is_valid.all(), "gates are not a Clifford circuit")
    gates = tuple((code, tuple(dict.fromkeys(where))) for code, *where in rows.tolist())
    return BilocalClifford(pairs, frames, gates, twirled)


def _array(points: Points, name: str, kinds: str, *shape: int | None) -> np.ndarray:
    array = np.asarray(points.get(name))
    fits = array.dtype.kind in kinds and array.ndim == len(shape)
    fits = fits and all(n in (None, m) for n, m in zip(shape, array.shape, strict=True))
    _require(fits, f"array {name!r} is missing or malformed")
    return array


def _require_isometries(matrices: np.ndarray, fault: str) -> None:
    error = abs(dagger(matrices) @ matrices - np.eye(matrices.shape[-1])).max()
    _require(error <= 4 * NORMALISATION, fault)


def _require(holds: Any, fault: str) -> None:
    if not holds:
        raise InputError(f"The certificate's {fault}.")
