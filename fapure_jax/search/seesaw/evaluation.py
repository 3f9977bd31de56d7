"""The face of the see-saw classes: their search, their bound and their derivative."""

import dataclasses
import functools

import jax
import numpy as np

from fapure_jax.protocols.evaluate import evaluate
from fapure_jax.protocols.problem import Evaluation, Problem, Statement
from fapure_jax.runtime import is_abstract
from fapure_jax.search.seesaw.ascent import Candidate
from fapure_jax.search.seesaw.starts import AssistedSearch
from fapure_jax.solvers.conic.maximise import memory_estimate
from fapure_jax.solvers.envelope import optimum
from fapure_sdp.arrays import Tensor
from fapure_sdp.errors import InputError, LimitError
from fapure_sdp.families.assisted.network import Network
from fapure_sdp.families.assisted.program import BOUND, EncoderAndDecoder
from fapure_sdp.limits import require_memory


def solve_by_see_saw(statement: Statement) -> Evaluation:
    """The best protocol found, under the bound of the enclosing class."""
    problem, protocol = statement.problem, statement.problem.settings.protocol
    program: EncoderAndDecoder = statement.program
    if is_abstract(problem):
        raise InputError(
            f"{protocol!r} is a search, and does not run under jit or vmap. Use solve, or "
            "jax.grad alone."
        )
    require_memory(repr(protocol), program.copies, functools.partial(_bytes, problem, program))
    bounds: list[Evaluation | None] = []

    def score(problem: Problem, candidate: Candidate) -> Tensor:
        instance = program.instance(problem.setup())
        network = Network.of(instance, program.copies)
        return network.fidelity(candidate.parts(), program.wiring(instance))

    def search(problem: Problem) -> tuple[Tensor, Candidate]:
        problem = jax.tree.map(np.asarray, problem)
        bounds.append(_bound(problem, program))
        candidate = getattr(_search(_Key(problem)), protocol)
        return score(problem, candidate), candidate

    value, candidate = optimum(search, score, problem)
    points, upper = candidate._asdict(), 1.0
    if protocol != "fha":
        del points["memory"]
    if (bound := bounds[0]) is not None:
        points |= {BOUND + name: point for name, point in bound.points.items()}
        program, upper = dataclasses.replace(program, bound=bound.program), bound.upper
    return Evaluation(value, upper, points, program, "see-saw")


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
    return AssistedSearch(key.problem.state().instance(), key.problem.settings)


def _bound(problem: Problem, program: EncoderAndDecoder) -> Evaluation | None:
    settings = program.bounding(problem.question())
    try:
        return settings and evaluate(Problem(problem.task, problem.pre, None, settings))
    except LimitError:
        return None


def _bytes(problem: Problem, program: EncoderAndDecoder, copies: int) -> float:
    dim, memory = float(max(problem.task.noises[0].dims)), program.memory
    needed = 16 * (20 + problem.settings.starts) * (dim ** (2 * copies) * memory) ** 2
    if program.protocol == "fha":
        needed += memory_estimate(memory**4, [memory**2] * 2, problem.settings.solver)
    return needed
