"""The search behind "ua", which adds one use of the noise at a time.

The search for n copies contains those for fewer, step for step. So its value never falls with n,
and each number starts from the protocols found for the one before.
"""

import dataclasses
import operator
from typing import NamedTuple

import numpy as np

from fapure_jax.search.seesaw.arena import Arena
from fapure_jax.search.seesaw.ascent import is_out_of_time
from fapure_jax.search.seesaw.candidates import Candidate, as_dense, with_one_more
from fapure_jax.search.seesaw.race import Effort, patience_for
from fapure_sdp.families.assisted import reach
from fapure_sdp.families.assisted.links import DenseLink, transfer_matrix
from fapure_sdp.families.assisted.spin_link import SpinLink
from fapure_sdp.families.options import Settings
from fapure_sdp.physics.setup import Setup

_NO_MEMORY = np.ones((1, 1))
_FEW_LEVELS, _FEW_USES = 4, 11


class _Rung(NamedTuple):
    """The best protocol with at most this many copies, and what each see-saw found with all."""

    best: Candidate
    symmetric: Candidate | None
    dense: Candidate | None


class Ladder:
    """The unassisted searches on one task. Each is done once, when it is first needed."""

    def __init__(self, setup: Setup, settings: Settings) -> None:
        self.setup, self.settings = setup, settings
        self.noise = transfer_matrix(setup.instance(1).channel, setup.dim)
        self.rungs: dict[int, _Rung] = {}

    def best(self, copies: int) -> Candidate:
        link = None
        for used in range(1, copies + 1):
            if used not in self.rungs:
                if reach.is_of_qubits(self.setup):
                    link = SpinLink(self.noise, used, link)
                rung = self._search(used, link, self.rungs.get(used - 1))
                # A search that was cut short is not kept for later calls.
                if is_out_of_time():
                    return rung.best
                self.rungs[used] = rung
            if 1 - self.rungs[used].best.value <= self.settings.tol / 2:
                return self.rungs[used].best
        return self.rungs[copies].best

    def effort(self, thorough: bool = False) -> Effort:
        """That of a search on this task, which is more under weak noise."""
        first, settings = self.rungs.get(1), self.settings
        patience = patience_for(0.0 if first is None else 1 - first.best.value)
        return Effort(settings.starts, settings.seed, settings.tol / 100, patience, thorough)

    def _has_both(self, used: int) -> bool:
        """Whether qubits get the dense see-saw too. With one copy it is the symmetric one."""
        return 2 < reach.dense_levels(self.setup, used) <= reach.LEVELS_BESIDE_SYMMETRIC

    def _search(self, used: int, link: SpinLink | None, below: _Rung | None) -> _Rung:
        setup, read = self.setup, self.settings.inputs or used
        symmetric = dense = None
        if link is not None:
            symmetric = self._on(link, used, read, below and below.symmetric, None)
        if link is None or self._has_both(used):
            whole = DenseLink(self.noise, used, _NO_MEMORY)
            dense = self._on(whole, used, read, below and below.dense, symmetric)
        found = [below and below.best, symmetric, dense]
        if setup.dim == setup.received and (used == 1 or self.settings.inputs is None):
            first = Arena(setup, self.effort(), DenseLink(self.noise, 1, _NO_MEMORY), 1, read)
            found.append(first.best_encoder_alone())
        return _Rung(max(filter(None, found), key=operator.attrgetter("value")), symmetric, dense)

    def _on(
        self,
        link: DenseLink | SpinLink,
        used: int,
        read: int,
        fewer: Candidate | None,
        symmetric: Candidate | None,
    ) -> Candidate:
        effort = self.effort(thorough=link.received[0] <= _FEW_LEVELS)
        if isinstance(link, SpinLink) and self._has_both(used):
            # The dense see-saw goes on from here.
            effort = dataclasses.replace(effort, thorough=False, patience=effort.patience / 2)
        if read != used and used > _FEW_USES:
            # With no local unitary to start from, a longer code takes more rounds to settle.
            effort = dataclasses.replace(effort, patience=effort.patience * (used / _FEW_USES) ** 2)
        arena = Arena(self.setup, effort, link, used, read)
        exact: list[Candidate] = []
        near = [] if fewer is None else [with_one_more(fewer, read, arena.basis, arena.dim)]
        if symmetric is not None:
            return arena.search(exact, [*near, as_dense(symmetric).encoder])
        if read == used:
            exact.append(arena.best_local())
            near.append(exact[0].encoder)
        return arena.search(exact, near)
