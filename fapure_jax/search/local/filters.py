"""Starts with filters. Near separable pairs, random ones only learn to prepare a product state."""

import functools

import numpy as np

from fapure_sdp.arrays import dagger, kron, spectral
from fapure_sdp.families.local.instruments import BilocalClifford, Isometries

_SWAP = [0, 2, 1, 3]


def witness_filters(state: np.ndarray) -> list[np.ndarray]:
    """Alice's and Bob's operators for a filter by her alone, and for one by him alone.

    The filter is the ket on which the partial transpose is lowest, read as a matrix. If the pair is
    entangled, what passes has a fidelity above 1/2 with some maximally entangled state.
    """
    found = []
    for pair in (state, state[_SWAP][:, _SWAP]):
        transposed = pair.reshape(2, 2, 2, 2).swapaxes(1, 3).reshape(4, 4)
        ket = np.linalg.eigh(transposed)[1][:, 0].reshape(2, 2)
        positive = spectral(ket @ dagger(ket), lambda values: np.sqrt(values.clip(0) / values[-1]))
        found.append([positive, np.eye(2)])
    return [np.array(found[0]), np.array(found[1][::-1])]


def after_filters(filters: np.ndarray, circuits: BilocalClifford) -> Isometries:
    """The circuits, after each party has filtered all its qubits. The ancilla reports failure.

    Args:
        filters: Alice's and Bob's operators for each pair.
    """
    sides = []
    for passes, kraus in zip(functools.reduce(kron, filters), circuits.kraus, strict=True):
        fails = spectral(dagger(passes) @ passes, lambda values: np.sqrt((1 - values).clip(0)))
        sides.append((kraus[:, None] @ np.array([passes, fails])).reshape(-1, *kraus.shape[1:]))
    return Isometries((sides[0], sides[1]))
