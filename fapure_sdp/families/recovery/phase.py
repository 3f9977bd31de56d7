"""Haar qubits under a channel that commutes with phase rotations, as damping and dephasing do.

The best decoder commutes with them too, so each spin sector is a chain of levels. Its entries are
polynomials of degree n + 1 in the input's population, which Gauss-Legendre nodes integrate.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import roots_legendre

from fapure_sdp.arrays import dagger, kron
from fapure_sdp.channel_sdp.chain import Chain, ChainBounds, ChainPoints, certify, joint
from fapure_sdp.families.interface import Bounds, Points, Question
from fapure_sdp.families.maps import MapOnCopies, Maps
from fapure_sdp.families.recovery.certificate import expect, fitting
from fapure_sdp.families.recovery.covariant import Covariant, Solved, frames_of, spread_dual
from fapure_sdp.families.recovery.maps import SchurMap, no_states
from fapure_sdp.limits import require_memory
from fapure_sdp.physics.dual import Dual
from fapure_sdp.physics.instance import Instance
from fapure_sdp.symmetry.bands import bands
from fapure_sdp.symmetry.covariance import (
    in_frames,
    keeps_phase,
    out_of_frames,
    phase_covariant,
    phase_frames,
)
from fapure_sdp.symmetry.schur import irreducible_blocks

# Neighbouring nodes, which live on much the same levels, go through the recursion together.
_NODES = 64
# The share of `tol` that the levels which are left out may cost.
_DROPPED = 0.01
# The imaginary step of a derivative. Its square is lost in rounding.
_STEP = 1e-30
# The entries of the channel's Choi matrix that matter: two chances of |1⟩, and the coherence.
_RATES = [1, 3, 0], [1, 3, 3]


@dataclass(frozen=True)
class PhaseChains(Covariant):
    """One angle for each level of each spin sector.

    Its points are those of a `Chain`, and `spans`: for each sector on that chain, its number of
    singlet pairs, its first level and the one after its last.
    """

    name = "phase"

    def require_room(self, probabilistic: bool) -> None:
        """Refuse what cannot fit. At most n²/4 levels are on the chain."""
        each = 80.0 + 100 * probabilistic
        require_memory("The Haar ensemble", self.copies, lambda n: each * n * n)

    def solve(
        self,
        instance: Instance,
        success: float | None,
        tol: float,
        solver: Callable[[Chain, float | None, float], ChainPoints],
    ) -> Solved:
        """The optimum, through a solver of chains."""
        frames = phase_frames(instance.channel)
        assert frames is not None
        channel = in_frames(instance.channel, frames)
        rates = np.real(channel[_RATES])
        table = _table(rates, self.copies)
        spans = _heavy_spans(table, _DROPPED * tol * (success or 1.0))
        chain, rest = _cut(table, spans)
        points = solver(chain, success, tol / 2)
        lower, upper, shares, *_ = certify(chain, points, success, rest)

        def slope() -> np.ndarray:
            # Weight that moves to a level which was left out is credited with the mean.
            offset = lower if success is None else float(points.multiplier)
            slopes = np.zeros((4, 4))
            for row, column, step in zip(*_RATES, np.eye(3), strict=True):
                moved = _cut(np.imag(_table(rates + 1j * _STEP * step, self.copies)), spans)[0]
                slopes[row, column] = moved.score(shares) - offset * shares.sum(axis=0) @ moved.mass
            return out_of_frames((slopes + slopes.T) / (2 * _STEP * (success or 1.0)), frames)

        bounds = self.with_asymmetry((lower, upper), channel, _taken_for(channel), success)
        return Solved(*bounds, points._asdict() | {"spans": spans, "frames": frames}, slope)

    def _prove(self, instance: Instance, points: Points, success: float | None) -> ChainBounds:
        self.require_room(False)
        with fitting():
            expect(instance.channel.shape == (4, 4), "the dimension")
            channel = in_frames(instance.channel, frames_of(instance, points))
            expect(keeps_phase(channel), "the symmetry")
            pairs, first, stop = spans = points["spans"].T
            in_order = (np.diff(pairs, prepend=-1) > 0) & (first >= 0) & (first < stop)
            in_range = stop <= self.copies - 2 * pairs + 1
            expect(spans.dtype.kind == "i" and (in_order & in_range).all(), "a span")
            found = ChainPoints(*(np.asarray(points[name], float) for name in ChainPoints._fields))
            count = (stop - first).sum()
            expect(found.shares.shape == (2, count) == (2, *found.duals.shape), "a point's shape")
            chain, rest = _cut(_table(np.real(channel[_RATES]), self.copies), spans.T)
            return certify(chain, found, success, rest)

    def bounds(self, instance: Instance, points: Points, success: float | None) -> Bounds:
        found = self._prove(instance, points, success)[:2]
        channel = in_frames(instance.channel, frames_of(instance, points))
        return self.with_asymmetry(found, channel, _taken_for(channel), success)

    def maps(self, instance: Instance, points: Points, success: float | None) -> Maps:
        _, _, shares, guessed, _ = self._prove(instance, points, success)
        parts = points["frames"], points["spans"], shares, guessed
        return Maps(no_states, post=PhaseMap(self.copies, (2, 2), *parts))

    def dual(self, instance: Instance, points: Points, success: float | None) -> Dual:
        sectors = _by_sector(
            self._prove(instance, points, success).duals, points["spans"], self.copies
        )
        blocks = {(self.copies - pairs, pairs): duals for pairs, duals in sectors.items()}
        return spread_dual(blocks, points["frames"][1], self.copies, float(points["multiplier"]))

    def seconds(self, question: Question) -> float:
        return 0.05 + 10 * (self.copies / 2000) ** 2.5


def _taken_for(channel: np.ndarray) -> np.ndarray:
    """The Choi matrix that the channel's rates stand for."""
    taken = phase_covariant(channel)
    taken[0, 0], taken[2, 2] = 1 - taken[1, 1], 1 - taken[3, 3]
    return taken


