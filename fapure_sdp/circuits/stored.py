"""A protocol of circuits as the arrays of a certificate. Reading them checks that it is one.

Each circuit's arrays go under "P.C.", for its plan P and its place C there. Its "steps" have a row
for each step: a code, and up to three numbers. The turns' unitaries are in "turns", in order, and
the k-th check has its own three arrays.
"""

from collections.abc import Mapping

import numpy as np

from fapure_sdp.arrays import dagger
from fapure_sdp.circuits.building import qubits_of
from fapure_sdp.circuits.steps import (
    WORK,
    Check,
    Circuit,
    CircuitProtocol,
    Cnot,
    Load,
    Step,
    Turn,
    Twirl,
)
from fapure_sdp.errors import InputError
from fapure_sdp.tolerances import NORMALISATION

# A step's code is its place here.
_KINDS = Load, Turn, Cnot, Twirl, Check
_MOST_STEPS, _MOST_MEASURED = 20_000, 8

Arrays = Mapping[str, np.ndarray]


def as_points(protocol: CircuitProtocol) -> dict[str, np.ndarray]:
    """The arrays of a protocol whose circuits do not fork."""
    points = {"plans": [len(plan) for plan in protocol.plans], "reloads": [protocol.reloads]}
    points["weights"] = np.array(protocol.weights, float)
    for number, plan in enumerate(protocol.plans):
        for place, circuit in enumerate(plan):
            points |= {f"{number}.{place}.{k}": value for k, value in _arrays(circuit).items()}
    return {name: np.asarray(value) for name, value in points.items()}


def _arrays(circuit: Circuit) -> dict[str, np.ndarray]:
    rows = np.zeros((len(circuit.steps), 4), int)
    for row, step in zip(rows, circuit.steps, strict=True):
        numbers = [field for field in step if isinstance(field, int | np.integer)]
        row[: 1 + len(numbers)] = _KINDS.index(type(step)), *numbers
    turns = [step.unitary for step in circuit.steps if isinstance(step, Turn)]
    arrays = {"steps": rows, "turns": np.array(turns, complex).reshape(-1, 2, 2)}
    arrays |= {"outputs": np.array(circuit.outputs), "resets": circuit.resets}
    arrays["corrections"] = np.array(circuit.corrections, complex)
    for k, check in enumerate(step for step in circuit.steps if isinstance(step, Check)):
        arrays[f"{k}.alice"], arrays[f"{k}.bob"] = (np.array(side, int) for side in check.qubits)
        arrays[f"{k}.outcomes"] = check.outcomes
    return arrays


def from_points(points: Arrays, copies: int, outputs: int) -> CircuitProtocol:
    """The inverse of `as_points`."""
    sizes, weights = (
        stored_array(points, "plans", "i", None),
        stored_array(points, "weights", "f", None),
    )
    reloads = bool(stored_array(points, "reloads", "b", 1)[0])
    is_random = len(weights) == len(sizes) <= 2 - reloads and (weights > 0).all()
    require(is_random and abs(weights.sum() - 1) <= NORMALISATION, "weights are not probabilities")
    require(((sizes > 0) & (sizes <= copies)).all(), f"plans do not take 1 to {copies} pairs")
    plans = tuple(
        tuple(_circuit(points, f"{number}.{place}.", outputs) for place in range(size))
        for number, size in enumerate(sizes.tolist())
    )
    for plan in plans:
        _require_sound(plan, copies, reloads)
    return CircuitProtocol(copies, plans, tuple(weights.tolist()), reloads)


