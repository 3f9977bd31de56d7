"""See-saw ascent over an encoder and a decoder, for a batch of starts.

With the other fixed, each part faces a channel program, and takes one step of the power iteration
K ← polar(ΞK). Both then coast with momentum, until a round fails to gain. It all runs in NumPy:
the time goes into LAPACK, and each number of copies has other shapes to compile.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import get_lapack_funcs, svd

from fapure_sdp.families.assisted.network import Network
from fapure_sdp.watch import current_watch

_ROUNDS_PER_CHECK = 10
# Nesterov has 3 here. Half of it reaches the same values in fewer rounds.
_INERTIA = 1.5
_GESDD: dict[str, Any] = {
    kind.kind: get_lapack_funcs("gesdd", dtype=kind) for kind in map(np.dtype, (float, complex))
}


class Climbs(NamedTuple):
    """A batch of protocols, each with its fidelity and the rounds for which it has coasted.

    Attributes:
        points: The encoders, as an `Encoders` takes them.
        values: −1 before the first round.
    """

    points: np.ndarray
    decoders: np.ndarray
    values: np.ndarray
    last_points: np.ndarray
    last_decoders: np.ndarray
    streaks: np.ndarray

    @classmethod
    def at_rest(cls, points: np.ndarray, decoders: np.ndarray) -> "Climbs":
        zeros = np.zeros(len(points))
        return cls(points, decoders, zeros - 1, points, decoders, zeros)

    def take(self, chosen: np.ndarray) -> "Climbs":
        return Climbs(*(part[chosen] for part in self))

    def best(self, count: int = 1) -> "Climbs":
        return self.take(np.argsort(-self.values, kind="stable")[:count])


def joined(batches: Sequence[Climbs]) -> Climbs:
    return Climbs(*map(np.concatenate, zip(*batches, strict=True)))


def gaussian(random: np.random.Generator, *shape: int) -> np.ndarray:
    real, imaginary = random.standard_normal((2, *shape))
    return real + 1j * imaginary


def polar(matrices: np.ndarray) -> np.ndarray:
    """The nearest matrices with orthonormal rows, or columns if those are fewer."""
    nearest, gesdd = np.empty(matrices.shape, matrices.dtype), _GESDD[matrices.dtype.kind]
    flat = (-1, *matrices.shape[-2:])
    # Most are so small that NumPy's wrapper would take as long as LAPACK.
    for matrix, rows in zip(matrices.reshape(flat), nearest.reshape(flat), strict=True):
        right, _, left, failed = gesdd(matrix.T, full_matrices=False)
        if failed:
            # Divide and conquer fails on rare matrices. The QR method is slower, and sure.
            right, _, left = svd(matrix.T, full_matrices=False, lapack_driver="gesvd")
        np.matmul(left.T, right.T, out=rows)
    return nearest


class Encoders:
    """The encoders that a see-saw moves among: here, all that the network takes."""

    def __init__(self, network: Network) -> None:
        self.network = network

    def lift(self, points: np.ndarray) -> np.ndarray:
        """The encoders at these points."""
        return points

    def step(self, points: np.ndarray, encoders: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """Better points, from ΞK."""
        return self.nearest(slopes)

    def nearest(self, matrices: np.ndarray) -> np.ndarray:
        """The nearest encoders. They leave the padding empty, whatever the rank of `matrices`."""
        levels = self.network.levels.ravel()
        if levels.all():
            return polar(matrices)
        filled = np.repeat(levels, matrices.shape[-1] // len(levels))
        encoders = np.zeros(matrices.shape, complex)
        encoders[..., filled] = polar(matrices[..., filled])
        return encoders


def nearest_decoders(network: Network, matrices: np.ndarray) -> np.ndarray:
    """The nearest decoders. A block gets a Kraus operator for each level: none needs more."""
    tensor = matrices.reshape(*matrices.shape[:2], network.link.received[0], network.outputs, -1)
    if len(network.link.received) == 1:
        return polar(tensor.reshape(*tensor.shape[:3], -1))
    decoders = np.zeros(tensor.shape, complex)
    for block, size in enumerate(network.link.received):
        part = tensor[:, block, :size, :, :size]
        rows = polar(part.reshape(len(part), size, -1))
        decoders[:, block, :size, :, :size] = rows.reshape(part.shape)
    return decoders.reshape(*tensor.shape[:3], -1)


def responding(network: Network, encoders: np.ndarray, steps: int) -> np.ndarray:
    """Decoders for these encoders: some steps of the power iteration, from a fixed generic one."""
    kraus = network.kraus(encoders)
    operators = network.decoding(network.sent(kraus, network.weighted(kraus)))
    shape = operators.shape[-1], network.link.received[0]
    factors = gaussian(np.random.default_rng(0), *shape)
    for _ in range(steps):
        decoders = nearest_decoders(network, operators @ factors)
        factors = decoders.reshape(*decoders.shape[:2], *shape)
    return factors.reshape(*factors.shape[:2], shape[1], -1)


def is_out_of_time() -> bool:
    """Whether the caller's time limit has passed, after which each climb takes one more round."""
    return current_watch().seconds_left() == 0


def climb(
    space: Encoders,
    climbs: Climbs,
    rounds: int,
    enough: float,
    share: float = 0.0,
    moves_decoder: bool = True,
) -> Climbs:
    """Climb for some rounds. A start never falls, and stops once it gains less than `enough`, or
    than this share of its infidelity."""
    finished = []
    for done in range(0, rounds, _ROUNDS_PER_CHECK):
        before = climbs.values
        for _ in range(min(_ROUNDS_PER_CHECK, rounds - done)):
            climbs = _round(space, climbs, moves_decoder)
            if is_out_of_time():
                return joined([*finished, climbs])
        is_active = climbs.values - before > np.maximum(enough, share * (1 - climbs.values))
        finished.append(climbs.take(~is_active))
        climbs = climbs.take(is_active)
        if not is_active.any():
            break
    return joined([*finished, climbs])


def _round(space: Encoders, climbs: Climbs, moves_decoder: bool) -> Climbs:
    network, (points, decoders, values, last_points, last_decoders, streaks) = space.network, climbs
    momentum = (streaks / (streaks + _INERTIA))[:, None, None, None]
    ahead = points + momentum * (points - last_points)
    encoders, answers = space.lift(ahead), decoders
    kraus = network.kraus(encoders)
    weighted = network.weighted(kraus)
    if moves_decoder:
        operators = network.decoding(network.sent(kraus, weighted))
        # In place, since the decoders are the largest arrays of a round.
        factors = np.subtract(decoders, last_decoders, order="C")
        factors.view(float)[...] *= momentum
        factors += decoders
        answers = nearest_decoders(network, operators @ factors.reshape(*operators.shape[:3], -1))
    rewards = network.rewards(answers)
    moved = space.step(ahead, encoders, network.encoder_slope(weighted, rewards))
    encoders = space.lift(moved)
    reached = network.fidelities(network.kraus(encoders), rewards)
    lost = ~(reached > values)
    if lost.any():
        answers = answers if moves_decoder else answers.copy()
        moved[lost], answers[lost], reached[lost] = points[lost], decoders[lost], values[lost]
    return Climbs(moved, answers, reached, points, decoders, np.where(lost, 0, streaks + 1))
