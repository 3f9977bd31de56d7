"""A batch of L-BFGS climbs over isometries, in NumPy.

A step is taken in the tangent space, and a QR factorisation brings it back. A step that gains
nothing is tried again at a quarter of its length, so each round costs one evaluation.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from fapure_sdp.arrays import dagger, hermitian_part
from fapure_sdp.watch import current_watch

# Stacks of isometries. The first axis of each counts the climbs.
Point: TypeAlias = list[np.ndarray]
# For each climb, its value and one more number to keep; and the gradient.
Measure: TypeAlias = Callable[[Point], tuple[np.ndarray, np.ndarray, Point]]

_MEMORY, _FIRST_RADIUS, _LARGEST_RADIUS = 6, 0.5, 3.0


def orthonormal(matrices: np.ndarray) -> np.ndarray:
    """Matrices of full rank, after Gram–Schmidt on their columns."""
    return matrices @ dagger(np.linalg.inv(np.linalg.cholesky(dagger(matrices) @ matrices)))


def tangent(point: Point, slopes: Point) -> Point:
    """The part of a gradient that keeps isometries so, to first order."""
    return [g - v @ hermitian_part(dagger(v) @ g) for v, g in zip(point, slopes, strict=True)]


def climb(
    measure: Measure, start: Point, steps: int, enough: float
) -> tuple[Point, np.ndarray, np.ndarray]:
    """The best point of each climb, with its value and its other number.

    They all end after `steps` rounds, or once no step expects to gain more than `enough`.
    """
    edges = np.cumsum([0, *(2 * part[0].size for part in start)])

    def parts(vectors: np.ndarray) -> Point:
        pieces = zip(edges, edges[1:], start, strict=False)
        return [vectors[:, a:b].view(complex).reshape(like.shape) for a, b, like in pieces]

    def measured(point: Point) -> list[np.ndarray]:
        value, other, slopes = measure(point)
        return [_flat(point), _flat(tangent(point, slopes)), value, other]

    here = measured(start)
    memory: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
    scale, radius = np.full(len(here[0]), 1e3), np.full(len(here[0]), _FIRST_RADIUS)
    for _ in range(steps):
        step = _direction(here[1], memory, scale)
        length = np.sqrt(np.vecdot(step, step)) + 1e-300
        step *= np.minimum(radius / length, 1)[:, None]
        if not (np.vecdot(step, here[1]) > enough).any() or not current_watch().seconds_left():
            break
        there = measured([orthonormal(part) for part in parts(here[0] + step)])
        moved, change = there[0] - here[0], here[1] - there[1]
        curvature, gains = np.vecdot(moved, change), there[2] > here[2]
        is_convex = curvature > 1e-300
        scale = np.where(is_convex, curvature / (np.vecdot(change, change) + 1e-300), 2 * scale)
        memory = [
            *memory[1 - _MEMORY :],
            (moved, change, 1 / np.where(is_convex, curvature, np.inf)),
        ]
        length = np.minimum(length, radius)
        radius = np.where(gains, np.clip(2 * length, radius, _LARGEST_RADIUS), length / 4)
        for old, new in zip(here, there, strict=True):
            old[gains] = new[gains]
    return parts(here[0]), here[2], here[3]


def _flat(point: Point) -> np.ndarray:
    return np.concatenate([part.reshape(len(part), -1) for part in point], axis=1).view(float)


def _direction(
    gradient: np.ndarray, memory: list[tuple[np.ndarray, np.ndarray, np.ndarray]], scale: np.ndarray
) -> np.ndarray:
    """The two-loop recursion."""
    direction, weights = gradient.copy(), []
    for moved, change, inverse in reversed(memory):
        weights.append(inverse * np.vecdot(moved, direction))
        direction -= weights[-1][:, None] * change
    direction *= scale[:, None]
    for (moved, change, inverse), weight in zip(memory, reversed(weights), strict=True):
        direction += (weight - inverse * np.vecdot(change, direction))[:, None] * moved
    return direction
