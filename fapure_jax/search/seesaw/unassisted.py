"""The best protocol of "ua", with the user's own start, and with a decoder that may fail."""

import dataclasses
import functools
import math

import numpy as np

from fapure_jax.search.seesaw.arena import Arena
from fapure_jax.search.seesaw.ascent import is_out_of_time
from fapure_jax.search.seesaw.candidates import VALUE, Candidate
from fapure_jax.search.seesaw.codes.code import Code, CodeTask
from fapure_jax.search.seesaw.codes.code_search import CodeSearch, CodesFound
from fapure_jax.search.seesaw.ladder import FoundProtocol, Ladder
from fapure_jax.search.seesaw.objectives import MOST_POST_SELECTED
from fapure_sdp.families.assisted.reach import LEVELS_BESIDE_SYMMETRIC, dense_levels
from fapure_sdp.symmetry.orbits import dicke_states
from fapure_sdp.watch import watching

_GIVEN = "the given start"


def best_unassisted(
    ladder: Ladder, copies: int, success: float | None, start: tuple[np.ndarray, int] | None
) -> FoundProtocol:
    """The best protocol found.

    Args:
        start: The Kraus operators of an encoder to start from, and its uses of the noise.
    """
    # A start that is too large is refused before the search.
    given = [] if start is None else [_from_start(ladder, *start, success)]
    best = ladder.best(copies) if success is None else _post_selected(ladder, copies, success)
    return max([*given, best], key=VALUE)


def _from_start(
    ladder: Ladder, kraus: np.ndarray, used: int, success: float | None
) -> FoundProtocol:
    setup, read = ladder.setup, ladder.settings.inputs or used
    task = CodeTask(setup, ladder.settings, read, success)
    start = task.code(_GIVEN, used, kraus @ dicke_states(setup.dim, read) @ task.basis)
    # No time limit may leave the result below its start.
    with watching() as watch:
        watch.deadline = math.inf
        start = task.recovered(start)
    best = CodeSearch(task).from_start(start)
    if success is not None or dense_levels(setup, used) > LEVELS_BESIDE_SYMMETRIC:
        return best
    # On so few levels it may leave its own structure too. The effort is known after one use.
    ladder.best(1)
    arena = Arena(setup, ladder.effort(), ladder.link(used, False), used, read)
    dense = task.as_candidate(best)
    climbed = arena.followed(arena.polished(dense, shaken=True))._replace(origin=_GIVEN)
    return max(best, climbed, key=VALUE)


def _post_selected(ladder: Ladder, copies: int, success: float) -> FoundProtocol:
    """Each use gives the encoders of the see-saws their best decoders, and searches codes."""
    setup, settings = ladder.setup, ladder.settings

    @functools.cache
    def task(read: int) -> CodeTask:
        return CodeTask(setup, settings, read, success)

    def arena(used: int, read: int, symmetric: bool) -> Arena:
        return Arena(setup, ladder.effort(), ladder.link(used, symmetric), used, read)

    def discarding(found: FoundProtocol) -> FoundProtocol:
        if isinstance(found, Code):
            return task(found.read).discarding(found)
        return found._replace(decoder=found.decoder * success**0.5, multiplier=found.value)

    certain = ladder.best(copies)
    best, codes = discarding(certain), CodesFound()
    fallible: FoundProtocol | None = None
    for used in range(1, copies + 1):
        rung, read = ladder.rungs.get(used), settings.inputs or used
        if rung is None or is_out_of_time() or (fallible and 1 - fallible.value <= settings.tol):
            break
        found: list[FoundProtocol] = [] if fallible is None else [fallible]
        see_saws = [rung.dense, ladder.symmetric.get(used)]
        for candidate in filter(None, see_saws):
            if candidate.used == used and candidate.decoder.shape[1] <= MOST_POST_SELECTED:
                own = arena(used, read, candidate.symmetric)
                found.append(own.post_selected(candidate, success, settings))
                if read == used and setup.sent == setup.dim:
                    found.append(own.post_selected(own.idle(), success, settings))
        to_beat = max(map(VALUE, found), default=0.0)
        codes = CodeSearch(task(read)).search(
            used,
            codes if settings.inputs else CodesFound(),
            to_beat,
            _without_recovery(rung.codes.best),
        )
        fallible = max([*found, *filter(None, [codes.best])], key=VALUE, default=None)
    return best if fallible is None else max(fallible, best, key=VALUE)


def _without_recovery(code: Code | None) -> list[Code]:
    return [] if code is None else [dataclasses.replace(code, points=None)]


def as_candidate(ladder: Ladder, found: FoundProtocol) -> Candidate:
    """A protocol that never fails, as a see-saw holds it."""
    if isinstance(found, Candidate):
        return found
    return CodeTask(ladder.setup, ladder.settings, found.read).as_candidate(found)
