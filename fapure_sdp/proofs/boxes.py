"""Boxes in the unit cube. An array of them has the shape (boxes, 2, angles): lows, then highs."""

import numpy as np

# No box is narrower, so that every coordinate is exact in floating point.
NARROWEST = 2.0**-44


def whole(size: int) -> np.ndarray:
    """The unit cube, as one box."""
    return np.array([[np.zeros(size), np.ones(size)]])


def vertices(boxes: np.ndarray) -> np.ndarray:
    """Shape (boxes, 2^angles, angles), with the first angle changing slowest."""
    size = boxes.shape[-1]
    return boxes[:, np.indices((2,) * size).reshape(size, -1).T, np.arange(size)]


def halves(boxes: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Each box cut in two across its axis, shape (boxes, 2, 2, angles)."""
    rows, parts = np.arange(len(boxes)), np.stack([boxes, boxes], axis=1)
    parts[rows, 0, 1, axes] = parts[rows, 1, 0, axes] = boxes[rows, :, axes].mean(axis=1)
    return parts


def covers(boxes: np.ndarray) -> bool:
    """Whether the boxes cover the unit cube, as those made by halving it again and again do."""
    regions = [(whole(boxes.shape[-1]), boxes)]
    while regions:
        region, inside = regions.pop()
        (low, high), lows, highs = region[0], inside[:, 0], inside[:, 1]
        if ((lows <= low) & (highs >= high)).all(axis=1).any():
            continue
        middle = (low + high) / 2
        is_clean = ((highs <= middle) | (lows >= middle)).all(axis=0) & (high - low > NARROWEST)
        if len(inside) < 2 or not is_clean.any():
            return False
        axis = is_clean.argmax()
        is_first = highs[:, axis] <= middle[axis]
        first, second = halves(region, axis[None])[0]
        regions += [(first[None], inside[is_first]), (second[None], inside[~is_first])]
    return True
