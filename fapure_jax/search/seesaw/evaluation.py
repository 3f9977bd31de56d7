"""The face of the see-saw classes: their search, their bound and their derivative."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import numpy as np

from fapure_jax.protocols.evaluate import evaluate
from fapure_jax.protocols.problem import Evaluation, Problem, Statement
from fapure_jax.runtime import is_abstract, is_traced
from fapure_jax.search.seesaw.ascent import is_out_of_time
from fapure_jax.search.seesaw.ladder import Ladder
from fapure_jax.search.seesaw.memories import MemorySearch
from fapure_jax.solvers.conic.maximise import memory_estimate
from fapure_jax.solvers.envelope import optimum
from fapure_jax.solvers.threads import blas_threads
from fapure_sdp.arrays import Tensor
from fapure_sdp.errors import InputError, LimitError
from fapure_sdp.families.assisted.bound import BOUND, next_bounding
from fapure_sdp.families.assisted.links import as_choi
from fapure_sdp.families.assisted.network import ensemble_operator
from fapure_sdp.families.assisted.program import Dense, EncoderAndDecoder, Symmetric
from fapure_sdp.families.assisted.reach import require_reach
from fapure_sdp.families.options import Settings
from fapure_sdp.limits import require_memory


class _Slopes(NamedTuple):
    """The derivatives of a protocol's fidelity in the ensemble and in the noise's Choi matrix."""

    ensemble: np.ndarray
    channel: np.ndarray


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

    def search(problem: Problem) -> tuple[Tensor, _Slopes]:
        problem = jax.tree.map(np.asarray, problem)
        found.append(_searched(problem, statement.program))
        program: EncoderAndDecoder = found[0].program  # pyright: ignore[reportAssignmentType]
        network, encoder, _, decoder = program.parts(
            program.instance(problem.setup()), found[0].points
        )
        channel = as_choi(network.link.slope(*network.around_link(encoder, decoder)))
        return found[0].value, _Slopes(network.end_to_end(encoder, decoder), channel)

    def to_first_order(problem: Problem, slopes: _Slopes) -> Tensor:
        program: EncoderAndDecoder = found[0].program  # pyright: ignore[reportAssignmentType]
        instance = program.instance(problem.setup())
        kets = program.kets(instance, found[0].points)
        ensemble = ensemble_operator(kets, instance.targets, instance.weights)
        return ((ensemble * slopes.ensemble).sum() + (instance.channel * slopes.channel).sum()).real

    value, _ = optimum(search, to_first_order, problem)
    return dataclasses.replace(found[0], value=value)


def _searched(problem: Problem, program: EncoderAndDecoder) -> Evaluation:
    settings, memory = problem.settings, program.memory
    protocol, copies = settings.protocol, settings.copies
    require_reach(problem.setup(), protocol, copies, settings.inputs, memory, settings.starts)
    if protocol == "fha":
        needed = memory_estimate(memory**4, [memory**2] * 2, settings.solver)
        require_memory("'fha'", copies, lambda _: needed)
    ladder = _ladder(_Key(problem))
    with blas_threads(0):
        if protocol == "ua":
            best = ladder.best(copies)
        else:
            best = MemorySearch(ladder, settings).best(protocol)

    points = dict(zip(("encoder", "decoder"), best.rows(), strict=True)) | {"basis": best.basis}
    if best.memory is not None:
        points["memory"] = best.memory
    # The ladder keeps its own, whatever the caller does with these.
    points = {name: point.copy() for name, point in points.items()}
    fields: dict[str, Any] = vars(program) | {"used": best.used, "read": best.read}
    upper = 1.0
    if not problem.rough and (bound := _bound(problem, program.enclosing, best.value)):
        points |= {BOUND + name: point for name, point in bound.points.items()}
        fields["bound"], upper = bound.program, bound.upper
    program = (Symmetric if best.symmetric else Dense)(**fields)
    return Evaluation(np.float64(best.value), upper, points, program, "see-saw")


class _Key:
    """A concrete problem, compared by all that its ladder depends on."""

    def __init__(self, problem: Problem) -> None:
        self.problem, asked = problem, problem.settings
        self.settings = Settings(
            "ua", tol=asked.tol, inputs=asked.inputs, starts=asked.starts, seed=asked.seed
        )
        setup = problem.setup()
        arrays = map(np.asarray, (setup.states, setup.weights, *setup.noise, *(setup.pre or ())))
        self.identity = tuple((a.shape, a.dtype, a.tobytes()) for a in arrays), self.settings

    def __hash__(self) -> int:
        return hash(self.identity)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Key) and self.identity == other.identity


@functools.lru_cache(maxsize=4)
def _ladder(key: _Key) -> Ladder:
    """Comparing classes, or numbers of copies, on one task then searches each only once."""
    return Ladder(key.problem.setup(), key.settings)


def _bound(problem: Problem, enclosing: str, found: float) -> Evaluation | None:
    question, bound, known = problem.question(), None, None
    while not is_out_of_time() and (settings := next_bounding(question, enclosing, found, known)):
        try:
            solved = evaluate(Problem(problem.task, problem.pre, None, settings))
        except LimitError:
            break
        if solved.upper < (np.inf if bound is None else bound.upper):
            bound = solved
        if not solved.upper - solved.value <= settings.tol:
            break
        known = solved.value, solved.upper
    return bound
