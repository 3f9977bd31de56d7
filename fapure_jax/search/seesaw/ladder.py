"""The search behind "ua", which adds one use of the noise at a time.

The search for n copies contains those for fewer, step for step. So its value never falls with n,
and each number starts from the protocols found for the one before.
"""

import dataclasses
import functools
from typing import NamedTuple, TypeAlias

import numpy as np

from fapure_jax.search.seesaw.arena import Arena
from fapure_jax.search.seesaw.ascent import is_out_of_time
from fapure_jax.search.seesaw.candidates import VALUE, Candidate, as_dense, with_one_more
from fapure_jax.search.seesaw.codes.code import Code, CodeTask
from fapure_jax.search.seesaw.codes.code_search import CodeSearch, CodesFound
from fapure_jax.search.seesaw.race import Effort, patience_for
from fapure_sdp.families.assisted import reach
from fapure_sdp.families.assisted.links import DenseLink, Link, transfer_matrix
from fapure_sdp.families.assisted.spin_link import SpinLink
from fapure_sdp.families.options import Settings
from fapure_sdp.physics.setup import Setup

FoundProtocol: TypeAlias = Candidate | Code

_FEW_LEVELS, _FEW_USES = 4, 11
# In up to this many uses, an encoder may do better than any isometry.
_MIXED_USES = 3
# A see-saw waits while structured codes are ahead of it, even if each further use were to cut its
# infidelity to this share. It always runs up to the first of these uses, and past the second.
_HOPE, _WAITS_AFTER, _WAITS_UNTIL = 0.75, 5, 12


class Rung(NamedTuple):
    """The best protocol with at most this many copies, and what some searches found with all."""

    best: FoundProtocol
    dense: Candidate | None
    codes: CodesFound


