"""The classes with an explicit encoder, memory and decoder: "ua", "ea", "fca" and "fha".

None is convex. The fidelity is the best that a see-saw finds, and the upper bound is that of the
superchannel class that encloses it.
"""

import dataclasses
import functools
from typing import Any

import jax
import numpy as np

from fapure_jax.protocols.problem import Evaluation, Problem, ProtocolClass, Settings
from fapure_jax.protocols.registry import protocol_class
from fapure_jax.protocols.solve import evaluate
from fapure_jax.protocols.task import NO_CHANNEL
from fapure_jax.quantum.channel import ChoiMap
from fapure_jax.runtime import is_abstract
from fapure_jax.search.seesaw.ascent import Candidate
from fapure_jax.search.seesaw.starts import AssistedSearch
from fapure_jax.solvers.conic.maximise import memory_estimate
from fapure_jax.solvers.envelope import optimum
from fapure_sdp.arrays import Tensor
from fapure_sdp.checks import Certificate
from fapure_sdp.checks.assisted import BOUND, ENCLOSING, read_parts
from fapure_sdp.errors import InputError, LimitError
from fapure_sdp.families.assisted.network import Network, Wiring
from fapure_sdp.limits import require_memory
from fapure_sdp.physics.instance import Instance

# The enclosing class is solved loosely where it would take longer than the first of these, in
# seconds, and not at all past the second: the bound is then 1.
_SLOW, _TOO_SLOW = 30.0, 1200.0
_LOOSE = 1e-4


class Assisted(ProtocolClass):
    convex = False
    options = frozenset({"memory"})

    def evaluate(self, problem: Problem) -> Evaluation:
        settings, protocol = problem.settings, problem.settings.protocol
        if is_abstract(problem):
            raise InputError(
                f"{protocol!r} is a search, and does not run under jit or vmap. Use solve, or "
                "jax.grad alone."
            )
        first = problem.task.instance(problem.pre, 1)
        if first.channel is None:
            raise InputError(NO_CHANNEL)
        require_memory(repr(protocol), settings.copies, functools.partial(_bytes, first, settings))
        memory = 1 if protocol == "ua" else settings.memory
        wiring = Wiring.of(first, settings.copies, memory, protocol == "ea")
        bounds: list[Evaluation | None] = []

        def score(problem: Problem, candidate: Candidate) -> Tensor:
            network = Network.of(problem.instance(), settings.copies)
            return network.fidelity(candidate.parts(), wiring)

        def search(problem: Problem) -> tuple[Tensor, Candidate]:
            problem = jax.tree.map(np.asarray, problem)
            bounds.append(_bound(problem))
            candidate = getattr(_search(_Key(problem)), protocol)
            return score(problem, candidate), candidate

        value, candidate = optimum(search, score, problem)
        points, layout, upper = candidate._asdict(), {"protocol": protocol, "memory": memory}, 1.0
        if protocol != "fha":
            del points["memory"]
        if (bound := bounds[0]) is not None:
            points |= {BOUND + name: point for name, point in bound.points.items()}
            layout |= {"form": bound.form} | {BOUND + name: entry for name, entry in bound.layout}
            upper = bound.upper
        return Evaluation(value, upper, points, "assisted", "see-saw", tuple(layout.items()))

    def realise(self, problem: Problem, certificate: Certificate) -> dict[str, Any]:
        instance, copies = problem.instance(), problem.settings.copies
        parts, wiring = read_parts(instance, certificate, copies)
        by_state = Network.of(instance, copies).by_state(instance, copies, parts, wiring)
        memory = (
            parts.memory if wiring.shared else ChoiMap(parts.memory, (wiring.memory, wiring.memory))
        )
        return {
            "encoder": ChoiMap(parts.encoder, wiring.encoder_dims),
            "memory": memory,
            "post": ChoiMap(parts.decoder, wiring.decoder_dims),
            "by_state": by_state,
        }

    def traceable(self, problem: Problem) -> bool:
        return False

    def seconds(self, problem: Problem) -> float:
        settings = problem.settings
        size = float(getattr(problem.task, "dim", 2)) ** min(2 * settings.copies, 50)
        searching = 3 + 1e-7 * settings.starts * (size * settings.memory) ** 3
        enclosing = _enclosing(problem)
        return searching + (0 if enclosing is None else _seconds(enclosing))


class Unassisted(Assisted):
    options = frozenset()


class _Key:
    """A concrete problem, compared by value, with no regard to which see-saw class it asks for."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        leaves, structure = jax.tree.flatten((problem.task, problem.pre))
        values = tuple((leaf.shape, leaf.tobytes()) for leaf in leaves)
        self.identity = structure, values, dataclasses.replace(problem.settings, protocol="")

    def __hash__(self) -> int:
        return hash(self.identity)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Key) and self.identity == other.identity


@functools.lru_cache(maxsize=2)
def _search(key: _Key) -> AssistedSearch:
    """Comparing the classes on one task then searches each only once."""
    return AssistedSearch(key.problem.instance(), key.problem.settings)


def _seconds(problem: Problem) -> float:
    return protocol_class(problem.task, problem.settings.protocol).seconds(problem)


def _enclosing(problem: Problem) -> Problem | None:
    settings = problem.settings
    settings = Settings(
        ENCLOSING[settings.protocol], settings.copies, settings.tol, settings.solver
    )
    enclosing = Problem(problem.task, problem.pre, None, settings)
    if _seconds(enclosing) > _SLOW:
        settings = dataclasses.replace(settings, tol=max(settings.tol, _LOOSE))
        enclosing = dataclasses.replace(enclosing, settings=settings)
    return enclosing if _seconds(enclosing) <= _TOO_SLOW else None


def _bound(problem: Problem) -> Evaluation | None:
    enclosing = _enclosing(problem)
    try:
        return None if enclosing is None else evaluate(enclosing)
    except LimitError:
        return None


def _bytes(instance: Instance, settings: Settings, copies: int) -> float:
    dim = float(max(instance.sources.shape[-1], instance.noisy.shape[-1]))
    memory = 1 if settings.protocol == "ua" else settings.memory
    needed = 16 * (20 + settings.starts) * (dim ** (2 * copies) * memory) ** 2
    if settings.protocol == "fha":
        needed += memory_estimate(memory**4, [memory**2] * 2, settings.solver)
    return needed
