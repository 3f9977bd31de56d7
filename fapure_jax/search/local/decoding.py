"""A short Clifford circuit that measures a code's stabilisers and leaves its logical qubits.

Synthesis of a whole Clifford operator, as stabiliser libraries offer it, fixes much that does not
matter here. This is a beam search over CNOTs, each of which shortens a shortest stabiliser. Once
that is on one qubit, the qubit is measured.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from fapure_jax.search.local.codes import spanned
from fapure_sdp.families.local.heisenberg import carried_back
from fapure_sdp.families.local.instruments import CX, Gate, H, S

_BEAM = 24
# Gates that turn X, Y and Z into Z, and into X.
_TO_Z = (H,), (S, H), ()
_TO_X = (), (S,), (H,)


class _Partial(NamedTuple):
    """Gates so far, the qubits not yet measured, and the stabilisers' letters on all qubits."""

    gates: tuple[Gate, ...]
    active: tuple[int, ...]
    letters: np.ndarray


def decoder(stabilisers: np.ndarray, pairs: int) -> tuple[tuple[Gate, ...], tuple[int, ...]]:
    """Gates after which each stabiliser is a product of Z on the qubits that follow the outputs,
    and the order in which those gates take the pairs."""
    return _decoder(tuple(stabilisers.tolist()), pairs)


# The same few codes win at most noise strengths and success probabilities.
@functools.lru_cache(maxsize=1024)
def _decoder(stabilisers: tuple[int, ...], pairs: int) -> tuple[tuple[Gate, ...], tuple[int, ...]]:
    letters = spanned(np.array(stabilisers, int))[None] >> 2 * np.arange(pairs)[:, None] & 3
    beam = [_measure_singles(_Partial((), tuple(range(pairs)), letters))]
    while not (done := [each for each in beam if len(each.active) == pairs - len(stabilisers)]):
        beam = _best_successors(beam)
    gates, outputs, _ = min(done, key=lambda partial: len(partial.gates))
    order = (*outputs, *(qubit for qubit in range(pairs) if qubit not in outputs))
    return tuple((code, tuple(map(order.index, qubits))) for code, qubits in gates), order


def _forward(codes: tuple[int, ...]) -> np.ndarray:
    """What each Pauli string becomes under these gates, but for its sign."""
    images = np.arange(4 if CX not in codes else 16)
    for code in codes:
        images = np.argsort(carried_back(code)[0])[images]
    return images


@functools.cache
def _moves() -> np.ndarray:
    """The action on two qubits' letters of each pair of turns followed by a CNOT."""
    turns = itertools.product(map(_forward, _TO_Z), map(_forward, _TO_X))
    return np.array(
        [_forward((CX,))[(4 * first[:, None] + second).ravel()] for first, second in turns]
    )


def _best_successors(beam: list[_Partial]) -> list[_Partial]:
    ranked, counts = [], (_moves() // 4 > 0).astype(int) + (_moves() % 4 > 0)
    for index, (_, active, letters) in enumerate(beam):
        first, second = np.array(list(itertools.combinations(active, 2))).T
        weights = (letters > 0).sum(axis=0)
        after = weights - (letters[first] > 0) - (letters[second] > 0)
        after = after + counts[:, 4 * letters[first] + letters[second]]
        shortens = after[..., weights > 0].min(axis=-1) < weights[weights > 0].min()
        # Short stabilisers promise few further gates.
        promise = (0.4 ** np.arange(len(letters) + 1))[after].sum(axis=-1)
        promise = promise * 1.4 ** (len(letters) - len(active))
        ranked += [
            (-round(promise[move, k], 9), index, move, int(first[k]), int(second[k]))
            for move, k in np.argwhere(shortens)
        ]
    successors, seen = [], {}
    for promise, index, move, first, second in sorted(ranked):
        # Equal promise nearly always means the same code, so the beam is kept for others.
        seen[promise] = seen.get(promise, 0) + 1
        if seen[promise] <= 3 and len(successors) < _BEAM:
            successors.append(_measure_singles(_apply(beam[index], move, first, second)))
    return successors


def _apply(partial: _Partial, move: int, first: int, second: int) -> _Partial:
    letters = partial.letters.copy()
    letters[first], letters[second] = divmod(
        _moves()[move, 4 * letters[first] + letters[second]], 4
    )
    turns = [(code, (first,)) for code in _TO_Z[move // 3]]
    turns += [(code, (second,)) for code in _TO_X[move % 3]]
    return _Partial((*partial.gates, *turns, (CX, (first, second))), partial.active, letters)


def _measure_singles(partial: _Partial) -> _Partial:
    gates, active, letters = partial
    while len(singles := np.flatnonzero((letters > 0).sum(axis=0) == 1)):
        qubit = int(letters[:, singles[0]].argmax())
        gates += tuple((code, (qubit,)) for code in _TO_Z[letters[qubit, singles[0]] - 1])
        active = tuple(other for other in active if other != qubit)
        letters = letters[:, letters[qubit] == 0]
    return _Partial(gates, active, letters)
