"""The symmetries of a distributed instance that a PPT program may use, and what they ignore.

Each fixes every case by itself, so it holds for a worst case and for floors as for an average.
"""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from fapure_sdp.arrays import dagger, equal, projector
from fapure_sdp.families.distillation.algebras import Matrices, OnCopies
from fapure_sdp.families.distillation.projectors import Projectors
from fapure_sdp.physics.bell_gate import BELL_KETS, QUBITS
from fapure_sdp.physics.instance import Instance, Parties
from fapure_sdp.rounding import asymmetry, beyond_rounding
from fapure_sdp.symmetry.subalgebras import Subalgebra, is_subalgebra_of, subalgebra_of
from fapure_sdp.tolerances import ROUNDING

Places: TypeAlias = tuple[int, ...]

# The algebras of a noisy pair. A name that ends in "vacuum" has the flags of loss first.
PAIR_KINDS = ("isotropic", "isotropic, vacuum", "bell", "bell, vacuum", "matrices")
# Those of the outputs.
OUTPUT_KINDS = ("twirl", "bell", "matrices")
EACH_BELL_STATE = ((0,), (1,), (2,), (3,))


class PairSymmetry(NamedTuple):
    """The algebra of one noisy pair.

    Attributes:
        kind: One of `PAIR_KINDS`.
        parts: The summands of "matrices", or the Bell states of equal weight.
    """

    kind: str
    parts: Subalgebra

    def on(self, parties: Parties, copies: int) -> OnCopies:
        """The algebra of this many such pairs."""
        if self.kind == "matrices":
            return Matrices(parties.received, self.parts, copies)
        flags_first = self.kind.endswith("vacuum")
        return Projectors(parties.received, _core(parties), flags_first, self.parts, copies)

    def holds(self, parties: Parties, operators: np.ndarray) -> bool:
        """Whether it is a valid algebra that holds these operators on one pair."""
        members = sorted(level for part in self.parts for level in part)
        if self.kind not in PAIR_KINDS or not all(self.parts):
            return False
        if self.kind == "matrices":
            support, dims = abs(operators).max(axis=0), parties.received
            return members == [*range(len(support))] and is_subalgebra_of(self.parts, support, dims)
        if self.kind.startswith("bell"):
            is_valid = _core(parties) == 2 and members == [0, 1, 2, 3]
        else:
            is_valid = _core(parties) > 1 and not members
        return is_valid and equal(self.on(parties, 1).projected(operators), operators)


def _core(parties: Parties) -> int:
    return min(*parties.sent, *parties.received)


def parties_of(instance: Instance) -> Parties:
    return instance.parties or Parties(QUBITS, QUBITS)


def alike_places(instance: Instance, copies: int) -> tuple[Places, ...]:
    """The copies in groups that can be permuted: those that are independent and have one state."""
    if instance.joint is not None:
        return tuple((place,) for place in range(copies))
    found: dict[bytes, list[int]] = {}
    for group in instance.grouped(copies):
        found.setdefault((group.noisy.astype(complex) + 0.0).tobytes(), []).extend(group.places)
    return tuple(tuple(sorted(places)) for places in found.values())


def seen_at(instance: Instance, place: int) -> np.ndarray:
    """Operators on one pair that an algebra must hold, if that pair may be averaged by itself.

    For independent pairs they are its states. For correlated ones they are the blocks of the
    joint states, one for each entry of the other pairs.
    """
    if instance.joint is None:
        return instance.copy(place).noisy
    dim = instance.noisy.shape[-1]
    return _as_blocks(instance.joint.noisy, dim, place).reshape(-1, dim, dim)


def _as_blocks(states: np.ndarray, dim: int, place: int) -> np.ndarray:
    shape = dim**place, dim, states.shape[-1] // dim ** (place + 1)
    return np.moveaxis(states.reshape(-1, *shape, *shape), (2, 5), (-2, -1))


