"""Pauli strings on n qubits, and the basis in which a stabiliser code's syndrome can be read.

A string is the integer x + 2ⁿ z, for the operator X^x Z^z up to a phase. So a product is an
exclusive or. The bits of x and z are those of a basis state's number.
"""

from collections.abc import Iterable

import numpy as np
from scipy import sparse
from scipy.linalg import hadamard

from fapure_sdp.tolerances import NORMALISATION


def as_strings(words: Iterable[str]) -> list[int]:
    """The strings that are written as letters, such as "XZZXI"."""
    x, z = str.maketrans("IXYZ", "0110"), str.maketrans("IXYZ", "0011")
    return [int(word.translate(z) + word.translate(x), 2) for word in words]


def mirrored(strings: np.ndarray | int, qubits: int) -> np.ndarray | int:
    """X and Z exchanged. A string commutes with another if it shares an even number of bits with
    the mirror image of that one."""
    return (strings >> qubits) | ((strings % 2**qubits) << qubits)


def reduced(strings: Iterable[int]) -> list[int]:
    """Generators of the same group, each of which alone has its lowest bit."""
    generators: list[int] = []
    for string in map(int, strings):
        for other in generators:
            if string & other & -other:
                string ^= other
        if string:
            pivot = string & -string
            generators = [*(g ^ string if g & pivot else g for g in generators), string]
    return generators


def commutant(strings: Iterable[int], qubits: int) -> list[int]:
    """Generators of all strings that commute with these."""
    rows = {row & -row: row for row in reduced(int(mirrored(s, qubits)) for s in strings)}
    free = [1 << place for place in range(2 * qubits) if 1 << place not in rows]
    return [bit + sum(pivot for pivot, row in rows.items() if row & bit) for bit in free]


def diagonalisers(checks: Iterable[int], qubits: int) -> list[sparse.csr_array]:
    """Commuting unitaries whose product makes commuting strings diagonal, if they are `reduced`.

    A string P with an X or a Y on some qubit is exchanged with Z there by (P + Z)/√2. That is a
    unitary for any P, and its own inverse.
    """
    states, unitaries = np.arange(2**qubits), []
    for check in map(int, checks):
        z, x = divmod(check, 2**qubits)
        if x:
            phase = (1, 1j, -1, -1j)[(x & z).bit_count() % 4]
            string = sparse.csr_array((phase * _signs(states & z), (states ^ x, states)))
            pivot = sparse.diags_array(_signs(states & x & -x))
            unitaries.append(sparse.csr_array((string + pivot) / np.sqrt(2)))
    return unitaries


def codewords(checks: Iterable[int], qubits: int) -> np.ndarray:
    """An isometry onto the states that the `reduced` form of these commuting strings fixes."""
    checks, states = reduced(checks), np.arange(2**qubits)
    for check in checks:
        diagonal = check & -check if check % 2**qubits else check >> qubits
        states = states[_signs(states & diagonal) > 0]
    isometry = (np.arange(2**qubits)[:, None] == states).astype(float)
    for unitary in diagonalisers(checks, qubits):
        isometry = unitary @ isometry
    return isometry


def stabilisers_of(kraus: np.ndarray, qubits: int) -> list[int]:
    """The `reduced` strings that have one value, +1 or −1, on all outputs of an encoder."""
    columns = np.hstack(list(kraus)) / np.sqrt(kraus.shape[-1])
    states, weights = np.arange(len(columns)), np.linalg.norm(columns, axis=1)
    # A stabiliser takes the heaviest basis state to one that is as heavy.
    flips = np.flatnonzero(weights > weights.max() * (1 - 1e-6)) ^ weights.argmax()
    overlaps = np.array([np.vecdot(columns[states ^ x], columns) for x in flips])
    low = 2 ** (qubits // 2)
    values = hadamard(len(states) // low) @ (overlaps.reshape(len(flips), -1, low) @ hadamard(low))
    flip, z = np.nonzero(abs(values.reshape(len(flips), -1)) > 1 - NORMALISATION)
    return reduced(flips[flip] + (z << qubits))


def _signs(bits: np.ndarray) -> np.ndarray:
    return 1.0 - 2.0 * (np.bitwise_count(bits) % 2)
