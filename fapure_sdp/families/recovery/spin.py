"""The spin sectors of many copies of qubit states, in closed form.

In the sector with m singlet pairs, the tensor power of a state with eigenvalues a ≥ b has the
eigenvalues multiplicity · a^(n−m−r) b^(m+r). Level r is the r-th state of spin n/2 − m along
the Bloch vector. Everything here is NumPy, as what is worth keeping depends on the values.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fapure_sdp.arrays import dagger
from fapure_sdp.rounding import is_charged
from fapure_sdp.symmetry.binomial import log_binomial
from fapure_sdp.symmetry.wigner import log_prefactor, wigner_small, window

# A pure state's zero eigenvalue is raised to this, so that it has a logarithm.
_LEAST = 1e-300
# A smaller eigenvalue comes from the determinant. As a difference from 1 it would lose its digits.
_SMALL = 1e-6


class Levels(NamedTuple):
    """The lowest few levels of each state in one sector, as flat columns.

    Attributes:
        pairs: The sector's number of singlet pairs.
        owner: The state that each column belongs to.
        level: Its level r.
        kept: False for one spare level after each state's last, which only derivatives need.
    """

    pairs: int
    owner: np.ndarray
    level: np.ndarray
    kept: np.ndarray


@dataclass(frozen=True)
class TensorPowers:
    """The tensor powers of transposed qubit states, seen in a frame.

    Attributes:
        minor: Each state's smaller eigenvalue.
        tilt: sin²(θ/2), for the angle θ between its Bloch vector and the frame's axis.
        phase: e^(iφ) for its azimuth; ±1 for real states.
    """

    copies: int
    frame: np.ndarray
    minor: np.ndarray
    tilt: np.ndarray
    phase: np.ndarray

    prefactor = staticmethod(log_prefactor)

    @classmethod
    def of(cls, states: np.ndarray, copies: int, frame: np.ndarray) -> "TensorPowers":
        seen = dagger(frame) @ states.mT @ frame
        height, side = (seen[:, 0, 0] - seen[:, 1, 1]).real, 2 * seen[:, 1, 0]
        minor = (1 - np.hypot(height, abs(side))) / 2
        determinants = np.real(states[:, 0, 0] * states[:, 1, 1]) - abs(states[:, 1, 0]) ** 2
        minor = np.where((minor < _SMALL) & is_charged(), determinants / (1 - minor), minor)
        minor = np.maximum(minor, _LEAST)
        tilt = np.sin(np.arctan2(abs(side), height) / 2) ** 2
        phase = np.exp(1j * np.angle(side))
        return cls(copies, frame, minor, tilt, phase if np.iscomplexobj(side) else phase.real)

    def log_weight(self, pairs: np.ndarray, owner: np.ndarray, level: np.ndarray) -> np.ndarray:
        """The logarithm of an eigenvalue, times its sector's multiplicity."""
        n = self.copies
        # The multiplicity is C(n, m) times this share.
        share = np.log((n - 2 * pairs + 1) / (n - pairs + 1))
        lowest = log_binomial(pairs, np.asarray(n), self.minor[owner]) + share
        return lowest - level * self.decay()[owner]

    def sectors(self, least: float) -> np.ndarray:
        """A range of numbers of pairs, outside which every level weighs less than `least`.

        A level weighs at most the binomial chance of its pairs, which Hoeffding bounds.
        """
        n = self.copies
        spread = np.sqrt(n * max(-np.log(least), 1) / 2)
        first, last = n * self.minor.min() - spread, n * self.minor.max() + spread
        return np.arange(max(int(first), 0), min(int(last) + 1, n // 2) + 1)

    def decay(self) -> np.ndarray:
        """log(a/b), by which each level is lighter than the one before; just above 0 at a = b."""
        return np.maximum(np.log1p((1 - 2 * self.minor) / self.minor), 1e-18)

    def heaviest(self, pairs: np.ndarray) -> np.ndarray:
        """The log weight of level 0, for each of these sectors and each state."""
        return self.log_weight(pairs[:, None], np.arange(len(self.minor)), np.zeros((), int))

    def ranks(self, pairs: np.ndarray, heaviest: np.ndarray, cutoff: np.ndarray) -> np.ndarray:
        """How many levels weigh at least `cutoff`, for each of these sectors and each state."""
        ranks = np.floor((heaviest - np.log(cutoff)) / self.decay()) + 1
        return np.clip(ranks, 0, self.copies - 2 * pairs[:, None] + 1).astype(int)

    def levels(self, pairs: int, ranks: np.ndarray) -> Levels:
        """The first `ranks` levels of each state, and a spare one."""
        counts = np.minimum(ranks + (ranks > 0), self.copies - 2 * pairs + 1)
        owner = np.repeat(np.arange(len(ranks)), counts)
        level = np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
        return Levels(pairs, owner, level, level < ranks[owner])

    def weights(self, levels: Levels) -> np.ndarray:
        return np.exp(self.log_weight(np.asarray(levels.pairs), levels.owner, levels.level))

    def rows(self, levels: Levels) -> np.ndarray:
        """The Dicke states, in the frame, on which these levels live."""
        return window(self.copies - 2 * levels.pairs, levels.level, self.tilt[levels.owner])

    def vectors(self, levels: Levels, rows: np.ndarray) -> np.ndarray:
        """The levels' amplitudes on these Dicke states, shape (rows, columns)."""
        degree, owner = self.copies - 2 * levels.pairs, levels.owner
        amplitudes = wigner_small(degree, rows, levels.level, self.tilt[owner], self.prefactor)
        row_phases = (self.phase ** rows[:, None].astype(float))[:, owner]
        return amplitudes * row_phases * self.phase[owner].conj() ** levels.level.astype(float)

    def eigenbases(self) -> np.ndarray:
        """For each transposed state, the unitary whose rotated Dicke states are its levels."""
        sine, cosine = np.sqrt(self.tilt) * self.phase, np.sqrt(1 - self.tilt)
        return self.frame @ np.array([[cosine, -sine.conj()], [sine, cosine]]).transpose(2, 0, 1)
