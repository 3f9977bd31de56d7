"""Published codes, from which the search starts too. Their sources are in docs/codes.md."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from fapure_jax.search.seesaw.codes.spaces import digits
from fapure_sdp.families.assisted.stabilisers import as_strings, codewords

# The generators of each stabiliser code on qubits.
_STABILISERS = {
    "the code of Leung, Nielsen, Chuang and Yamamoto": "XXXX ZZII IIZZ",
    "the [[4,2,2]] code": "XXXX ZZZZ",
    "the five-qubit code": "XZZXI IXZZX XIXZZ ZXIXZ",
    "the [[6,4,2]] code": "XXXXXX ZZZZZZ",
    "Steane's code": "IIIXXXX IXXIIXX XIXIXIX IIIZZZZ IZZIIZZ ZIZIZIZ",
    "Gottesman's [[8,3,3]] code": "XXXXXXXX ZZZZZZZZ IXIXYZYZ IXZYIXZY IYXZXZIY",
    "Shor's code": (
        "ZZIIIIIII IZZIIIIII IIIZZIIII IIIIZZIII IIIIIIZZI IIIIIIIZZ XXXXXXIII IIIXXXXXX"
    ),
}


def published_stabilisers(qubits: int, logical: int) -> dict[str, list[int]]:
    """The generators of those codes of `logical` qubits in `qubits`, by name."""
    return {
        name: as_strings(words)
        for name, text in _STABILISERS.items()
        if len((words := text.split())[0]) == qubits == len(words) + logical
    }


def published_codes(dim: int, uses: int, count: int) -> Iterator[tuple[str, np.ndarray]]:
    """The name and the isometry of each with `count` codewords, in uses of `dim` levels."""
    if dim == 2:
        for name, checks in published_stabilisers(uses, (count - 1).bit_length()).items():
            yield name, codewords(checks, uses)[:, :count]
    if (dim, uses, count) == (2, 3, 2):
        weights = digits(2, 3).sum(axis=1)[:, None]
        yield "the code of Dutta, Jain and Mandayam", (weights == [1, 3]) / np.sqrt([3, 1])
    if uses == 5 and 2 < count == dim:
        yield "the five-qudit code", _five_qudit_code(dim)
    for spacing in range(2, math.isqrt(dim - 1) + 1) if (uses, count) == (1, 2) else ():
        yield "a binomial code", _binomial_code(dim, spacing)


def _five_qudit_code(dim: int) -> np.ndarray:
    """The states that the cyclic shifts of X ⊗ Z ⊗ Z† ⊗ X† ⊗ 1 fix."""
    x = np.roll(np.eye(dim), 1, axis=0)
    z = np.diag(np.exp(2j * np.pi * np.arange(dim) / dim))
    sites, vectors = [x, z, z.conj(), x.T, np.eye(dim)], np.eye(dim**5)[:, :dim] + 0j
    for shift in range(4):
        check, term = functools.reduce(np.kron, sites[shift:] + sites[:shift]), vectors
        for _ in range(dim - 1):
            term = check @ term
            vectors = vectors + term
    return vectors / np.linalg.norm(vectors, axis=0)


def _binomial_code(dim: int, spacing: int) -> np.ndarray:
    """The code that corrects the loss of fewer than `spacing` photons."""
    code = np.zeros((dim, 2))
    for k in range(spacing + 1):
        code[k * spacing, k % 2] = math.sqrt(math.comb(spacing, k) / 2 ** (spacing - 1))
    return code
