"""Many starts on one network, of which the most promising get the most rounds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fapure_jax.search.seesaw.ascent import Climbs, Encoders, climb, joined, responding
from fapure_sdp.families.assisted.links import DenseLink
from fapure_sdp.families.assisted.network import Network
from fapure_sdp.families.assisted.reach import BATCH

USUAL_STARTS = 8
# For each stage of a race: the fewest rounds, and the seconds to spend if more fit in them.
_HEATS, _SEMI_FINAL, _FINAL, _POLISH = (5, 0.015), (7, 0.015), (12, 0.02), (55, 0.08)
_MOST_ROUNDS = 3000
# A thorough race multiplies its rounds by the first of these, and its seconds by the second.
_THOROUGH = 3, 12
# Without symmetry there are more local optima, and a start shows its worth later.
_RUGGED = 4
# Before the polish, a climb that gains this share of its infidelity has come far enough.
_SETTLED = 1e-6


@dataclass(frozen=True)
class Effort:
    """How long to search. Time is modelled and never read, so no result depends on the load.

    Attributes:
        starts: The number of random starts. More than the usual also lengthen the later stages.
        enough: The gain at which a climb has converged.
        patience: A factor on all rounds.
        thorough: Whether this is the one race of a class, or is small, and so may take longer.
    """

    starts: int
    seed: int
    enough: float
    patience: float = 1.0
    thorough: bool = False

    def run(self, space: Encoders, climbs: Climbs, stage: tuple[int, float]) -> Climbs:
        fewest, seconds = np.multiply(stage, _THOROUGH if self.thorough else 1)
        if isinstance(space.network.link, DenseLink) and stage is not _POLISH and not self.thorough:
            seconds *= _RUGGED
        each = seconds_of_a_round(space.network, len(climbs.values))
        rounds = min(max(fewest, seconds / each) * self.patience, _MOST_ROUNDS)
        rounds *= 1 if stage is _HEATS else max(self.starts / USUAL_STARTS, 1)
        return climb(space, climbs, int(rounds), self.enough, _SETTLED * (stage is not _POLISH))

    def polished(self, space: Encoders, climbs: Climbs) -> Climbs:
        """The best of these climbs, taken on."""
        return self.run(space, climbs.best(), _POLISH)

    def race(
        self, space: Encoders, draw: Callable[[int], np.ndarray], seeded: Sequence[Climbs]
    ) -> Climbs:
        """The best protocol found. It is never worse than any of those that are `seeded`.

        Those meet the random starts only in the final, lest they crowd out one that ends higher.
        """
        best: list[Climbs] = []
        for done in range(0, self.starts, BATCH):
            heat = self.run(space, begin(space, draw(min(BATCH, self.starts - done))), _HEATS)
            best = [joined([*best, heat]).best(min(max(2, self.starts // 4), BATCH))]
        groups = [group for group in (seeded, best) if group]
        finalists = [self.run(space, joined(group), _SEMI_FINAL).best() for group in groups]
        return self.polished(space, self.run(space, joined(finalists), _FINAL))


def patience_for(infidelity: float) -> float:
    """A see-saw's rounds grow as the inverse square root of the infidelity of one use."""
    return float(np.sqrt(0.03 / np.clip(infidelity, 3e-4, 0.03)))


def begin(space: Encoders, points: np.ndarray, steps: int = 1) -> Climbs:
    """Climbs from these encoders, each with a decoder that has taken some steps towards it."""
    return Climbs.at_rest(points, responding(space.network, space.lift(points), steps))


def seconds_of_a_round(network: Network, starts: int) -> float:
    """Fitted to one core."""
    sizes = np.array(network.link.received, float)
    return 2e-4 + float((4e-5 + starts * (1e-5 + 1e-7 * network.outputs * sizes**2.35)).sum())
