"""Turn the moves of a row of slots into gates.

A register's *frame* says which physical axis stands for each of its Pauli axes. A gate needs one
axis to be the control's Z and one to be the target's X, which leaves some freedom. That is used to
change frames as seldom as possible, since each change is a run of one-qubit gates.
"""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fapure_jax.search.hardware.slots import (
    PERMUTATIONS,
    Exchange,
    Gate,
    Measure,
    Move,
    Refill,
    Relabel,
)
from fapure_sdp.circuits import building
from fapure_sdp.circuits.hardware import transfer_matrix
from fapure_sdp.circuits.steps import Check, Circuit, Cnot, Load, Step, Turn

_X, _Z = 1, 3
_TRIES = 24

Frame = tuple[int, ...]


@functools.cache
def _unitaries() -> dict[Frame, np.ndarray]:
    """A Clifford gate that permutes the axes in each way, up to their signs."""
    gates, found = (building.HADAMARD, np.diag([1, 1j])), {}
    for length in range(4):
        for word in itertools.product(gates, repeat=length):
            unitary = functools.reduce(np.matmul, word, np.eye(2))
            found.setdefault(tuple(abs(transfer_matrix(unitary)).argmax(axis=0).tolist()), unitary)
    return found


@dataclass
class _Pair:
    """A copy, and the frames that it can be in at no cost."""

    copy: int
    frames: list[Frame]
    is_used: bool = False


def realised(
    moves: Sequence[Move],
    takes: Sequence[int],
    bases: Sequence[np.ndarray],
    diagonals: Sequence[tuple[float, ...]],
    stores_in_frame: bool,
) -> tuple[Circuit, dict[int, int]]:
    """The circuit of some moves, with copy k in register k, and the place where each was put.

    Args:
        takes: The copies that the moves load.
        bases: For each copy, Alice's and Bob's unitaries after which it has its `diagonals`.
        stores_in_frame: Whether pairs wait in the frame that the moves assume, which may take
            gates. If not, they wait as the last gate left them.
    """
    rng = np.random.default_rng(0)
    tries = [_written(moves, takes, diagonals, stores_in_frame, rng) for _ in range(_TRIES)]
    steps, output, places = min(tries, key=lambda each: len(each[0]))
    written = list[Step]()
    for step in steps:
        written.append(step)
        if isinstance(step, Load):
            written += [Turn(side, step.register, bases[step.register][side]) for side in (0, 1)]
    return building.as_circuit(written, output), places


def _written(
    moves: Sequence[Move],
    takes: Sequence[int],
    diagonals: Sequence[tuple[float, ...]],
    stores_in_frame: bool,
    rng: np.random.Generator,
) -> tuple[list[Step], int, dict[int, int]]:
    steps, held, places, coming = list[Step](), dict[int, _Pair](), {}, iter(takes)

    def change(pair: _Pair, wanted: Sequence[Frame]) -> None:
        free = [frame for frame in pair.frames if frame in wanted]
        frame = (free or wanted)[int(rng.integers(len(free or wanted)))]
        if not free:
            images = tuple(np.array(frame)[np.argsort(pair.frames[0])].tolist())
            steps.extend(building.bilateral_turn(pair.copy, _unitaries()[images]))
        pair.frames = [frame]

    def align(pair: _Pair, axis: int, physical: int) -> None:
        change(pair, [frame for frame in PERMUTATIONS if frame[axis] == physical])
        pair.is_used = True

    for move in moves:
        match move:
            case Refill(register):
                for pair in held.values() if stores_in_frame else ():
                    change(pair, PERMUTATIONS[:1])
                copy = next(coming)
                diagonal = np.array(diagonals[copy])
                frames = [
                    f for f in PERMUTATIONS if abs(diagonal[list(f)] - diagonal).max() < 1e-12
                ]
                held[register], places[copy] = _Pair(copy, frames), register
                steps.append(Load(copy))
            case Gate(registers, axes):
                ends = list(zip(registers, axes, strict=True))
                (control, hers), (target, its) = ends[:: rng.choice([1, -1])]
                align(held[control], hers, _Z)
                align(held[target], its, _X)
                steps += building.bilateral_cnot(held[control].copy, held[target].copy)
            case Measure(register, axis):
                pair = held.pop(register)
                if axis and pair.is_used:
                    align(pair, axis, _Z)
                    steps.append(building.coincidence(pair.copy))
            case Relabel(register, images):
                inverse, pair = np.argsort(images), held[register]
                pair.frames = [tuple(np.array(frame)[inverse].tolist()) for frame in pair.frames]
            case Exchange(sources):
                held = {register: held[source] for register, source in enumerate(sources)}
    used = {held[0].copy} | {s.control for s in steps if isinstance(s, Cnot)}
    used |= {s.target for s in steps if isinstance(s, Cnot)}
    kept = [s for s in steps if isinstance(s, Check) or building.qubits_of(s)[0][1] in used]
    return kept, held[0].copy, places