def pair_symmetry(parties: Parties, operators: np.ndarray) -> PairSymmetry:
    """The smallest of our algebras that holds these operators on one pair."""
    found = (each for each in _commutative(parties, operators) if each.holds(parties, operators))
    summands = subalgebra_of(abs(operators).max(axis=0), parties.received)
    return next(found, PairSymmetry("matrices", summands))


def _commutative(parties: Parties, operators: np.ndarray) -> Iterator[PairSymmetry]:
    for flags in ("", ", vacuum"):
        yield PairSymmetry("isotropic" + flags, ())
        if _core(parties) == 2:
            each_apart = PairSymmetry("bell" + flags, EACH_BELL_STATE)
            weights = each_apart.on(parties, 1).moments(operators)[:, :4]
            differences = abs(weights[:, :, None] - weights[:, None]).max(axis=0)
            firsts = (differences <= ROUNDING / 2).argmax(axis=0)
            groups = (np.flatnonzero(firsts == first).tolist() for first in np.unique(firsts))
            yield each_apart._replace(parts=tuple(map(tuple, groups)))


def output_symmetries(instance: Instance) -> list[str]:
    """Those of `OUTPUT_KINDS` that hold for the targets, the smallest first."""
    return [kind for kind in OUTPUT_KINDS if equal(_target_errors(instance, kind), 0)]


def output_algebra(kind: str, parties: Parties, outputs: int) -> OnCopies:
    """The algebra of outputs that are not twirled."""
    if kind == "bell":
        return Projectors(QUBITS, 2, False, EACH_BELL_STATE, outputs)
    return Matrices(parties.sent, (tuple(range(math.prod(parties.sent))),), outputs)


def _target_errors(instance: Instance, kind: str) -> np.ndarray:
    """The entries by which each target differs from what this kind of output takes it for."""
    (alice, bob), kets = parties_of(instance).sent, instance.targets
    if kind == "matrices":
        return np.zeros((1, 1))
    if alice != bob or alice == 1 or (kind == "bell" and alice != 2):
        return np.ones((1, 1))
    if kind == "bell":
        ideal = BELL_KETS[abs(kets @ BELL_KETS.T).argmax(axis=1)]
    else:
        left, _, right = np.linalg.svd(kets[0].reshape(alice, bob))
        ideal = (left @ right).reshape(1, -1) / math.sqrt(alice)
    overlaps = (ideal.conj() * kets).sum(axis=1, keepdims=True)
    return kets - ideal * np.exp(1j * np.angle(overlaps))


def is_real(instance: Instance, output: str) -> bool:
    """Whether the noisy states are real, and the targets too unless the output is commutative."""
    groups = [instance.joint] if instance.joint else instance.grouped(1)
    return all(equal(group.noisy.imag, 0) for group in groups) and (
        output != "matrices" or equal(projector(instance.targets).imag, 0)
    )


def target_asymmetry(instance: Instance, output: str, real: bool, outputs: int) -> float:
    """The most by which a probability changes if the targets are what the output takes them for."""
    errors = _target_errors(instance, output)
    if output == "matrices" and real:
        errors = projector(instance.targets).imag.reshape(len(instance.targets), -1)
    return outputs * float(np.linalg.norm(beyond_rounding(errors), axis=1).max())


def state_asymmetry(
    instance: Instance, algebras: dict[Places, OnCopies], real: bool, is_computed: bool
) -> float:
    """The same for the noisy states, which a program takes to lie in the algebra of each group."""
    charge = functools.partial(asymmetry, is_computed=is_computed)
    if instance.joint is None:
        states = {places: instance.copy(places[0]).noisy for places in algebras}
        return sum(
            charge(given, algebras[places].projected(given.real if real else given), len(places))
            for places, given in states.items()
        )
    given, dim = instance.joint.noisy, instance.noisy.shape[-1]
    taken = given.real if real else given
    for (place,), algebra in algebras.items():
        blocks = algebra.projected(_as_blocks(taken, dim, place))
        taken = np.moveaxis(blocks, (-2, -1), (2, 5)).reshape(given.shape)
    return charge(given, (taken + dagger(taken)) / 2, 1)
