"""The dual points of the superchannels and of the extension hierarchy, on the full matrices."""

import functools
import itertools
from collections.abc import Sequence
from typing import cast

import numpy as np
from scipy.linalg import expm

from fapure_sdp.arrays import dagger, permuted
from fapure_sdp.conic.feasible import Cone
from fapure_sdp.conic.invariant import positive_cones
from fapure_sdp.families.demands import prices_of
from fapure_sdp.families.distillation import around_gate
from fapure_sdp.families.distillation.around_gate import GateSuperchannels
from fapure_sdp.families.distillation.twirl import Term, joint_target
from fapure_sdp.families.extension import algebras
from fapure_sdp.families.extension.operators import InvariantOperators
from fapure_sdp.families.extension.programs import LocalExtension, Relaxation
from fapure_sdp.families.interface import Points
from fapure_sdp.families.superchannel.program import GlobalSuperchannels
from fapure_sdp.physics.dual import Dual
from fapure_sdp.physics.instance import Instance
from fapure_sdp.records.unreduced.relaxations import Multipliers
from fapure_sdp.symmetry.orbits import dicke_states

_PAULIS = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
# A cone, and the entries of its multiplier.
Priced = tuple[Cone, np.ndarray]


def _priced(cones: Sequence[Cone], dual: np.ndarray) -> list[Priced]:
    pieces = np.split(dual, np.cumsum([cone.size**2 for cone in cones])[:-1])
    squares = (piece.reshape(cone.size, -1) for cone, piece in zip(cones, pieces, strict=True))
    matrices = ((square + square.T + 1j * (square - square.T)) / 2 for square in squares)
    return [(cone, matrix.ravel()) for cone, matrix in zip(cones, matrices, strict=True)]


def _slope(priced: Sequence[Priced]) -> np.ndarray:
    """That of Σ Tr[Z S(x)] over some cones."""
    return np.sum([(entries.conj() @ cone.linear).real for cone, entries in priced], axis=0)


