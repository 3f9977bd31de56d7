"""A local protocol as the arrays of a certificate. Reading them checks that it is one."""

import numpy as np

from fapure_sdp.arrays import Tensor, dagger
from fapure_sdp.circuits.stored import require, stored_array
from fapure_sdp.families.interface import Points
from fapure_sdp.families.local.instruments import (
    CX,
    BilocalClifford,
    Exchanges,
    H,
    Instruments,
    Isometries,
    S,
)
from fapure_sdp.families.local.protocol import Attempt, LocalProtocol, Round, placed
from fapure_sdp.tolerances import NORMALISATION

# The most pairs in one round: under Clifford circuits, and under any instruments.
CLIFFORD_PAIRS, GENERAL_PAIRS = 8, 4
MOST_PLANS = 16
_MOST_GATES, _MOST_MOVES = 1000, 8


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
        arrays |= _arrays_of(instruments) | ({"places": attempt.places} if attempt.places else {})
        points |= {f"{number}.{name}": np.asarray(array) for name, array in arrays.items()}
    return points


def _arrays_of(instruments: Instruments) -> dict[str, Tensor]:
    if isinstance(instruments, Isometries):
        return dict(zip(("alice", "bob"), instruments.kraus, strict=True))
    if isinstance(instruments, Exchanges):
        moves = {f"move{index}": move for index, move in enumerate(instruments.moves)}
        return {"sides": instruments.sides} | moves
    assert isinstance(instruments, BilocalClifford)
    gates = [(code, qubits[0], qubits[-1]) for code, qubits in instruments.gates]
    return {"frames": instruments.frames, "gates": np.array(gates, int).reshape(-1, 3)}


def from_points(points: Points, copies: int, outputs: int = 1) -> LocalProtocol:
    """The inverse of `as_points`."""
    rows, weights = (
        stored_array(points, "plans", "i", None, None),
        stored_array(points, "weights", "f", None),
    )
    is_random = len(weights) == len(rows) <= MOST_PLANS and (weights > 0).all()
    require(is_random and abs(weights.sum() - 1) <= NORMALISATION, "weights are not probabilities")
    require(rows.shape[1] <= copies, f"protocol takes more than {copies} pairs")
    attempts = {k: _attempt(points, f"{k}.", outputs) for k in np.unique(rows[rows >= 0])}
    plans = tuple(tuple(attempts[number] for number in row[row >= 0]) for row in rows)
    for plan in plans:
        pairs = sum(attempt.pairs for attempt in plan)
        require(0 < pairs <= copies, f"protocol does not take from 1 to {copies} pairs")
        taken = {place for _, places in placed(plan) for place in places if 0 <= place < copies}
        require(len(taken) == pairs, "protocol takes a pair twice, or one that is not there")
    return LocalProtocol(copies, plans, tuple(weights.tolist()))


def most_pairs(outputs: int) -> int:
    """The most pairs of a Clifford round with this many outputs."""
    return min(CLIFFORD_PAIRS, 11 - outputs)


def _attempt(points: Points, prefix: str, outputs: int) -> Attempt:
    pairs, depth, twirled = stored_array(points, prefix + "sizes", "i", 3).tolist()
    require(outputs <= pairs <= most_pairs(outputs) and 0 < depth <= 10, "round is too large")
    if prefix + "gates" in points:
        instruments = _clifford(points, prefix, pairs, bool(twirled), outputs)
    else:
        require(pairs <= GENERAL_PAIRS and not twirled and outputs == 1, "round is too large")
        read = _exchanges if prefix + "sides" in points else _isometries
        instruments = read(points, prefix, pairs)
    outcomes = stored_array(points, prefix + "outcomes", "i", None, 2)
    is_sorted = np.array_equal(outcomes, np.unique(outcomes, axis=0))
    is_possible = ((outcomes >= 0) & (outcomes < instruments.shape)).all()
    require(len(outcomes) and is_sorted and is_possible, "outcomes are not distinct, or unknown")
    resets = stored_array(points, prefix + "resets", "b", len(outcomes))
    corrections = stored_array(
        points, prefix + "corrections", "fc", len(outcomes), 2 * outputs, 2, 2
    )
    _require_isometries(corrections, "corrections are not unitary")
    is_constant = not resets.any() and (corrections == corrections[0]).all()
    require(depth == 1 or is_constant, "nested round corrects by its outcomes")
    is_plain = isinstance(instruments, BilocalClifford) and outputs == 1
    require(depth == 1 or is_plain, "nested round is not a Clifford circuit with one output")
    places = None
    if prefix + "places" in points:
        places = tuple(stored_array(points, prefix + "places", "i", pairs**depth).tolist())
    return Attempt(Round(instruments, outcomes, resets, corrections), depth, places)


def _isometries(points: Points, prefix: str, pairs: int) -> Isometries:
    alice, bob = (
        stored_array(points, prefix + n, "fc", None, 2, 2**pairs) for n in ("alice", "bob")
    )
    for kraus in (alice, bob):
        require(len(kraus) in (2 ** (pairs - 1), 2**pairs), "outcomes do not fill qubits")
        _require_isometries(kraus.reshape(-1, 2**pairs), "instruments do not preserve the trace")
    return Isometries((alice, bob))


def _exchanges(points: Points, prefix: str, pairs: int) -> Exchanges:
    sides = tuple(stored_array(points, prefix + "sides", "i", None).tolist())
    require(len(sides) <= _MOST_MOVES and set(sides) == {0, 1}, "moves are not the two parties'")
    moves, histories, dim = [], 1, 2**pairs
    for index, side in enumerate(sides):
        shape = (2, dim) if side in sides[index + 1 :] else (dim // 2, 2)
        moves.append(
            move := stored_array(points, f"{prefix}move{index}", "fc", histories, *shape, dim)
        )
        _require_isometries(move.reshape(histories, -1, dim), "moves do not preserve the trace")
        histories *= shape[0]
    return Exchanges(sides, tuple(moves))


def _clifford(points: Points, prefix: str, pairs: int, twirled: bool, outputs: int) -> Instruments:
    is_shared = twirled or np.ndim(points.get(prefix + "frames", 0)) != 4
    frames = stored_array(
        points, prefix + "frames", "fc", *((2, 2, 2) if is_shared else (2, pairs, 2, 2))
    )
    _require_isometries(frames, "frames are not unitary")
    rows = stored_array(points, prefix + "gates", "i", None, 3)
    codes, qubits = rows[:, 0], rows[:, 1:]
    is_valid = np.isin(codes, (H, S, CX)) & ((codes == CX) == (qubits[:, 0] != qubits[:, 1]))
    is_valid &= ((qubits >= 0) & (qubits < pairs)).all(axis=1)
    require(len(rows) <= _MOST_GATES and is_valid.all(), "gates are not a Clifford circuit")
    gates = tuple((code, tuple(dict.fromkeys(where))) for code, *where in rows.tolist())
    return BilocalClifford(pairs, frames, gates, twirled, outputs)


def _require_isometries(matrices: np.ndarray, fault: str) -> None:
    error = abs(dagger(matrices) @ matrices - np.eye(matrices.shape[-1])).max()
    require(error <= 4 * NORMALISATION, fault)