def _table(rates: np.ndarray, copies: int) -> np.ndarray:
    """The three entries of a `Chain`, for each number of singlet pairs and each level."""
    nodes, weights = roots_legendre((copies + 1) // 2 + 1)
    table = np.zeros((3, copies // 2 + 1, copies + 2), rates.dtype)
    for start in range(0, len(nodes), _NODES):
        node, weight = nodes[start : start + _NODES], weights[start : start + _NODES] / 2
        ground, excited = populations = np.stack([1 - node, 1 + node]) / 2
        coherence = rates[2] * ground * excited
        for band in bands(rates[:2] @ populations, rates[2] * coherence, copies):
            shares, entries = weight * band.weights, table[:, band.pairs, band.levels]
            entries[:2] += (shares * populations) @ band.diagonal.T
            entries[2, :-1] += (band.ladder * (band.before @ (shares * coherence)))[1:]
    return table


def _heavy_spans(table: np.ndarray, budget: float) -> np.ndarray:
    """In each sector a run of levels, such that all the others could score at most `budget`."""
    stakes = table[0] + table[1] + 2 * table[2]
    stakes[:, 1:] += 2 * table[2, :, :-1]
    ranked = np.sort(stakes[stakes > 0])
    is_heavy = stakes >= ranked[np.searchsorted(np.cumsum(ranked), budget)]
    pairs = np.flatnonzero(is_heavy.any(axis=1))
    first, from_end = is_heavy[pairs].argmax(axis=1), is_heavy[pairs, ::-1].argmax(axis=1)
    return np.column_stack([pairs, first, stakes.shape[1] - from_end])


def _cut(table: np.ndarray, spans: np.ndarray) -> tuple[Chain, float]:
    """The chain on these spans, and the sum of the entries of Ξ that are not on it."""
    is_on = np.zeros(table.shape[1:], bool)
    for pairs, first, stop in spans:
        is_on[pairs, first:stop] = True
    is_linked = is_on & np.roll(is_on, -1, axis=1)
    rest = table[:2].sum(where=~is_on) + 2 * table[2].sum(where=~is_linked)
    return Chain(table[0][is_on], table[1][is_on], table[2][is_on] * is_linked[is_on]), float(rest)


def _by_sector(values: np.ndarray, spans: np.ndarray, copies: int) -> dict[int, np.ndarray]:
    """Values along the chain as values on every level of its sectors, with 0 off the chain."""
    sectors, start = {}, 0
    for pairs, first, stop in spans.tolist():
        sectors[pairs] = np.zeros((*values.shape[:-1], copies - 2 * pairs + 1))
        sectors[pairs][..., first:stop] = values[..., start : start + stop - first]
        start += stop - first
    return sectors


@dataclass(frozen=True, eq=False, repr=False)
class PhaseMap(MapOnCopies):
    """Measure the spin, and turn each pair of neighbouring levels into the output qubit.

    Where that gives nothing, the maximally mixed state is given with the chance `guessed`.
    """

    frames: np.ndarray
    spans: np.ndarray
    shares: np.ndarray
    guessed: float

    def _sectors(self) -> dict[int, np.ndarray]:
        """For each sector on the chain, x[k], y[k] and √(x[k − 1] y[k]) on all its levels."""
        sectors = _by_sector(self.shares, self.spans, self.copies)
        return {pairs: np.vstack([s, np.append(0, joint(s)[:-1])]) for pairs, s in sectors.items()}

    def on_copies(self, state: np.ndarray) -> np.ndarray:
        (target, received), sectors, total = self.frames, self._sectors(), np.zeros(3)
        seen = dagger(received) @ state @ received
        for band in bands(seen[1, 1:].real.clip(0, 1), abs(seen[0, 1:]) ** 2, self.copies):
            if band.pairs in sectors:
                entries = [band.diagonal[:, 0]] * 2 + [band.ladder * band.before[:, 0]]
                total += band.weights * (sectors[band.pairs][:, band.levels] * entries).sum(axis=1)
        output = np.diag(total[:2]) + total[2] * seen * (1 - np.eye(2))
        output += self.guessed * (1 - total[:2].sum()) / 2 * np.eye(2)
        return target @ output @ dagger(target)

    def _choi(self) -> np.ndarray:
        (target, received), sectors, blocks = self.frames, self._sectors(), []
        for (_, pairs), turn in irreducible_blocks(received.conj(), self.copies).items():
            sector = np.asarray(sectors.get(pairs, np.zeros((3, len(turn)))))
            shares, links = sector[:2], sector[2]
            block = np.diag((shares + self.guessed * (1 - sum(shares)) / 2).T.ravel())
            ones = np.arange(1, len(turn))
            block[2 * ones - 2, 2 * ones + 1] = block[2 * ones + 1, 2 * ones - 2] = links[1:]
            blocks.append(kron(turn, target) @ block @ dagger(kron(turn, target)))
        return SchurMap(self.copies, self.copy_dims, tuple(blocks), self.copies, False).choi()
