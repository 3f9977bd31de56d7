"""Search the bilocal Clifford protocols, which are stabiliser codes.

On a few pairs every code is tried, and on more they are searched by simulated annealing.

A Pauli string is an integer with a digit from 0 to 3 for each qubit's 1, X, Y or Z, so that a
product is an exclusive or. A code on m qubits with k outputs is m + k strings: its stabilisers, and
then its logical operators. On Bell-diagonal pairs, the probability of each syndrome and logical
error is the Walsh transform of the pairs' correlations over the group that those strings generate.
"""

import functools
import itertools

import numpy as np
from scipy.linalg import hadamard

from fapure_sdp.families.local.qubits import on_each_qubit, qubits_of
from fapure_sdp.watch import current_watch

_LOW_BITS = 0x55555555
# Half of the chains aim at the success that was asked for. The rest spread over this many others,
# which a mixture or a second attempt may need.
_LEVELS = 8
# Up to this many pairs, a group of stabilisers fits in 64 bits.
LISTED_PAIRS = 4


def spanned(generators: np.ndarray) -> np.ndarray:
    """All products of the strings along the last axis. The first string counts fastest."""
    group = np.zeros((*generators.shape[:-1], 1), generators.dtype)
    for index in range(generators.shape[-1]):
        group = np.concatenate([group, group ^ generators[..., index, None]], axis=-1)
    return group


def repetition_codes(pairs: int) -> list[np.ndarray]:
    """The stabilisers that compare all pairs along one axis, for each axis."""
    return [letter * (1 + 4 ** np.arange(1, pairs)) for letter in (3, 1, 2)]


def best_codes(
    table: np.ndarray,
    outputs: int,
    are_alike: bool,
    success: float,
    effort: float,
    rng: np.random.Generator,
) -> list[np.ndarray]:
    """The stabilisers of the best codes found at this success, and at some others.

    Args:
        table: ⟨P ⊗ P*⟩ for each Pauli string P.
        are_alike: Whether the order of the pairs makes no difference.
        effort: Scales the number of steps of the annealing.
    """
    pairs, likeliest = qubits_of(len(table)) // 2, on_each_qubit(table, hadamard(4) / 4).max()
    levels = np.r_[success, np.geomspace(likeliest, 1, _LEVELS)]
    if pairs <= LISTED_PAIRS:
        codes = every_code(pairs, outputs, are_alike)
    else:
        codes = _anneal(table, _trivial(pairs, outputs), levels, effort, rng)
    marks = _fidelities(codes, table, levels[:, None]).round(12)
    # Of the codes that tie at a level, the best over all levels serves for most.
    winners = np.argmax(np.where(marks == marks.max(axis=1)[:, None], marks.sum(axis=0), 0), axis=1)
    return list(codes[list(dict.fromkeys(winners)), : pairs - outputs])


@functools.cache
def every_code(pairs: int, outputs: int = 1, are_alike: bool = True) -> np.ndarray:
    """One code for each group of stabilisers; for alike pairs, up to their order."""
    places = 4 ** np.arange(pairs)
    letters = np.arange(4**pairs)[:, None] // places % 4
    orders = list(itertools.permutations(places)) if are_alike else [places]
    reordered = (np.array(orders) @ letters.T).astype(np.uint8)
    turns = np.r_[places, 3 * places, [3 * (a + b) for a, b in itertools.combinations(places, 2)]]
    found, seen, new = [], np.zeros(0, np.uint64), _trivial(pairs, outputs)[None]
    while len(new):
        groups = np.sort(reordered[:, spanned(new[:, : pairs - outputs])], axis=-1)
        names = np.ascontiguousarray(groups).view(f"u{groups.shape[-1]}").min(axis=0)[:, 0]
        names, first = np.unique(names, return_index=True)
        found.append(new[first[~np.isin(names, seen)]])
        seen = np.union1d(seen, names)
        new = _transvected(np.repeat(found[-1], len(turns), 0), np.tile(turns, len(found[-1])))
    return np.concatenate(found)


def _trivial(pairs: int, outputs: int) -> np.ndarray:
    places = 4 ** np.arange(pairs)
    return np.r_[3 * places[outputs:], places[:outputs], 3 * places[:outputs]]


def _anneal(
    table: np.ndarray,
    trivial: np.ndarray,
    levels: np.ndarray,
    effort: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """The best code of each chain."""
    pairs = qubits_of(len(table)) // 2
    levels = np.repeat(np.r_[[levels[0]] * _LEVELS, levels[1:]], 8)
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
    return best


def _transvected(codes: np.ndarray, strings: np.ndarray) -> np.ndarray:
    """Each code after a quarter turn about a Pauli string."""
    mirrored = ((strings & _LOW_BITS) << 1) | ((strings >> 1) & _LOW_BITS)
    return codes ^ strings[:, None] * (np.bitwise_count(codes & mirrored[:, None]) & 1)


@functools.cache
def _walsh(size: int) -> np.ndarray:
    return hadamard(size) / size


def _fidelities(codes: np.ndarray, table: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Each code's fidelity when its best syndromes are accepted, up to a level of success.

    The last axis of `levels` broadcasts against the codes.
    """
    moments, outputs = table[spanned(codes)], codes.shape[1] - qubits_of(len(table)) // 2
    fast = min(moments.shape[1], 32)
    halves = (moments.reshape(-1, fast) @ _walsh(fast)).reshape(len(codes), -1, fast)
    errors = (_walsh(halves.shape[1]) @ halves).reshape(len(codes), 4**outputs, -1)
    chances = errors.sum(axis=1).clip(1e-300)
    fidelities = (errors.max(axis=1) / chances).clip(0.5**outputs, 1)
    order = np.arange(len(codes))[:, None], np.argsort(-fidelities, axis=1)
    chances = chances[order]
    accepted = np.minimum(chances, (levels[..., None] - chances.cumsum(axis=1) + chances).clip(0))
    return (accepted * fidelities[order]).sum(axis=-1) / levels
