"""The recovery after an encoder as a channel program with one block for each syndrome."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fapure_sdp.arrays import hermitian_part, trace_output
from fapure_sdp.channel_sdp.program import ChannelBounds, ChannelPoints, ChannelProgram, certify
from fapure_sdp.errors import InputError
from fapure_sdp.families.assisted.links import transfer_matrix
from fapure_sdp.families.assisted.maps import OnFirstCopies
from fapure_sdp.families.assisted.points import checked_encoder, checked_multiplier
from fapure_sdp.families.assisted.reach import MOST_CODE_LEVELS, MOST_LEVELS
from fapure_sdp.families.assisted.syndromes import Encoded, Syndromes
from fapure_sdp.families.interface import Points
from fapure_sdp.physics.instance import Instance


@dataclass(frozen=True, eq=False)
class BlockRecovery:
    """Its points are those of `Syndromes`, the Kraus operators of the "encoder", the "multiplier"
    of the success, and the entries of each block's "factor" and "dual", one block after another."""

    encoded: Encoded
    syndromes: Syndromes
    success: float | None

    @classmethod
    def stored(
        cls,
        ensemble: np.ndarray,
        instance: Instance,
        uses: int,
        points: Points,
        success: float | None,
    ) -> "BlockRecovery":
        """The one in a certificate."""
        channel, sent = instance.channel, instance.sent
        received = len(channel) // sent
        if float(max(sent, received)) ** min(uses, 50) > MOST_CODE_LEVELS:
            raise InputError("The certificate's code is larger than any that is solved.")
        kraus = checked_encoder(points, sent**uses, ensemble.shape[1])
        syndromes = Syndromes.stored(points, received, uses)
        if max(syndromes.sizes) > MOST_LEVELS:
            raise InputError("The certificate's syndromes are larger than any that are solved.")
        encoded = Encoded(ensemble, kraus, transfer_matrix(channel, sent), uses)
        return cls(encoded, syndromes, success)

    @property
    def outputs(self) -> int:
        return len(self.encoded.ensemble)

    @property
    def program(self) -> ChannelProgram:
        blocks = self._blocks[0]
        if self.success is None:
            return ChannelProgram(blocks)
        states = [trace_output(block, self.outputs) for block in blocks]
        return ChannelProgram(blocks, states, np.float64(self.success))

    def points(self, solved: ChannelPoints) -> dict[str, np.ndarray]:
        """The points of a certificate, from those of a solver."""
        # A padded solve leaves spare columns, which a triangular factor does without.
        factors = [_square(np.asarray(factor)) for factor in solved.factors]
        return self.syndromes.points() | {
            "encoder": self.encoded.kraus,
            "factor": np.concatenate([factor.ravel() for factor in factors]),
            "dual": np.concatenate([np.ravel(dual) for dual in solved.duals]),
            "multiplier": np.asarray(solved.multiplier, float),
        }

    def certified(self, points: Points) -> ChannelBounds:
        """The bounds that these points prove. The upper one holds for all decoders.

        A Choi matrix has a Frobenius norm of at most √(levels · outputs), and so gains at most that
        times the norm of what lies between the blocks of Ξ − λ Tr_out Ξ ⊗ 1.
        """
        width, sizes = self.outputs + (self.success is not None), self.syndromes.sizes
        factors = _matrices(points, "factor", [size * width for size in sizes])
        duals = [hermitian_part(dual) for dual in _matrices(points, "dual", sizes)]
        solved = ChannelPoints(factors, duals, checked_multiplier(points))
        bounds = certify(self.program, solved, self.outputs)
        between = self._blocks[1] * (1 + abs(float(solved.multiplier)) * self.outputs)
        charge = between * np.sqrt(len(self.syndromes.labels) * self.outputs)
        return bounds._replace(upper=bounds.upper + charge / (self.success or 1.0))

    def chois(self, points: Points) -> Callable[[], Sequence[np.ndarray]]:
        """What gives the decoder's block for each syndrome, when that is first needed."""
        return functools.cache(lambda: self.certified(points).chois)

    def decoder(self, chois: Callable[[], Sequence[np.ndarray]], copies: int) -> OnFirstCopies:
        """The decoder with these blocks, on `copies` uses of which it reads the first."""
        dim, uses = len(self.syndromes.turn), self.encoded.uses
        systems = (dim**uses, dim ** (copies - uses), 1), (self.outputs, 1, 1)
        return OnFirstCopies(lambda: self.syndromes.choi(chois(), uses), *systems, copies)

    @functools.cached_property
    def _blocks(self) -> tuple[list[np.ndarray], float]:
        return self.syndromes.blocks(self.encoded)


def _square(factor: np.ndarray) -> np.ndarray:
    if factor.shape[1] > len(factor):
        factor = np.asarray(np.linalg.qr(factor.T, mode="r")).T
    spare = len(factor) - factor.shape[1]
    return np.pad(factor, [(0, 0), (0, spare)]) if spare else factor


def _matrices(points: Points, name: str, sizes: Sequence[int]) -> list[np.ndarray]:
    flat, ends = np.asarray(points.get(name, ())), np.cumsum(np.square(sizes))
    if flat.shape != (ends[-1],) or not np.isfinite(flat).all():
        raise InputError(f"The certificate's {name} must have {ends[-1]:,} finite entries.")
    return [part.reshape(n, n) for part, n in zip(np.split(flat, ends[:-1]), sizes, strict=True)]
