"""Search the bilocal Clifford protocols, which are stabiliser codes, by simulated annealing.

A Pauli string is an integer with a digit from 0 to 3 for each qubit's 1, X, Y or Z, so that a
product is an exclusive or. A code on m qubits is m + 1 strings: its stabilisers, and then its two
logical operators. On Bell-diagonal pairs, the probability of each syndrome and logical error is
the Walsh transform of the pairs' correlations over the group that those strings generate.
"""

import functools

import numpy as np
from scipy.linalg import hadamard

from fapure_sdp.watch import current_watch

_LOW_BITS = 0x55555555
# Half of the chains aim at the success that was asked for. The rest spread over this many others,
# which a mixture or a second attempt may need.
_LEVELS = 8


def spanned(generators: np.ndarray) -> np.ndarray:
    """All products of the strings along the last axis. The first string counts fastest."""
    group = np.zeros((*generators.shape[:-1], 1), generators.dtype)
    for index in range(generators.shape[-1]):
        group = np.concatenate([group, group ^ generators[..., index, None]], axis=-1)
    return group


def repetition_codes(pairs: int) -> list[np.ndarray]:
    """The stabilisers that compare all pairs along one axis, for each axis."""
    return [letter * (1 + 4 ** np.arange(1, pairs)) for letter in (3, 1, 2)]


def anneal(
    diagonal: np.ndarray, pairs: int, success: float, effort: float, rng: np.random.Generator
) -> list[np.ndarray]:
    """The stabilisers of the best codes found at this success, and at some others.

    Args:
        diagonal: ⟨P ⊗ P*⟩ on one pair, for P = 1, X, Y, Z.
        effort: Scales the number of steps.
    """
    table = functools.reduce(np.kron, [diagonal] * pairs)
    likeliest = (hadamard(4) @ diagonal).max() / 4
    others = np.geomspace(likeliest**pairs, 1, _LEVELS)
    levels = np.repeat(np.r_[[success] * _LEVELS, others], 8)
    trivial = np.r_[3 * 4 ** np.arange(1, pairs), 1, 3]
    codes = np.tile(trivial, (len(levels), 1))
    for _ in range(3 * pairs):
        codes = _transvected(codes, rng.integers(4**pairs, size=len(codes)))
    values = _fidelities(codes, table, levels)
    # Each chain keeps one temperature, as a share of the spread among random codes.
    spread = np.repeat(values.reshape(-1, 8).std(axis=1), 8)
    temperatures = spread * np.tile(np.geomspace(0.05, 1.0, 8), 2 * _LEVELS)
    best, records = codes.copy(), values.copy()
    for _ in range(round(effort * 4 * 2.1**pairs) + 10):
        if not current_watch().seconds_left():
            break
        letters, places = (
            rng.integers(4, size=(2, len(codes))),
            rng.integers(pairs, size=(2, len(codes))),
        )
        letters[0] = letters[0] % 3 + 1
        trial = _transvected(codes, np.bitwise_xor(*(letters << 2 * places)))
        reached = _fidelities(trial, table, levels)
        moves = reached >= values - temperatures * rng.exponential(size=len(codes))
        codes[moves], values[moves] = trial[moves], reached[moves]
        better = values > records
        best[better], records[better] = codes[better], values[better]
    winners = [
        np.argmax(np.where(levels == level, records, -np.inf)) for level in [success, *others]
    ]
    # Codes that do equally well at every level are taken for the same one.
    grid = np.r_[others, success]
    marks = _fidelities(np.repeat(best[winners], len(grid), 0), table, np.tile(grid, len(winners)))
    _, distinct = np.unique(marks.reshape(len(winners), -1).round(11), axis=0, return_index=True)
    return [best[winners[index], :-2] for index in sorted(distinct)]


def _transvected(codes: np.ndarray, strings: np.ndarray) -> np.ndarray:
    """Each code after a quarter turn about a Pauli string."""
    mirrored = ((strings & _LOW_BITS) << 1) | ((strings >> 1) & _LOW_BITS)
    return codes ^ strings[:, None] * (np.bitwise_count(codes & mirrored[:, None]) & 1)


@functools.cache
def _walsh(size: int) -> np.ndarray:
    return hadamard(size) / size


def _fidelities(codes: np.ndarray, table: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Each code's fidelity when its best syndromes are accepted, up to its level of success."""
    moments = table[spanned(codes)]
    fast = min(moments.shape[1], 32)
    halves = (moments.reshape(-1, fast) @ _walsh(fast)).reshape(len(codes), -1, fast)
    errors = (_walsh(halves.shape[1]) @ halves).reshape(len(codes), 4, -1)
    chances = errors.sum(axis=1).clip(1e-300)
    fidelities = (errors.max(axis=1) / chances).clip(0.5, 1)
    order = np.arange(len(codes))[:, None], np.argsort(-fidelities, axis=1)
    chances = chances[order]
    accepted = np.minimum(chances, (levels[:, None] - chances.cumsum(axis=1) + chances).clip(0))
    return (accepted * fidelities[order]).sum(axis=1) / levels