def _circuit(points: Arrays, prefix: str, count: int) -> Circuit:
    rows = stored_array(points, prefix + "steps", "i", None, 4)
    is_known = ((rows[:, 0] >= 0) & (rows[:, 0] < len(_KINDS))).all()
    require(0 < len(rows) <= _MOST_STEPS and is_known, "steps are unknown, or too many")
    turns = iter(
        _unitaries(points, prefix + "turns", int(np.sum(rows[:, 0] == _KINDS.index(Turn))))
    )
    steps, checks = list[Step](), 0
    for code, side, first, second in rows.tolist():
        kind = _KINDS[code]
        if kind is Check:
            steps.append(_check(points, f"{prefix}{checks}."))
            checks += 1
        elif kind is Load or kind is Twirl:
            steps.append(kind(side))
        else:
            require(side in (0, 1) and (kind is Turn or first != second), "gates are malformed")
            steps.append(
                Turn(side, first, next(turns)) if kind is Turn else Cnot(side, first, second)
            )
    last = steps[-1]
    if not isinstance(last, Check):
        raise InputError("The certificate's circuit does not end with a check.")
    resets = stored_array(points, prefix + "resets", "b", len(last.outcomes))
    corrections = _unitaries(points, prefix + "corrections", len(resets), count, 2)
    outputs = tuple(stored_array(points, prefix + "outputs", "i", count).tolist())
    require(len(set(outputs)) == count, "outputs are not distinct")
    return Circuit(tuple(steps), outputs, resets, corrections)


def _check(points: Arrays, prefix: str) -> Check:
    hers, his = (
        tuple(stored_array(points, prefix + n, "i", None).tolist()) for n in ("alice", "bob")
    )
    are_distinct = all(len(set(side)) == len(side) <= _MOST_MEASURED for side in (hers, his))
    require(are_distinct, "check measures a qubit twice, or too many")
    outcomes = stored_array(points, prefix + "outcomes", "i", None, 2)
    is_sorted = len(outcomes) and np.array_equal(outcomes, np.unique(outcomes, axis=0))
    is_possible = ((outcomes >= 0) & (outcomes < [2 ** len(hers), 2 ** len(his)])).all()
    require(is_sorted and is_possible, "outcomes are not distinct, or unknown")
    return Check((hers, his), outcomes)


def _require_sound(plan: tuple[Circuit, ...], copies: int, reloads: bool) -> None:
    """Each pair is used once, and no circuit touches a qubit that holds nothing of its own."""
    loaded, taken = list[int](), set[int]()
    for circuit in plan:
        held, twirled = set[tuple[int, int]](), set[tuple[int, int]]()
        for step in circuit.steps:
            qubits = set(qubits_of(step))
            if isinstance(step, Load):
                is_free = step.register not in (taken if reloads else loaded)
                require(0 <= step.register < copies and is_free, "pairs overwrite each other")
                loaded.append(step.register)
                held |= qubits
            works = {(0, WORK), (1, WORK)} if not isinstance(step, Twirl) else set()
            require(qubits <= held | works, "circuit uses a qubit that holds no pair")
            require(not (isinstance(step, Turn) and qubits & twirled), "twirl is not a last gate")
            twirled = twirled | qubits if isinstance(step, Twirl) else twirled - qubits
            held -= qubits if isinstance(step, Check) else set()
        outputs = {(side, register) for side in (0, 1) for register in circuit.outputs}
        require(outputs <= held - twirled, "output holds no pair")
        taken |= set(circuit.outputs)
    require(len(loaded) <= copies, f"protocol takes more than {copies} pairs")


def _unitaries(points: Arrays, name: str, *shape: int) -> np.ndarray:
    matrices = stored_array(points, name, "fc", *shape, 2, 2)
    error = abs(dagger(matrices) @ matrices - np.eye(2)).max(initial=0)
    require(error <= 4 * NORMALISATION, "gates are not unitary")
    return matrices


def stored_array(points: Arrays, name: str, kinds: str, *shape: int | None) -> np.ndarray:
    """A certificate's array, whose dtype is one of `kinds`. `None` allows any length."""
    array = np.asarray(points.get(name))
    fits = array.dtype.kind in kinds and array.ndim == len(shape)
    fits = fits and all(n in (None, m) for n, m in zip(shape, array.shape, strict=True))
    require(fits, f"array {name!r} is missing or malformed")
    return array


def require(holds: object, fault: str) -> None:
    """Refuse a certificate that has the fault."""
    if not holds:
        raise InputError(f"The certificate's {fault}.")
