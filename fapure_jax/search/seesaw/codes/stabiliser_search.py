"""Stabiliser codes under Pauli noise: cyclic ones are listed, and the rest are annealed.

A code of k qubits in n is kept as n + k strings: its stabilisers, and then logical operators. The
Walsh transform of the noise's eigenvalues over the group of those strings is the probability of
each syndrome with each logical error. The best recovery corrects the likeliest one.
"""

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import hadamard

from fapure_jax.search.seesaw.ascent import is_out_of_time
from fapure_sdp.families.assisted.stabilisers import commutant, mirrored, reduced

_CHAINS = 16
# The temperatures of the chains, as shares of the infidelity.
_COLDEST, _HOTTEST = 0.002, 0.05
# An annealed code replaces a listed one if it has less than this share of its infidelity.
_CLEARLY_BETTER = 1 - 1e-6


class Stabiliser(NamedTuple):
    """A code's entanglement fidelity with its best recovery, where it came from, and its checks."""

    fidelity: float
    origin: str
    checks: list[int]


class StabiliserSearch:
    """The codes of `logical` qubits in `qubits`.

    Args:
        eigenvalues: The factors by which the noise shrinks X, Y and Z.
        success: The probability with which the best syndromes are accepted.
    """

    def __init__(self, eigenvalues: np.ndarray, qubits: int, logical: int, success: float) -> None:
        self.qubits, self.logical, self.success = qubits, logical, success
        self.is_isotropic = np.ptp(eigenvalues) < 1e-12
        # By the numbers of X, of Y and of Z in a string.
        powers = eigenvalues[:, None] ** np.arange(qubits + 1)
        self.table = functools.reduce(np.multiply.outer, powers)

    def best(
        self, named: Sequence[tuple[str, list[int]]], steps: int, random: np.random.Generator
    ) -> Stabiliser:
        """The best of these codes, of the cyclic ones, and of `steps` of annealing from them."""
        listed = [
            (origin, turned)
            for origin, checks in [*named, *self._cyclic()]
            if len(code := self.completed(checks)) == self.qubits + self.logical
            for turned in self._with_axes_exchanged(code)
        ]
        codes = np.array([code for _, code in listed])
        batches = np.array_split(codes, len(codes) // _CHAINS + 1)
        errors = np.concatenate([self.infidelities(batch) for batch in batches])
        first = int(np.flatnonzero(errors * _CLEARLY_BETTER <= errors.min())[0])
        error, origin, code = errors[first], *listed[first]
        starts = codes[np.resize(np.argsort(errors, kind="stable"), _CHAINS)]
        least, annealed = self._annealed(starts, steps, random)
        if least < error * _CLEARLY_BETTER:
            error, origin, code = least, "an annealed stabiliser code", annealed
        return Stabiliser(1 - error, origin, reduced(code[: self.qubits - self.logical]))

    def infidelities(self, codes: np.ndarray) -> np.ndarray:
        """1 less the entanglement fidelity, for each row of strings that `completed` gave."""
        group = np.zeros((len(codes), 1), np.int32)
        for strings in codes.T.astype(np.int32):
            group = np.hstack([group, group ^ strings[:, None]])
        x, z = group & (2**self.qubits - 1), group >> self.qubits
        moments = self.table[tuple(np.bitwise_count(bits) for bits in (x & ~z, x & z, z & ~x))]
        low = min(moments.shape[1], 64)
        halves = moments.reshape(len(codes), -1, low) @ _walsh(low)
        chances = (_walsh(halves.shape[1]) @ halves).reshape(len(codes), 4**self.logical, -1)
        seen = chances.sum(axis=1).clip(1e-300)
        wrong = (1 - chances.max(axis=1) / seen).clip(0, 1)
        if self.success < 1:
            order = np.arange(len(codes))[:, None], np.argsort(wrong, axis=1)
            seen, wrong = seen[order], wrong[order]
            seen = np.minimum(seen, (self.success - seen.cumsum(axis=1) + seen).clip(0))
        return np.maximum((seen * wrong).sum(axis=1) / self.success, 1e-15)

    def _annealed(
        self, codes: np.ndarray, steps: int, random: np.random.Generator
    ) -> tuple[float, np.ndarray]:
        """Each move is a quarter turn about a Pauli string on two qubits."""
        errors, temperatures = self.infidelities(codes), np.geomspace(_COLDEST, _HOTTEST, _CHAINS)
        least, best = errors[0], codes[0].copy()
        letters = np.array([1, 1 + 2**self.qubits, 2**self.qubits])
        for _ in range(steps):
            if is_out_of_time():
                break
            sites = random.integers(self.qubits, size=(2, _CHAINS))
            axes = np.bitwise_xor(*(random.choice(letters, (2, _CHAINS)) << sites))[:, None]
            trial = codes ^ axes * (np.bitwise_count(codes & mirrored(axes, self.qubits)) & 1)
            reached = self.infidelities(trial)
            moves = np.log(reached / errors) <= temperatures * random.exponential(size=_CHAINS)
            codes[moves], errors[moves] = trial[moves], reached[moves]
            if errors.min() < least:
                least, best = errors.min(), codes[errors.argmin()].copy()
        return float(least), best

    def _cyclic(self) -> Iterator[tuple[str, list[int]]]:
        """The checks of codes from circulant graphs, as graph states of a code and its reference.

        The reference is either part of the ring, or one qubit that is joined to all of it.
        """
        qubits, everyone = self.qubits, 2**self.qubits - 1
        yield "idle qubits", [1 << (qubits + site) for site in range(self.logical, qubits)]
        for size in [qubits + self.logical, *([qubits] if self.logical == 1 else [])]:
            apart = abs(np.arange(size)[:, None] - np.arange(qubits))
            apart = np.minimum(apart, size - apart)
            for joined in itertools.product((0, 1), repeat=size // 2):
                neighbours = np.array([0, *joined])[apart] @ (1 << np.arange(qubits))
                strings = (1 << np.arange(size) & everyone) + (neighbours << qubits)
                if size == qubits:
                    yield "a cyclic code", commutant([*strings, everyone << qubits], qubits)
                else:
                    yield "a punctured cyclic code", commutant(strings, qubits)

    def completed(self, checks: Sequence[int]) -> list[int]:
        """Checks, followed by logical operators."""
        checks = reduced(checks)
        if len(checks) != self.qubits - self.logical:
            return []
        return [*checks, *reduced([*checks, *commutant(checks, self.qubits)])[len(checks) :]]

    def _with_axes_exchanged(self, code: list[int]) -> list[np.ndarray]:
        """The code under each permutation of X, Y and Z that the noise can tell."""
        z, x = np.divmod(code, 2**self.qubits)
        pairs = [(x, z)] if self.is_isotropic else itertools.permutations([x, z, x ^ z], 2)
        return [first + (second << self.qubits) for first, second in pairs]


@functools.cache
def _walsh(size: int) -> np.ndarray:
    return hadamard(size) / size
