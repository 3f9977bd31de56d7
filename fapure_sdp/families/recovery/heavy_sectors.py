"""A large qubit ensemble, such as Haar's, on the spin sectors that carry weight.

Its states fill each sector, so a sector is either kept whole or dropped.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from fapure_sdp.families.interface import Points
from fapure_sdp.families.recovery.blocks import Recovery, multipole_blocks
from fapure_sdp.families.recovery.certificate import Subspaces, expect
from fapure_sdp.families.recovery.cut import Cut, ForEach, Size, Truncated
from fapure_sdp.families.recovery.maps import SpinMap
from fapure_sdp.families.recovery.truncation import Sector
from fapure_sdp.symmetry.multipoles import sector_chances

_STATES = 1024


class _Whole(NamedTuple):
    kept: float
    distortion: float = 0.0


class SectorCut(Cut):
    """The sectors with these numbers of singlet pairs."""

    def __init__(self, recovery: Recovery, copies: int, pairs: np.ndarray) -> None:
        self.recovery, self.copies, self.pairs = recovery, copies, pairs

    @property
    def retained(self) -> list[_Whole]:
        return [_Whole(chance) for chance in _chances(self.recovery, self.copies)[self.pairs]]

    @classmethod
    def suits(cls, recovery: Recovery, copies: int, budget: float) -> bool:
        return len(_heavy(recovery, copies, budget)) <= copies // 2

    @classmethod
    def size(cls, recovery: Recovery, copies: int, budget: float) -> Size:
        inputs = copies + 1 - 2 * _heavy(recovery, copies, budget)
        moments = 16.0 * (recovery.outputs + 1) ** 2 * len(inputs) * inputs.max() ** 2
        return Size(2 * moments, inputs.tolist())

    @classmethod
    def choose(cls, recovery: Recovery, copies: int, budget: float, each: ForEach) -> Self:
        return cls(recovery, copies, _heavy(recovery, copies, budget))

    @classmethod
    def restore(cls, recovery: Recovery, copies: int, arrays: Points) -> Self:
        pairs = arrays["pairs"]
        is_ordered = pairs.dtype.kind == "i" and (np.diff(pairs, prepend=-1) > 0).all()
        expect(is_ordered and recovery.states.shape[-1] == 2, "the sectors")
        entries = ((copies + 1.0 - 2 * pairs) ** 2).sum()
        expect(arrays["duals"].size == entries, "the size of the blocks")
        return cls(recovery, copies, pairs)

    def stored(self) -> dict[str, np.ndarray]:
        return {"pairs": self.pairs}

    def blocks(self, recovery: Recovery) -> list[np.ndarray]:
        return multipole_blocks(recovery, self.copies, self.pairs.tolist())

    def as_map(self, chois: Sequence[np.ndarray], copies: int, deterministic: bool) -> SpinMap:
        sizes = {pairs: self.copies + 1 - 2 * pairs for pairs in self.pairs.tolist()}
        sectors = [Sector(pairs, np.arange(size), np.eye(size)) for pairs, size in sizes.items()]
        common = copies, (2, self.recovery.outputs), tuple(chois), self.copies, deterministic
        return SpinMap(*common, Subspaces(np.eye(2), 0.0, sectors))


def _chances(recovery: Recovery, copies: int) -> np.ndarray:
    """The chance of each number of singlet pairs."""
    (states, _, weights), pairs = recovery, np.arange(copies // 2 + 1)
    parts = (slice(k, k + _STATES) for k in range(0, len(weights), _STATES))
    return np.sum([sector_chances(states[k], copies, pairs) @ weights[k] for k in parts], axis=0)


def _heavy(recovery: Recovery, copies: int, budget: float) -> np.ndarray:
    chances = _chances(recovery, copies)
    order = np.argsort(chances)
    return np.sort(order[np.cumsum(chances[order]) > budget])


@dataclass(frozen=True)
class HeavySectors(Truncated):
    name = "sectors"
    cut = SectorCut
