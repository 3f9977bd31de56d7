"""Many starts on one network, of which the most promising get the most rounds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fapure_jax.search.seesaw.ascent import Climbs, Encoders, climb, joined, responding
from fapure_sdp.families.assisted.network import Network
from fapure_sdp.families.assisted.reach import BATCH

_USUAL_STARTS = 8
# For the heats, the final and the polish: the fewest rounds, and the seconds to spend if more fit.
_HEATS, _FINAL, _POLISH = (6, 0.05), (14, 0.05), (100, 0.1)
_MOST_ROUNDS = 2000
_FINALISTS = 2


@dataclass(frozen=True)
class Effort:
    """How long to search. Time is modelled and never read, so no result depends on the load.

    Attributes:
        starts: The number of random starts. More than the usual also lengthen the polish.
        enough: The gain at which a climb has converged.
    """

    starts: int
    enough: float

    def run(self, space: Encoders, climbs: Climbs, stage: tuple[int, float]) -> Climbs:
        fewest, seconds = stage
        each = 1.5e-4 + len(climbs.values) * _seconds_of_a_round(space.network)
        rounds = min(max(fewest, seconds / each), _MOST_ROUNDS)
        return climb(space, climbs, int(rounds * max(self.starts / _USUAL_STARTS, 1)), self.enough)

    def polished(self, space: Encoders, climbs: Climbs) -> Climbs:
        """The best of these climbs, taken on."""
        return self.run(space, climbs.best(), _POLISH)

    def race(
        self, space: Encoders, draw: Callable[[int], np.ndarray], seeded: Sequence[Climbs]
    ) -> Climbs:
        """The best protocol found. It is never worse than any of those that are `seeded`.

        Those skip the heats, where they would crowd out random starts that end higher.
        """
        finalists: list[Climbs] = []
        for done in range(0, self.starts, BATCH):
            starts = begin(space, draw(min(BATCH, self.starts - done)))
            heat = Effort(_USUAL_STARTS, self.enough).run(space, starts, _HEATS)
            finalists = [joined([*finalists, heat]).best(min(max(_FINALISTS, self.starts // 4), 8))]
        return self.polished(space, self.run(space, joined([*seeded, *finalists]), _FINAL))


def begin(space: Encoders, points: np.ndarray, steps: int = 1) -> Climbs:
    """Climbs from these encoders, each with a decoder that has taken some steps towards it."""
    return Climbs.at_rest(points, responding(space.network, space.lift(points), steps))


def gaussian(random: np.random.Generator, *shape: int) -> np.ndarray:
    real, imaginary = random.standard_normal((2, *shape))
    return real + 1j * imaginary


def _seconds_of_a_round(network: Network) -> float:
    """For one start, fitted to one core."""
    sizes = np.array(network.link.received, float)
    return float((1e-5 + 1e-7 * network.outputs * sizes**2.35).sum())
