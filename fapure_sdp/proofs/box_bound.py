"""The most that any protocol attains on a box of angles, from what is proven at its corners."""

from typing import NamedTuple, TypeAlias

import numpy as np

from fapure_sdp.arrays import dagger
from fapure_sdp.errors import InputError
from fapure_sdp.families.catalogue import find_protocol
from fapure_sdp.proofs.boxes import vertices
from fapure_sdp.proofs.chart import Chart
from fapure_sdp.proofs.corner import Corner
from fapure_sdp.proofs.rates import AnyStates, Frame, KnownStates
from fapure_sdp.proofs.response import Response, Symmetry
from fapure_sdp.proofs.series import Series, grid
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
        self.uncertainty = 0.0
        if samples is not None:
            self.frames += self._frames(response, samples, every=claimed is not None)
            self.uncertainty = response.uncertainty(samples, self.symmetries)

    def _frames(self, response: Response, samples: np.ndarray, every: bool) -> list[KnownStates]:
        """The states as they are, and with the rotation undone, which weak noise keeps still.

        Unless `every` one is wanted, a frame is left out if it bends far more than the other.
        """
        views = {1: samples}
        if response.qubits:
            nodes = grid(samples.shape[:-3])
            joint = np.array([self.chart.joint(angles) for angles in nodes])
            joint = joint.reshape(*samples.shape[:-3], 1, *joint.shape[1:])
            views[2] = dagger(joint) @ samples @ joint
        kept = tuple(slice(1 if symmetry.flat else None) for symmetry in self.symmetries)
        series = {degree: Series(view[kept]) for degree, view in views.items()}
        bends = {degree: each.everywhere[1].sum() for degree, each in series.items()}
        return [
            KnownStates(each, degree, response.weights, response.copies)
            for degree, each in series.items()
            if every or bends[degree] <= 1.5 * min(bends.values())
        ]

    def angles(self, place: Place) -> np.ndarray:
        return np.array(place) * self.spans

    def place(self, angles: np.ndarray) -> np.ndarray:
        """Where the symmetries take these angles of `RotationY`s."""
        flat, half_turn, mirror = np.array(self.symmetries).T
        turns = angles / (2 * np.pi) * (1 + half_turn) % 1
        return np.where(flat, 0.0, np.where(mirror, 2 * np.minimum(turns, 1 - turns), turns))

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
            # Its successes with and without the target each stay within a factor of their corners'.
            # That bounds the odds of its fidelity, as docs/proofs.md derives.
            exposure = np.where(top > 0.5, 2 * top * (1 - top), 0.5)
            uppers = np.broadcast_to(top, uppers.shape)
        radians = boxes * self.spans
        widths = radians[:, 1] - radians[:, 0]

        bulges = []
        for frame in self.frames:
            absolute, relative = frame.rates(radians)
            steepness = np.minimum(absolute[0] / success, relative[0])
            curvature = np.minimum(absolute[1] / success, relative[1] * exposure)
            bulges.append(curvature * widths**2 / 2 + 2 * spread * steepness * widths)
        peaks = np.array([_peak(uppers, bulge) for bulge in bulges])
        best = peaks.argmin(axis=0), np.arange(len(boxes))
        # At the images of the box, a protocol's score and its success may each be off by a little.
        ignored = (self.uncertainty * (2 + spread) / success)[:, 0]
        # `fmin` turns a NaN into the bound that always holds.
        upper = np.fmin(peaks[best] + ignored + BOUND_RESOLUTION, 1.0)
        return BoxBounds(upper, np.array(bulges)[best] / 4)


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
