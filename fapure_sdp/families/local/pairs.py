"""The noisy pairs that a local protocol receives, and what instruments make of them."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fapure_sdp.arrays import Tensor, dagger, kron, namespace
from fapure_sdp.families.local.instruments import Instruments, Simultaneous, after_twirl
from fapure_sdp.families.local.qubits import as_matrices, by_qubit, on_each_qubit, qubits_of
from fapure_sdp.physics.instance import Instance


class Pairs(NamedTuple):
    """Shared pairs, in each case of an instance.

    Attributes:
        each: The density matrices of each copy, shape (cases, 4, 4). Alike copies share one array.
        joint: Where the copies are correlated, the state of all, in the order A1 B1 A2 B2 ...
    """

    each: tuple[Tensor, ...]
    joint: Tensor = None

    @staticmethod
    def of(instance: Instance, copies: int) -> "Pairs":
        by_place = {k: group.noisy for group in instance.grouped(copies) for k in group.places}
        each = tuple(by_place[place] for place in range(copies))
        return Pairs(each, None if instance.joint is None else instance.joint.noisy)

    @property
    def are_alike(self) -> bool:
        return self.joint is None and all(pair is self.each[0] for pair in self.each)

    def at(self, places: Sequence[int]) -> "Pairs":
        """The copies at these positions, in this order."""
        each = tuple(self.each[place] for place in places)
        if self.joint is None or len(places) == 1:
            return Pairs(each)
        return Pairs(each, marginal(self.joint, places))

    def whole(self) -> Tensor:
        """The state of all copies."""
        return functools.reduce(kron, self.each) if self.joint is None else self.joint


def reordered(operators: Tensor, order: Sequence[int], dim: int = 4) -> Tensor:
    """Matrices on some pairs, or other systems of dimension `dim`, with those in a new order."""
    count = len(order)
    axes = 0, *(1 + k for k in order), *(1 + count + k for k in order)
    return operators.reshape(-1, *(dim,) * 2 * count).transpose(axes).reshape(operators.shape)


def marginal(joint: Tensor, places: Sequence[int]) -> Tensor:
    """The state of the pairs at these positions, in this order."""
    rest = [place for place in range(qubits_of(joint.shape[-1]) // 2) if place not in places]
    return without_last(reordered(joint, [*places, *rest]), len(rest))


def without_last(operators: Tensor, pairs: int) -> Tensor:
    """The partial trace over the last pairs."""
    size = operators.shape[-1] // 4**pairs
    blocks = operators.reshape(*operators.shape[:-2], size, 4**pairs, size, 4**pairs)
    return blocks.diagonal(axis1=-3, axis2=-1).sum(axis=-1)


def by_pair(alice: Tensor, bob: Tensor) -> Tensor:
    """A ⊗ B for each of their operators, with the qubits in the order A1 B1 A2 B2 ..."""
    rows, columns = map(qubits_of, alice.shape[1:])
    hers, his = (2, 1) * (rows + columns), (1, 2) * (rows + columns)
    product = alice.reshape(len(alice), *hers) * bob.reshape(len(bob), *his)
    return product.reshape(len(alice), 4**rows, 4**columns)


def measure(instruments: Instruments, outcomes: np.ndarray, pairs: Pairs) -> Tensor:
    """(A ⊗ B) ρ (A ⊗ B)† in each case and for each of the sorted outcomes (a, b).

    The result has shape (cases, outcomes, 4^k, 4^k). The pairs need not be Hermitian.
    """
    if pairs.joint is None and instruments.pairs > 2 and isinstance(instruments, Simultaneous):
        return _steered(instruments, outcomes, [after_twirl(instruments, x) for x in pairs.each])
    whole = pairs.whole()
    for _ in range(instruments.pairs * instruments.twirled):
        rest = whole.shape[-1] // 4
        last = whole.reshape(-1, rest, 4, rest, 4).swapaxes(2, 3)
        whole = after_twirl(instruments, last).transpose(0, 3, 1, 4, 2).reshape(whole.shape)
    kraus = by_pair(*instruments.operators(outcomes))
    return kraus @ whole[:, None] @ dagger(kraus)


def _steered(instruments: Simultaneous, outcomes: np.ndarray, each: Sequence[Tensor]) -> Tensor:
    """`measure` on independent pairs. Alice's outcome and output steer Bob's qubits one at a time,
    so that no matrix is larger than 2^m."""
    (alice, bob), cases, outputs = instruments.kraus, len(each[0]), instruments.outputs
    xp, (kept, dim) = namespace(*each, alice), alice.shape[1:]
    steering = [x.reshape(-1, 2, 2, 2, 2).swapaxes(2, 3).reshape(-1, 1, 1, 4, 4) for x in each]
    found = []
    for hers in np.unique(outcomes[:, 0]):
        effects = alice[hers][:, None, :, None] * alice[hers].conj()[None, :, None, :]
        steered = as_matrices(on_each_qubit(by_qubit(effects), steering))
        his = bob[outcomes[outcomes[:, 0] == hers, 1]]
        half = (his.reshape(-1, dim) @ steered).reshape(cases, kept, kept, -1, kept, dim)
        output = (half @ dagger(his)).transpose(0, 3, 1, 4, 2, 5)
        found.append(output.reshape(cases, -1, kept**2, kept**2))
    order = np.arange(2 * outputs).reshape(2, -1).T.ravel().tolist()
    return reordered(xp.concatenate(found, axis=1), order, 2)
