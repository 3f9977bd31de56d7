"""The states through which the angles reach a protocol, and the symmetries that those have."""

import functools
import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fapure_sdp.arrays import XYZ, dagger, kron
from fapure_sdp.families.options import Settings
from fapure_sdp.physics.setup import Setup
from fapure_sdp.proofs.chart import Chart, rotation, with_unitaries
from fapure_sdp.proofs.scope import Kinds, Traits, traits_of
from fapure_sdp.proofs.series import grid
from fapure_sdp.rounding import beyond_rounding

# Equally spaced angles that fix a trigonometric polynomial of degree 2.
NODES = 5
# Past this many sampled entries, only the bound that needs no states is used.
_MOST_ENTRIES = 4e6


class Symmetry(NamedTuple):
    """How the best fidelity repeats along one angle θ.

    Attributes:
        flat: It does not depend on θ.
        half_turn: It is the same at θ + π.
        mirror: It is the same at −θ.
    """

    flat: bool = False
    half_turn: bool = False
    mirror: bool = False


@dataclass(frozen=True, eq=False)
class Response:
    """A class on a task, as far as the angles matter to it."""

    setup: Setup
    settings: Settings

    @functools.cached_property
    def traits(self) -> Traits:
        return traits_of(self.setup, self.settings)

    @property
    def copies(self) -> int:
        return 1 if self.traits.reads_one else self.settings.copies

    @property
    def weights(self) -> np.ndarray:
        return np.ones(1) if self.traits.reads_one else self.setup.instance(1).weights

    @property
    def qubits(self) -> int:
        """The qubits of a copy on which the class can undo any unitary."""
        decodes = self.traits.decodes
        return 2 * decodes if self.setup.distributed else int(decodes and self.setup.received == 2)

    def has_states(self, angles: int) -> bool:
        """Whether `states` tells all that a protocol sees, in a size that can be sampled."""
        entries = NODES**angles * len(self.weights) * self.setup.received**2
        return self.traits.gets_copies and entries <= _MOST_ENTRIES

    def states(self, unitaries: list[np.ndarray | None]) -> np.ndarray:
        """The noisy states. For "none", its one test has two outcomes, and these are the state."""
        instance = with_unitaries(self.setup, unitaries).instance(1)
        if not self.traits.reads_one:
            return instance.noisy
        passes = instance.weights @ instance.unpurified()
        return np.diag([passes, 1 - passes])[None]

    def samples(self, chart: Chart) -> np.ndarray:
        """The states on a `grid`, shape (NODES, ..., states, d, d)."""
        counts = (NODES,) * chart.size
        states = np.array([self.states(chart.unitaries(angles)) for angles in grid(counts)])
        return states.reshape(counts + states.shape[1:])

    def symmetries(self, samples: np.ndarray, rounding: float) -> list[Symmetry]:
        """Those of each angle, where every earlier one that is flat is held at 0."""
        found = []
        for axis in range(samples.ndim - 3):
            flat, half_turn, mirror = map(bool, self._misses(samples, axis) <= rounding)
            found.append(Symmetry(flat=True) if flat else Symmetry(False, half_turn, mirror))
            samples = samples.take([0], axis) if flat else samples
        return found

    def uncertainty(self, samples: np.ndarray, symmetries: list[Symmetry]) -> float:
        """The most by which a probability changes between angles that these symmetries equate."""
        missed = 0.0
        for axis, symmetry in enumerate(symmetries):
            if any(symmetry):
                missed += beyond_rounding(self._misses(samples, axis)) @ symmetry
            samples = samples.take([0], axis) if symmetry.flat else samples
        # A miss is one entry of one of NODES terms, or a slope along less than NODES radians.
        # Between the nodes of an angle, a series is at most twice what it is on them.
        entry = float(missed) * NODES * 2 ** len(symmetries)
        return self.copies * entry * samples.shape[-1] ** 1.5 / 2

    def _misses(self, samples: np.ndarray, axis: int) -> np.ndarray:
        """The largest entry by which the states miss each field of `Symmetry` along one angle."""
        samples = np.moveaxis(samples, axis, 0)
        series = np.fft.fft(samples, axis=0, norm="forward")
        order = np.fft.fftfreq(NODES, 1 / NODES).reshape(-1, *(1,) * (series.ndim - 1))
        slopes = np.fft.ifft(1j * order * series, axis=0, norm="forward")
        drift = abs(self._not_undone(samples, slopes[None])).max()
        images = np.cos(np.pi * order) * series, series[-np.arange(NODES)]
        return np.array([drift, *(self._from_image(series, image) for image in images)])

    def chart(self, kinds: Kinds, best: np.ndarray | None) -> Chart:
        """A chart whose outer angles turn about the axes along which the least changes.

        Args:
            best: For a `Unitary`, its best matrix so far. Where no symmetry decides, that is put
                at b = π/2, since the peak would be a long ridge at a pole of the chart.
        """
        if best is None or not self.has_states(3):
            return Chart(kinds, np.array([np.eye(2)] * 2, complex))
        (outer, _), (inner, drift) = (self._stillest(kinds, left) for left in (True, False))
        left = _to_axis(outer)
        if drift < 1e-3:
            return Chart(kinds, np.array([left, dagger(_to_axis(inner))]))
        return Chart(kinds, np.array([left, dagger(left @ rotation(_Y, np.pi / 2)) @ best]))

    def _stillest(self, kinds: Kinds, left: bool) -> tuple[np.ndarray, float]:
        """The axis of the rotation, after or before the others, that changes the least which the
        class cannot undo; and that change, as a share of the largest."""
        vectors = np.random.default_rng(0).standard_normal((6, 3))
        starts = [rotation(v / np.linalg.norm(v), float(np.linalg.norm(v))) for v in vectors]

        def states(turn: np.ndarray) -> np.ndarray:
            products = (turn @ start if left else start @ turn for start in starts)
            return np.array(
                [self.states([u if kind else None for kind in kinds]) for u in products]
            )

        # In degree 1, this difference is exactly twice the derivative.
        slopes = [
            states(rotation(axis, np.pi / 2)) - states(rotation(axis, -np.pi / 2))
            for axis in np.eye(3)
        ]
        drifts = self._not_undone(states(np.eye(2)), np.array(slopes))
        _, sizes, axes = np.linalg.svd(drifts, full_matrices=False)
        return axes[-1], sizes[-1] / max(sizes[0], 1e-300)

    def _not_undone(self, states: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """As real columns, what is left of each slope by the best i[H, states] with H local."""
        target = _columns(slopes)
        if not self.qubits:
            return target
        local = XYZ
        if self.qubits == 2:
            local = np.concatenate([kron(XYZ, np.eye(2)), kron(np.eye(2), XYZ)])
        turns = _columns(np.array([1j * (h @ states - states @ h) for h in local]))
        return target - turns @ np.linalg.lstsq(turns, target, rcond=1e-10)[0]

    def _from_image(self, series: np.ndarray, image: np.ndarray) -> float:
        """How nearly the best local Pauli operator, which the class can undo, gives the image."""
        paulis, single = [np.eye(series.shape[-1])], [np.eye(2), *XYZ]
        if self.qubits:
            pairs = itertools.starmap(kron, itertools.product(single, repeat=2))
            paulis = single if self.qubits == 1 else pairs
        return min(abs(pauli @ series @ pauli - image).max() for pauli in paulis)


_Y, _Z = np.eye(3)[1:]


def _columns(arrays: np.ndarray) -> np.ndarray:
    flat = arrays.reshape(len(arrays), -1)
    return np.concatenate([np.real(flat), np.imag(flat)], axis=1).T


def _to_axis(axis: np.ndarray) -> np.ndarray:
    """A rotation that takes the z axis to this one."""
    polar, azimuth = np.arctan2(np.hypot(*axis[:2]), axis[2]), np.arctan2(axis[1], axis[0])
    return rotation(_Z, azimuth) @ rotation(_Y, polar)
