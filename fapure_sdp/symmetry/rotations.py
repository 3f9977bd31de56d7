"""Find a rotation that permutes qubit states and their targets alike."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fapure_sdp.arrays import dagger, equal
from fapure_sdp.symmetry.covariance import along, bloch_vectors

# Candidates are matched this loosely. The one that is chosen must hold to rounding.
_NEAR = 1e-9


class Cycle(NamedTuple):
    """A rotation by 2π / `order`, which takes state s to state `permutation[s]`.

    Attributes:
        frames: The unitaries in which it is about Z, for the targets and for the states.
    """

    order: int
    frames: np.ndarray
    permutation: np.ndarray

    def seen(self, targets: np.ndarray, states: np.ndarray) -> np.ndarray:
        """The targets' projectors and the states in the frames, shape (2, states, 2, 2)."""
        return dagger(self.frames)[:, None] @ np.stack([targets, states]) @ self.frames[:, None]

    def phases(self, turns: np.ndarray) -> np.ndarray:
        """What so many turns multiply the entries of a matrix by, in the frames."""
        return np.exp(2j * np.pi / self.order * turns[..., None, None] * [[0, -1], [1, 0]])

    def holds(self, targets: np.ndarray, states: np.ndarray, weights: np.ndarray) -> bool:
        """Whether it is a symmetry of this ensemble."""
        seen, moved = self.seen(targets, states), self.permutation
        is_cycle = np.array_equal(self.orbits()[-1], np.arange(len(weights)))
        is_even = is_cycle and equal(weights[moved], weights)
        return is_even and equal(seen[:, moved], seen * self.phases(np.ones(())))

    def orbits(self) -> np.ndarray:
        """Where 1 to `order` turns take each state, shape (order, states)."""
        turns = itertools.repeat(self.permutation, self.order)
        return np.array(list(itertools.accumulate(turns, lambda done, turn: turn[done])))


def longest_cycle(targets: np.ndarray, states: np.ndarray, weights: np.ndarray) -> Cycle | None:
    """The symmetry of the highest order, if there is one. Its frames make one state real."""
    vectors = bloch_vectors(np.stack([targets, states]))
    candidates = []
    for permutation in _permutations(vectors[0], vectors[1], weights):
        rotations = [_best_rotation(side, side[permutation]) for side in vectors]
        angle = np.arccos(np.clip((np.trace(rotations[0]) - 1) / 2, -1, 1))
        if angle > np.pi / len(weights):
            candidates.append((round(2 * np.pi / angle), permutation, rotations))
    for order, permutation, rotations in sorted(candidates, key=lambda found: -found[0]):
        first, second = (along(np.linalg.svd(r - np.eye(3))[2][-1]) for r in rotations)
        for frames in itertools.product((first, first[:, ::-1]), (second, second[:, ::-1])):
            cycle = Cycle(order, np.stack(frames), permutation)
            sides = cycle.seen(targets, states)[:, :, 1, 0]
            cycle.frames[:, :, 1] *= np.exp(1j * np.angle(sides[:, abs(sides[0]).argmax(), None]))
            if cycle.holds(targets, states, weights):
                return cycle
    return None


def _permutations(
    targets: np.ndarray, states: np.ndarray, weights: np.ndarray
) -> Iterator[np.ndarray]:
    """Those that rotations of the targets make. A rotation is fixed by where two of them go."""
    marks = np.column_stack([weights, np.linalg.norm(states, axis=1)])
    alike, angles = abs(marks[:, None] - marks).max(axis=2) < _NEAR, targets @ targets.T
    other = int(abs(angles[0]).argmin())
    if alike.sum() == len(weights) or abs(angles[0, other]) > 1 - _NEAR:
        return
    fits = np.outer(alike[0], alike[other]) & (abs(angles - angles[0, other]) < _NEAR)
    for pair in np.argwhere(fits):
        moved = targets @ _best_rotation(targets[[0, other]], targets[pair]).T
        distances = abs(moved[:, None] - targets).max(axis=2) + ~alike
        if distances.min(axis=1).max() < _NEAR:
            yield distances.argmin(axis=1)


def _best_rotation(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """The rotation that takes some vectors nearest to others, by Kabsch's method."""
    left, _, right = np.linalg.svd(after.T @ before)
    return (left * [1, 1, np.sign(np.linalg.det(left @ right))]) @ right
