"""The most that any protocol attains on a box of angles, from what is proven at its corners."""

from typing import NamedTuple, TypeAlias

import numpy as np

from fapure_sdp.arrays import dagger
from fapure_sdp.errors import InputError
from fapure_sdp.families.catalogue import find_protocol
from fapure_sdp.proofs.boxes import vertices
from fapure_sdp.proofs.chart import Chart
from fapure_sdp.proofs.corner import Corner
from fapure_sdp.proofs.rates import AnyStates, Frame, Series
from fapure_sdp.proofs.response import Response, Symmetry, nodes
from fapure_sdp.tolerances import BOUND_RESOLUTION, ROUNDING

# A point of the unit cube.
Place: TypeAlias = tuple[float, ...]


class BoxBounds(NamedTuple):
    """What is proven on some boxes.

    Attributes:
        upper: The bound on each box.
        slack: The most that each angle adds to it, shape (boxes, angles).
    """

    upper: np.ndarray
    slack: np.ndarray


class Domain:
    """The angles that a proof must cover, scaled to the unit cube, and the bound on a box of them.

    Args:
        claimed: The symmetries that a saved proof used, which must hold. By default, all that do.
    """

    def __init__(
        self, response: Response, chart: Chart, claimed: list[Symmetry] | None = None
    ) -> None:
        self.chart, setup = chart, response.setup
        protocol = find_protocol(response.settings.protocol, setup.distributed)
        self.is_one_protocol = protocol.family.sets_success
        samples = response.samples(chart) if response.has_states(chart.size) else None
        found = [Symmetry()] * chart.size
        if samples is not None:
            # Another machine rounds differently, so a claim is given more room.
            found = response.symmetries(samples, ROUNDING * (1 if claimed is None else 10))
        self.symmetries = found if claimed is None else _granted(claimed, found)
        turns = [
            0 if flat else 0.5 if chart.is_polar(k) else 1 / (1 + half_turn) / (1 + mirror)
            for k, (flat, half_turn, mirror) in enumerate(self.symmetries)
        ]
        self.spans = 2 * np.pi * np.array(turns)
        self.wraps = np.array(
            [s.flat or not (s.mirror or chart.is_polar(k)) for k, s in enumerate(self.symmetries)]
        )
        self.frames: list[Frame] = [AnyStates(response.copies)]
        if samples is not None:
            self.frames += self._series(response, samples)

    def _series(self, response: Response, samples: np.ndarray) -> list[Series]:
        """The states as they are, and with the rotation undone, which weak noise keeps still."""
        views = [samples]
        if response.qubits:
            joint = np.array([self.chart.joint(angles) for angles in nodes(self.chart.size)])
            joint = joint.reshape(*samples.shape[:-3], 1, *joint.shape[1:])
            views.append(dagger(joint) @ samples @ joint)
        kept = tuple(slice(1 if symmetry.flat else None) for symmetry in self.symmetries)
        return [Series(view[kept], response.weights, response.copies) for view in views]

    def angles(self, place: Place) -> np.ndarray:
        return np.array(place) * self.spans

    def places(self, boxes: np.ndarray) -> list[list[Place]]:
        """The corners of each box. The two ends of a period are one place."""
        corners = vertices(boxes)
        return [
            list(map(tuple, box)) for box in np.where(self.wraps, corners % 1, corners).tolist()
        ]

    def bounds(self, boxes: np.ndarray, known: dict[Place, Corner]) -> BoxBounds:
        """The bounds on boxes whose corners are all known."""
        table = np.array([[known[place] for place in box] for box in self.places(boxes)])
        uppers, successes, least, most = np.moveaxis(table, -1, 0)
        top, success = uppers.max(axis=1, keepdims=True), successes.min(axis=1, keepdims=True)
        least, most = least.min(axis=1, keepdims=True), most.max(axis=1, keepdims=True)
        slope = np.clip((least + most) / 2, 0, 1)
        spread = np.maximum(most - slope, slope - least)
        exposure = np.maximum(1 - slope, (1 - slope) * top + slope * (1 - top))
        if self.is_one_protocol:
            uppers = np.broadcast_to(top, uppers.shape)
        centres, widths = boxes.mean(axis=1) * self.spans, (boxes[:, 1] - boxes[:, 0]) * self.spans

        bulges = []
        for frame in self.frames:
            absolute, relative = frame.rates(centres, widths / 2)
            steepness, curvature = absolute / success
            if not self.is_one_protocol:
                steepness = np.minimum(steepness, relative[0])
                curvature = np.minimum(curvature, relative[1] * exposure)
            bulges.append(curvature * widths**2 / 2 + 2 * spread * steepness * widths)
        peaks = np.array([_peak(uppers, bulge) for bulge in bulges])
        best = peaks.argmin(axis=0), np.arange(len(boxes))
        # `fmin` turns a NaN into the bound that always holds.
        return BoxBounds(np.fmin(peaks[best] + BOUND_RESOLUTION, 1.0), np.array(bulges)[best] / 4)


def _peak(uppers: np.ndarray, bulges: np.ndarray) -> np.ndarray:
    """A bound on (the multilinear interpolant of the corners) + Σ bulgeᵢ tᵢ (1 − tᵢ)."""
    for bulge in bulges.T[:, :, None]:
        start, end = np.split(uppers, 2, axis=1)
        rise = np.maximum(bulge - abs(end - start), 0)
        uppers = np.maximum(start, end) + rise * (rise / np.maximum(4 * bulge, 1e-300))
    return uppers[:, 0]


def _granted(claimed: list[Symmetry], found: list[Symmetry]) -> list[Symmetry]:
    for claim, truth in zip(claimed, found, strict=True):
        if claim.flat != truth.flat or (np.array(claim) > np.array(truth)).any():
            raise InputError("Its proof rests on symmetries that are not those of the task.")
    return claimed
