"""The see-saw for noise that differs between the copies, is correlated, or is uncertain.

For the average fidelity all of those are one channel on all copies, which is taken whole.
"""

import functools

import numpy as np

from fapure_jax.search.seesaw.arena import Arena
from fapure_jax.search.seesaw.candidates import VALUE, Candidate
from fapure_jax.search.seesaw.race import Effort
from fapure_sdp.families.assisted.joint_noise import average_uses
from fapure_sdp.families.assisted.links import DenseLink, transfer_matrix
from fapure_sdp.families.options import Settings
from fapure_sdp.physics.setup import Setup


class JointSearch:
    """The search on such a task, which always fills all `copies`."""

    def __init__(self, setup: Setup, settings: Settings) -> None:
        self.setup, self.settings = setup, settings
        choi = average_uses(setup.instance(1), settings.copies)
        self.noise = transfer_matrix(choi, setup.sent**settings.copies)

    def effort(self, thorough: bool = True) -> Effort:
        settings = self.settings
        return Effort(settings.starts, settings.seed, settings.tol / 100, 1.0, thorough)

    def dense_link(self, used: int, memory: np.ndarray | None = None) -> DenseLink:
        return DenseLink(self.noise, 1, memory)

    def best(self, success: float | None) -> Candidate:
        """The best unassisted protocol found. With as many inputs as copies, it starts from
        post-processing and from the best unitary on each copy."""
        arena, settings = self._arena, self.settings
        local = [arena.best_local()] if arena.read == arena.used else []
        best = arena.followed(arena.search(local, [found.encoder for found in local]))
        if success is None:
            return best
        starts = [best, *([arena.idle()] if local else [])]
        return max((arena.post_selected(found, success, settings) for found in starts), key=VALUE)

    @functools.cached_property
    def _arena(self) -> Arena:
        copies, link = self.settings.copies, self.dense_link(self.settings.copies)
        return Arena(self.setup, self.effort(), link, copies, self.settings.inputs or copies)
