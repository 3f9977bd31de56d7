"""The dense searches behind "ea", "fca" and "fha".

Each class starts from the best of the class below it, and from seeded random protocols. So the
values found respect the hierarchy: ua ≤ ea, and ua ≤ fca ≤ fha.
"""

import numpy as np

from fapure_jax.search.seesaw.arena import Arena
from fapure_jax.search.seesaw.candidates import VALUE, Candidate, ignoring_memory
from fapure_jax.search.seesaw.joint_noise import JointSearch
from fapure_jax.search.seesaw.ladder import Ladder
from fapure_jax.solvers.conic.maximise import maximise
from fapure_sdp.arrays import projector
from fapure_sdp.families.assisted.links import DenseLink, as_choi, transfer_matrix
from fapure_sdp.families.assisted.network import fixed_memory
from fapure_sdp.families.assisted.ppt_memory import ppt_memories
from fapure_sdp.families.options import Settings

_MEMORY_ROUNDS = 8


class MemorySearch:
    """The classes with a memory, for the copies and the memory of `settings`.

    Args:
        unassisted: The best protocol of "ua".
    """

    def __init__(
        self, ladder: Ladder | JointSearch, settings: Settings, unassisted: Candidate
    ) -> None:
        self.unassisted = unassisted
        self.ladder, self.settings, self.dim = ladder, settings, settings.memory
        self.whole = settings.copies, settings.inputs or settings.copies

    def best(self, protocol: str) -> Candidate:
        letters = fixed_memory(self.dim, shared=False)
        if protocol != "fha":
            return self._above_unassisted(None if protocol == "ea" else letters)
        # The least noisy depolarising channel that is PPT: it favours no basis.
        noisy = (projector(np.eye(self.dim).ravel()) + np.eye(self.dim**2)) / (self.dim + 1)
        starts = [
            self.best("fca")._replace(memory=letters),
            self._arena(noisy, *self.whole).search([])._replace(memory=noisy),
        ]
        return max(map(self._with_best_memory, starts), key=VALUE)

    def _arena(self, memory: np.ndarray | None, used: int, read: int) -> Arena:
        """With the memory of this Choi matrix, or else with shared entanglement."""
        kept = np.eye(self.dim**2) if memory is None else transfer_matrix(memory, self.dim)
        link, shared = self.ladder.dense_link(used, kept), self.dim if memory is None else 1
        return Arena(self.ladder.setup, self.ladder.effort(thorough=True), link, used, read, shared)

    def _above_unassisted(self, memory: np.ndarray | None) -> Candidate:
        idle = ignoring_memory(self.unassisted, self.dim, memory is None)
        arena = self._arena(memory, *self.whole)
        if (idle.used, idle.read) == self.whole:
            return arena.search([idle], [idle.encoder])
        smaller = self._arena(memory, idle.used, idle.read).search([idle], [idle.encoder])
        return max(smaller, arena.search([]), key=VALUE)

    def _with_best_memory(self, found: Candidate) -> Candidate:
        """Alternate the best PPT channel for the encoder and the decoder with a climb of those."""
        settings, memories = self.settings, ppt_memories(self.dim)
        for _ in range(_MEMORY_ROUNDS if self.dim > 1 else 0):
            network = self._arena(found.memory, found.used, found.read).network
            assert isinstance(network.link, DenseLink)
            reward = as_choi(network.link.memory_slope(*network.around_link(*found.rows()))).T
            objective = (np.real(reward) + np.imag(reward)).ravel()
            solved = maximise(memories, objective, tol=settings.tol, solver=settings.solver)
            memory = memories.cones[0].linear @ np.asarray(solved.points["primal"])
            memory = memory.reshape(reward.shape)
            moved = self._arena(memory, found.used, found.read).polished(found)
            if not moved.value > found.value + settings.tol:
                break
            found = moved._replace(memory=memory)
        return found