class Ladder:
    """The unassisted searches on one task. Each is done once, when it is first needed.

    Attributes:
        symmetric: What the symmetric see-saw found in each number of uses, from one on.
    """

    def __init__(self, setup: Setup, settings: Settings) -> None:
        self.setup, self.settings = setup, settings
        self.noise = transfer_matrix(setup.instance(1).channel, setup.sent)
        self.rungs: dict[int, Rung] = {}
        self.symmetric: dict[int, Candidate] = {}
        self._link: SpinLink | None = None
        self._recovered: dict[Code, Code] = {}

    @functools.cached_property
    def codes(self) -> CodeSearch:
        return CodeSearch(CodeTask(self.setup, self.settings, 1))

    def best(self, copies: int) -> FoundProtocol:
        """The best protocol found. A code has its recovery."""
        try:
            best = self._climbed(copies)
        finally:
            # It can take more memory than all the rest.
            self._link = None
        if isinstance(best, Candidate):
            return best
        recovered = self._recovered.get(best) or self.codes.task.recovered(best)
        if not is_out_of_time():
            self._recovered[best] = recovered
        return recovered

    def effort(self, thorough: bool = False) -> Effort:
        """The rounds that a search gets. Weak noise converges slowly, so it gets more."""
        first, settings = self.rungs.get(1), self.settings
        patience = patience_for(0.0 if first is None else 1 - first.best.value)
        return Effort(settings.starts, settings.seed, settings.tol / 100, patience, thorough)

    def link(self, used: int, symmetric: bool) -> Link:
        return SpinLink(self.noise, used) if symmetric else self.dense_link(used)

    def dense_link(self, used: int, memory: np.ndarray | None = None) -> DenseLink:
        return DenseLink(self.noise, used, memory)

    def _climbed(self, copies: int) -> FoundProtocol:
        for used in range(1, copies + 1):
            if used not in self.rungs:
                rung = self._search(used, self.rungs.get(used - 1))
                # A search that was cut short is not kept for later calls.
                if is_out_of_time():
                    return rung.best
                self.rungs[used] = rung
            if 1 - self.rungs[used].best.value <= self.settings.tol / 2:
                return self.rungs[used].best
        return self.rungs[copies].best

    def _has_both(self, used: int) -> bool:
        """Whether qubits get the dense see-saw too. With one copy it is the symmetric one."""
        return 2 < reach.dense_levels(self.setup, used) <= reach.LEVELS_BESIDE_SYMMETRIC

    def _has_codes_like(self, used: int) -> bool:
        """Whether the race of structured codes does most of the dense see-saw's work."""
        is_code = self.settings.inputs == 1 and self.setup.dim == self.setup.sent == 2
        return is_code and used > _MIXED_USES and self.codes.is_damping

    def _search(self, used: int, below: Rung | None) -> Rung:
        setup, read = self.setup, self.settings.inputs or used
        found: list[FoundProtocol] = [] if below is None else [below.best]
        codes, dense, symmetric = CodesFound(), below and below.dense, None
        if self.settings.inputs == 1:
            to_beat = below.best.value if below else 0.0
            codes = self.codes.search(used, below.codes if below else CodesFound(), to_beat)
            found += [codes.best] if codes.best else []

        def waits(last: Candidate | None) -> bool:
            if last is None or not _WAITS_AFTER < used <= _WAITS_UNTIL:
                return False
            best = max(found, key=VALUE)
            hoped = (1 - last.value) * _HOPE ** (used - last.used)
            return isinstance(best, Code) and self.codes.form.exact and 1 - best.value < hoped

        if reach.is_of_qubits(setup) and not waits(self.symmetric.get(len(self.symmetric))):
            found += (climbed := self._symmetric_up_to(used))
            symmetric = climbed[-1] if climbed and climbed[-1].used == used else None
        if (not reach.is_of_qubits(setup) or self._has_both(used)) and not waits(dense):
            fewer = dense if dense and dense.used == used - 1 else None
            dense = self._on(self.link(used, False), used, read, fewer, symmetric)
            found.append(dense)
        if setup.dim == setup.received and (used == 1 or self.settings.inputs is None):
            first = Arena(setup, self.effort(), self.link(1, False), 1, read)
            found.append(first.best_encoder_alone())
        return Rung(max(found, key=VALUE), dense, codes)

    def _symmetric_up_to(self, copies: int) -> list[Candidate]:
        """What the symmetric see-saw finds in each number of uses that it has not had yet."""
        climbed: list[Candidate] = []
        for used in range(len(self.symmetric) + 1, copies + 1):
            last, read = self._link, self.settings.inputs or used
            is_next = last is not None and last.copies == used - 1
            self._link = link = SpinLink(self.noise, used, last if is_next else None)
            climbed.append(self._on(link, used, read, self.symmetric.get(used - 1), None))
            if is_out_of_time():
                return climbed
            self.symmetric[used] = climbed[-1]
        return climbed or [self.symmetric[copies]]

    def _on(
        self,
        link: Link,
        used: int,
        read: int,
        fewer: Candidate | None,
        symmetric: Candidate | None,
    ) -> Candidate:
        effort = self.effort(thorough=link.received[0] <= _FEW_LEVELS)
        if isinstance(link, SpinLink) and self._has_both(used):
            # The dense see-saw goes on from here.
            effort = dataclasses.replace(effort, thorough=False, patience=effort.patience / 2)
        if isinstance(link, DenseLink) and self._has_codes_like(used):
            effort = dataclasses.replace(effort, patience=effort.patience / 3)
        if read != used and used > _FEW_USES:
            # With no local unitary to start from, a longer code takes more rounds to settle.
            effort = dataclasses.replace(effort, patience=effort.patience * (used / _FEW_USES) ** 2)
        arena, sent = Arena(self.setup, effort, link, used, read), self.setup.sent
        exact: list[Candidate] = []
        near: list[np.ndarray] = []
        if fewer is not None and (fewer.read == read or sent == arena.dim):
            near.append(with_one_more(fewer, read, arena.basis, sent))
        if symmetric is not None:
            near.append(as_dense(symmetric).encoder)
        elif read == used and sent == arena.dim:
            exact.append(arena.best_local())
            near.append(exact[0].encoder)
        best = arena.search(exact, near)
        if self.settings.inputs != 1:
            return best
        # Under weak noise a see-saw stalls, since its steps are as small as the noise.
        best = arena.followed(best) if self.effort().patience > 1 else best
        return best._replace(origin="a symmetric code" if best.symmetric else "a random code")