def of_superchannels(
    program: GlobalSuperchannels | GateSuperchannels, instance: Instance, points: Points
) -> Multipliers:
    """The multipliers of a superchannel class, on A B C D."""
    priced = _priced(program.feasible.cones, points["dual"])
    prices = prices_of(instance, points, None) if instance.has_demands else None
    if isinstance(program, GateSuperchannels):
        return _around_gate(program, instance, priced)._replace(prices=prices)
    embedding, span = program.embedding(), program.span
    isometry = dicke_states(program.dims[0], program.inputs or program.copies) @ points["basis"]

    def full(part: Sequence[Priced]) -> np.ndarray:
        """Off the span of the states, it is zero."""
        cut = program.space.dense(embedding @ _slope(part), "ABCD")
        lift = np.kron(isometry.conj(), np.eye(len(cut) // span))
        return lift @ cut @ dagger(lift)

    count = len(positive_cones(program.space, embedding))
    cuts = [full(priced[count:])] if priced[count:] else []
    return Multipliers(full(priced[:count]), cuts, prices)


def _around_gate(
    program: GateSuperchannels, instance: Instance, priced: list[Priced]
) -> Multipliers:
    """Each positivity is two constraints a S + b W ⪰ 0, which follow each other."""
    copies, target, terms = program.copies, joint_target(instance, 1), []
    frame = functools.reduce(np.kron, [around_gate._FRAME] * copies)
    order = [*range(0, 2 * copies, 2), *range(1, 2 * copies, 2), 2 * copies]
    for term, run in itertools.groupby(priced, lambda each: each[0].constraint):
        a, b, _ = cast(Term, term)
        slope = program._maps[0] @ _slope(list(run)) / b
        operator = frame @ program._space.dense(program._embedding @ slope) @ frame
        whole = np.kron(operator, a * np.eye(4) + b * target)
        terms.append(permuted(whole, [4] * len(order), order))
    positive, *cuts = map(np.add, terms[::2], terms[1::2])
    return Multipliers(positive, cuts)


def of_extension(program: Relaxation, instance: Instance, points: Points) -> Multipliers:
    """The multipliers of a level of the hierarchy, taken out of the program's frames."""
    extensions, feasible = program.extensions, program.feasible
    space, priced = extensions.space, _priced(feasible.cones, points["dual"])
    turns, order = _turns(program, instance)
    plain = extensions._space(coupled=False)
    of_pairs = tuple(map(algebras.of_pairs, extensions.symmetries))
    inputs = InvariantOperators(of_pairs, extensions.counts)

    def full(operators: InvariantOperators, coordinates: np.ndarray) -> np.ndarray:
        matrix = _dense(operators, np.real(coordinates) if program.real else coordinates)
        count = sum(operators.counts)
        qubits = (len(matrix).bit_length() - 1) // count
        each = [turn[min(k, 1)] for turn in turns[:count] for k in range(qubits)]
        turn = functools.reduce(np.kron, each)
        return permuted(turn @ matrix.conj() @ dagger(turn), [2**qubits] * count, order[:count])

    def taken(operators: InvariantOperators) -> np.ndarray:
        """The coordinates of the last multiplier, which has a cone for each block."""
        shapes, entries = operators._blocks
        last = [priced.pop()[1] for _ in shapes]
        return entries.T @ np.concatenate(last[::-1])

    on_inputs = None
    if isinstance(program, LocalExtension) and program.probabilistic:
        failure = full(
            inputs, inputs.matrix_of(algebras.transposed(algebras.BOB)).T @ taken(inputs)
        )
        multiplier = program.multipliers(instance, points).success
        on_inputs = Dual(full(inputs, taken(inputs)) + failure, multiplier, None, failure)
    elif isinstance(program, LocalExtension):
        slope = program.goal(instance, points)[0] + _slope(priced)
        variables = np.linalg.lstsq(feasible.equalities.T.toarray(), slope)[0]
        everywhere = inputs.hermitian(np.ones(inputs.size, bool), program.real)
        on_inputs = Dual(full(inputs, everywhere @ variables))
    cuts = []
    if extensions.level == 2:
        flip = space.matrix_of(algebras.transposed(algebras.DOUBLE), plain)
        cuts.append(full(space, flip.T @ taken(plain)))
    halves = priced[: len(priced) // 2], priced[len(priced) // 2 :]
    positive, of_alice = (full(space, extensions.embedding @ _slope(half)) for half in halves)
    return Multipliers(positive, [of_alice, *cuts], None, on_inputs)


def _turns(program: Relaxation, instance: Instance) -> tuple[list[np.ndarray], list[int]]:
    """For each copy and output, Alice's and Bob's unitaries from the conjugate of the program's
    frame to the task's; and the program's place for each of the task's."""
    turns = []
    for frame, count in zip(program.frames, program.counts, strict=True):
        generators = np.tensordot(np.reshape(frame, (-1, 2, 3)), _PAULIS, 1)
        turns += list(expm(-0.5j * generators).mT) * count
    is_local, outputs = isinstance(program, LocalExtension), program.extensions.outputs
    target = instance.targets[0].reshape(2, 2) if is_local else np.eye(2) / np.sqrt(2)
    to_target = np.linalg.solve(np.array([[0, 1], [-1, 0]]) / np.sqrt(2), target).T
    groups = [instance.joint] if instance.joint else instance.grouped(program.copies)
    places = [place for group in groups for place in group.places]
    order = [*np.argsort(places).tolist(), *range(len(places), len(places) + outputs)]
    return turns + [np.array([np.eye(2), to_target])] * outputs, order


def _dense(operators: InvariantOperators, coordinates: np.ndarray) -> np.ndarray:
    """The full matrix, system after system."""
    groups = list(zip(operators.algebras, operators.counts, strict=True))
    tensor = coordinates.reshape([algebra.orbits(count).size for algebra, count in groups])
    for algebra, count in groups:
        orbits, letters = algebra.orbits(count), len(algebra.basis)
        places = {tuple(word): k for k, word in enumerate(orbits.words.tolist())}
        strings = itertools.product(range(letters), repeat=count)
        taken = [places[tuple(sorted(string))] for string in strings]
        tensor = (tensor.T / orbits.norms).T[taken].reshape((letters,) * count + tensor.shape[1:])
        for _ in range(count):
            tensor = np.tensordot(tensor, algebra.basis, (0, 0))
    rows_first = np.arange(tensor.ndim).reshape(-1, 2).T.ravel()
    return tensor.transpose(rows_first).reshape(round(tensor.size**0.5), -1)
