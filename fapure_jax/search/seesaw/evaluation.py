"""The face of the see-saw classes: their search, their bound and their derivative."""

import dataclasses
import functools
import math
from typing import Any

import jax
import numpy as np

from fapure_jax.protocols.decoding import CodeData, Tangent, to_first_order
from fapure_jax.protocols.enclosing import UpperBound
from fapure_jax.protocols.problem import Evaluation, Problem, Statement
from fapure_jax.runtime import is_abstract, is_traced
from fapure_jax.search.seesaw.codes.code import Code
from fapure_jax.search.seesaw.joint_noise import JointSearch
from fapure_jax.search.seesaw.ladder import FoundProtocol, Ladder
from fapure_jax.search.seesaw.memories import MemorySearch
from fapure_jax.search.seesaw.unassisted import as_candidate, best_unassisted
from fapure_jax.solvers.conic.maximise import memory_estimate
from fapure_jax.solvers.envelope import optimum
from fapure_jax.solvers.threads import blas_threads
from fapure_sdp.arrays import Tensor
from fapure_sdp.errors import InputError
from fapure_sdp.families.assisted.network import ensemble_operator
from fapure_sdp.families.assisted.program import Dense, Symmetric
from fapure_sdp.families.assisted.reach import require_reach
from fapure_sdp.families.assisted.searched import Coded, Searched
from fapure_sdp.families.interface import as_chance
from fapure_sdp.families.options import Settings
from fapure_sdp.limits import require_memory
from fapure_sdp.physics.setup import Setup


def solve_by_see_saw(statement: Statement) -> Evaluation:
    """The best protocol found, under the bound of the enclosing class."""
    problem, protocol = statement.problem, statement.problem.settings.protocol
    if is_abstract(problem):
        raise InputError(
            f"{protocol!r} is a search, and does not run under jit or vmap. Use solve, or "
            "jax.grad alone."
        )
    if not is_traced(problem):
        return _searched(problem, statement.program)
    found: list[Evaluation] = []

    def search(problem: Problem) -> tuple[Tensor, Tangent]:
        problem = jax.tree.map(np.asarray, problem)
        found.append(_searched(problem, statement.program))
        program: Searched = found[0].program  # pyright: ignore[reportAssignmentType]
        instance, points = program.instance(problem.setup()), found[0].points
        slopes = program.slopes(instance, points, as_chance(problem.success_probability))
        multiplier = points.get("multiplier", np.zeros(()))
        return found[0].value, Tangent(slopes, multiplier, program.channel(instance))

    def lagrangian(problem: Problem, tangent: Tangent) -> Tensor:
        program: Searched = found[0].program  # pyright: ignore[reportAssignmentType]
        instance = program.instance(problem.setup())
        kets = program.kets(instance, found[0].points)
        ensemble = ensemble_operator(kets, instance.targets, instance.weights)
        data = CodeData(ensemble, program.channel(instance), None, problem.success)
        return to_first_order(data, tangent)

    value, _ = optimum(search, lagrangian, problem)
    return dataclasses.replace(found[0], value=value)


def _searched(problem: Problem, program: Searched) -> Evaluation:
    settings, memory, setup = problem.settings, program.memory, problem.setup()
    protocol, copies = settings.protocol, settings.copies
    require_reach(setup, protocol, copies, settings.inputs, memory, settings.starts)
    if protocol == "fha":
        needed = memory_estimate(memory**4, [memory**2] * 2, settings.solver)
        require_memory("'fha'", copies, lambda _: needed)
    with blas_threads(0):
        best = _best(problem, setup)
    kind, points = _stored(best)
    # The ladder keeps its own, whatever the caller does with these.
    points = {name: np.array(point) for name, point in points.items()}
    bound = UpperBound(problem) if problem.rough else UpperBound(problem).tighten(best.value)
    fields: dict[str, Any] = vars(program) | {"used": best.used, "read": best.read}
    found = kind(**fields | {"bound": bound.enclosed, "origin": best.origin})
    return Evaluation(
        np.float64(best.value), bound.upper, {**points, **bound.points}, found, "see-saw"
    )


def _best(problem: Problem, setup: Setup) -> FoundProtocol:
    settings, success, start = problem.settings, as_chance(problem.success_probability), None
    has_memory = problem.protocol.takes("memory")
    if setup.forms - {"logical"}:
        if problem.encoder is not None:
            raise InputError("start needs the same known noise on every use.")
        joint = JointSearch(setup, settings)
        best = joint.best(success)
        return MemorySearch(joint, settings, best).best(settings.protocol) if has_memory else best
    if problem.encoder is not None:
        start = np.asarray(problem.encoder), round(math.log(problem.encoder.shape[1], setup.sent))
    ladder = _ladder(_Key(problem))
    best = best_unassisted(ladder, settings.copies, success, start)
    if not has_memory:
        return best
    return MemorySearch(ladder, settings, as_candidate(ladder, best)).best(settings.protocol)


def _stored(best: FoundProtocol) -> tuple[type[Searched], dict[str, Tensor]]:
    """The kind of program that holds a protocol, and its points."""
    if isinstance(best, Code):
        assert best.points is not None
        return Coded, best.points | {"basis": best.basis}
    points = dict(zip(("encoder", "decoder"), best.rows(), strict=True))
    others = {name: getattr(best, name) for name in ("basis", "memory", "multiplier")}
    points |= {name: point for name, point in others.items() if point is not None}
    return Symmetric if best.symmetric else Dense, points


class _Key:
    """A concrete problem, compared by all that its ladder depends on."""

    def __init__(self, problem: Problem) -> None:
        self.problem, asked = problem, problem.settings
        self.settings = Settings(
            "ua", tol=asked.tol, inputs=asked.inputs, starts=asked.starts, seed=asked.seed
        )
        setup = problem.setup()
        arrays = map(np.asarray, (setup.states, setup.weights, *setup.noise, *(setup.pre or ())))
        contents = tuple((a.shape, a.dtype, a.tobytes()) for a in arrays)
        self.identity = contents, setup.dim, setup.sent, self.settings

    def __hash__(self) -> int:
        return hash(self.identity)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Key) and self.identity == other.identity


@functools.lru_cache(maxsize=4)
def _ladder(key: _Key) -> Ladder:
    """Comparing classes, or numbers of copies, on one task then searches each only once."""
    return Ladder(key.problem.setup(), key.settings)
