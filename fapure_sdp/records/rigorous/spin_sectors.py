"""The performance operator of many qubit copies in their spin sectors, in balls.

With m singlet pairs, σ^⊗n has the block det(σ)^m Sym^k(σ) for k = n − 2m, in C(n, m) − C(n, m − 1)
ways. Between the Dicke states with i and j ones, Sym^k(σ) is the coefficient of xⁱ yʲ in

    (σ₀₀ + σ₀₁ y + σ₁₀ x + σ₁₁ x y)^k,

divided by √(C(k, i) C(k, j)). With x = y^(n + 1), that is the power of a polynomial in y alone.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from flint import acb, acb_poly, arb

from fapure_sdp.arrays import kron, projector
from fapure_sdp.records.rigorous import balls
from fapure_sdp.records.rigorous.balls import Balls
from fapure_sdp.records.rigorous.stated import Stated

# States are summed this many at a time, which bounds the memory.
_CHUNK = 32


class Sectors(NamedTuple):
    """The blocks of a decoder: one spin for each group of alike copies, and then the output.

    Attributes:
        groups: The copies that it reads. Each is taken for the first of its group.
        frames: Unitaries whose columns are the bases of an output and of a transposed copy.
    """

    task: Stated
    groups: Sequence[Sequence[int]]
    frames: tuple[Balls, Balls]

    @property
    def levels(self) -> int:
        """The dimension of the output. Several qubits are in their symmetric subspace."""
        return self.task.dim if self.task.outputs == 1 else self.task.outputs + 1

    def target(self, ket: Balls) -> Balls:
        """What the output should be, in its basis."""
        ket, count = ket @ self.frames[0].conj(), self.task.outputs
        if count == 1:
            return ket
        terms = (ket[0] ** (count - k) * ket[1] ** k for k in range(count + 1))
        return np.array([term * arb(math.comb(count, k)).sqrt() for k, term in enumerate(terms)])

    def blocks(self, weights: Balls, step: Callable[[], object]) -> list[Balls]:
        """Those of Σ w ρᵀ ⊗ ψ times their multiplicities, by each group's singlet pairs."""
        counts, basis = [*map(len, self.groups)], self.frames[1]
        choices = [*itertools.product(*(range(count // 2 + 1) for count in counts))]
        sums = dict.fromkeys(choices, np.zeros(()))
        cases = self._cases(weights)
        while chunk := [*itertools.islice(cases, _CHUNK)]:
            rewards = np.array([projector(self.target(ket)) * weight for weight, ket, _ in chunk])
            seen = basis.conj().T @ np.array([states for *_, states in chunk]).mT @ basis
            powers = [*map(_coefficients, seen.swapaxes(0, 1), counts)]
            for choice in choices:
                first, *others = (each[pairs] for each, pairs in zip(powers, choice, strict=True))
                rest = functools.reduce(kron, [*others, rewards])
                total = balls.product(first.reshape(len(chunk), -1).T, rest.reshape(len(chunk), -1))
                total = total.reshape(first.shape[1:] + rest.shape[1:]).swapaxes(1, 2)
                sums[choice] = sums[choice] + total.reshape(len(total) * rest.shape[1], -1)
                step()
        blocks = []
        for choice, total in sums.items():
            scales = functools.reduce(np.kron, map(_scales, counts, choice)).repeat(self.levels)
            blocks.append(total * np.outer(scales, scales))
        return blocks

    def _cases(self, weights: Balls) -> Iterator[tuple[arb, Balls, list[Balls]]]:
        """The weight, the target and each group's noisy state, of each case that has weight."""
        task, firsts = self.task, [group[0] for group in self.groups]
        for noise, shares in task.alternatives(weights):
            if task.targets is None:
                uses = [(noise.uses or ())[place] for place in firsts]
                for weight, ket in haar_nodes(sum(map(len, self.groups)) + task.outputs):
                    states = [np.tensordot(projector(ket), use, ((0, 1), (0, 2))) for use in uses]
                    yield weight * shares[0], ket, states
                continue
            for k in np.flatnonzero(shares):
                yield shares[k], task.targets[k], [(noise.states or ())[p][k] for p in firsts]


def _coefficients(states: Balls, copies: int) -> list[Balls]:
    """For each number of singlet pairs, the states' blocks before they are scaled."""
    found: list[list[Balls]] = [[] for _ in range(copies // 2 + 1)]
    for (a, b), (c, d) in states:
        power = acb_poly([1])
        for degree in range(copies + 1):
            pairs, is_odd = divmod(copies - degree, 2)
            if not is_odd:
                scaled, ones = power * (a * d - b * c) ** pairs, range(degree + 1)
                rows = [[scaled[i * (copies + 1) + j] for j in ones] for i in ones]
                found[pairs].append(np.array(rows, object))
            # Shifts are twice as fast as FLINT's product with so sparse a polynomial.
            upper, lower = (power * u + (power * v).left_shift(1) for u, v in ((a, b), (c, d)))
            power = upper + lower.left_shift(copies + 1) if degree < copies else power
    return [np.array(stack) for stack in found]


def _scales(copies: int, pairs: int) -> Balls:
    """What each row and each column of a block is multiplied by."""
    ways = math.comb(copies, pairs) - (math.comb(copies, pairs - 1) if pairs else 0)
    degree = copies - 2 * pairs
    return np.array([(ways / arb(math.comb(degree, k))).sqrt() for k in range(degree + 1)])


def haar_nodes(degree: int) -> Iterator[tuple[arb, Balls]]:
    """Weights and qubit kets whose average of ψ^⊗degree is exactly that of all pure states.

    Equally spaced azimuths leave a polynomial in the height, which Gauss-Legendre nodes integrate.
    """
    heights, turns = degree // 2 + 1, degree + 1
    for index in range(heights):
        height, weight = arb.legendre_p_root(heights, index, weight=True)
        ground, excited = (((1 + sign * height) / 2).sqrt() for sign in (1, -1))
        for turn in range(turns):
            phase = (acb(2 * turn) / turns).exp_pi_i()
            yield weight / (2 * turns), np.array([acb(ground), phase * excited], object)
