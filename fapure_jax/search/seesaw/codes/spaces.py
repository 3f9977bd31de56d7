"""Linear spaces of codes whose structure splits the decoder's problem into small blocks."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np


class CodeSpace(NamedTuple):
    """The codes whose amplitudes vanish outside a pattern.

    Any two codewords have the same pattern or disjoint ones, so that making them orthonormal keeps
    them in the space.

    Attributes:
        name: What a result calls a code that was found here.
        pattern: Which basis states each codeword may hold, of shape (levels, codewords).
        cyclic: Whether each codeword is also unchanged by a cyclic shift of the uses.
    """

    name: str
    pattern: np.ndarray
    cyclic: bool = False

    def freedom(self, dim: int, uses: int) -> np.ndarray:
        """How many amplitudes each codeword has."""
        if not self.cyclic:
            return self.pattern.sum(axis=0)
        states = np.arange(len(self.pattern))
        return self.pattern[shift_orbits(states, dim, uses)[0] == states].sum(axis=0)


@functools.lru_cache(maxsize=64)
def digits(dim: int, uses: int) -> np.ndarray:
    """The level of each use in each basis state, of shape (states, uses)."""
    return np.indices((dim,) * uses).reshape(uses, -1).T


def shift_orbits(words: np.ndarray, base: int, uses: int) -> tuple[np.ndarray, ...]:
    """For numbers of `uses` digits: the least of their cyclic shifts, how many shifts lead to it,
    and how many distinct shifts there are."""
    shifts = [words]
    for _ in range(uses - 1):
        rest, last = np.divmod(shifts[-1], base)
        shifts.append(rest + last * base ** (uses - 1))
    stack = np.array(shifts)
    return stack.min(axis=0), stack.argmin(axis=0), uses // (stack == words).sum(axis=0)


def around(name: str, codewords: np.ndarray) -> CodeSpace:
    """The smallest space that holds a code, given as an isometry."""
    pattern = abs(codewords) > 1e-12
    for _ in range(pattern.shape[1]):
        pattern = pattern @ (pattern.T @ pattern)
    return CodeSpace(name, pattern)


def repeated(codewords: np.ndarray, dim: int, lengths: tuple[int, ...]) -> np.ndarray:
    """A code or a pattern, with each of its uses in a repetition code of one of these lengths."""
    states = np.repeat(digits(dim, len(lengths)), lengths, axis=1)
    longer = np.zeros((dim ** sum(lengths), codewords.shape[1]), codewords.dtype)
    longer[states @ dim ** np.arange(sum(lengths))[::-1]] = codewords
    return longer


def structured_spaces(dim: int, uses: int, codewords: int) -> Iterator[CodeSpace]:
    """The spaces to search, with those first that have most often held the best code."""
    concatenated = [
        _concatenated(dim, uses, outer, *grading, codewords)
        for outer in dict.fromkeys([uses // 2, (uses + 1) // 2, uses // 3])
        for grading in [(codewords, 1), (1, 0)]
        if 1 < outer < uses
    ]
    # Codewords that lie two excitations apart are not confused by one decay.
    gradings = [(2 * codewords, 2, 0), (2 * codewords + 1, 2, 0), (1, 0, 0), (2, 0, 0)]
    gradings += [(2 * codewords, 2, 1), (3 * codewords, 3, 0), (3, 1, 0), (3, 0, 0), (3, 2, 0)]
    gradings += [(codewords, 1, 0), (2 * codewords + 1, 3, 0), (4 * codewords, 4, 0)]
    graded = [_graded(dim, uses, *grading, codewords) for grading in dict.fromkeys(gradings)]
    cyclic = [CodeSpace("a cyclic code", space.pattern, True) for space in graded if uses > 4]
    # A concatenation needs about four outer uses to correct anything.
    early = 2 if uses >= 8 else 0
    for space in [*concatenated[:early], *graded, *cyclic, *concatenated[early:]]:
        sharing = (space.pattern.T @ space.pattern).sum(axis=0)
        if (space.freedom(dim, uses) >= np.maximum(sharing, 1)).all():
            yield space


def _graded(dim: int, uses: int, modulus: int, step: int, first: int, codewords: int) -> CodeSpace:
    """Codeword a has first + a · step excitations, up to multiples of `modulus`."""
    charges = first + step * np.arange(codewords)
    pattern = (digits(dim, uses).sum(axis=1)[:, None] - charges) % modulus == 0
    return CodeSpace("a code graded by excitations" if modulus > 1 else "a random code", pattern)


def _concatenated(
    dim: int, uses: int, outer: int, modulus: int, step: int, codewords: int
) -> CodeSpace:
    lengths = tuple(len(part) for part in np.array_split(np.arange(uses), outer))
    pattern = repeated(_graded(dim, outer, modulus, step, 0, codewords).pattern, dim, lengths)
    return CodeSpace("a concatenation with repetition codes", pattern)
