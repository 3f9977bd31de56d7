"""How many points to solve under one vmap."""

from fapure_jax.protocols.distributed_task import DistributedTask
from fapure_jax.protocols.problem import Problem
from fapure_jax.protocols.registry import protocol_class
from fapure_jax.quantum.noise import NoiseModel
from fapure_jax.solvers.backends import COMPILED

# Fewer solves than this do not repay compiling a batch.
_FEWEST_SOLVES = 200
_WIDEST = 256
# The entries of all states' operators that one batch may hold.
_ENTRIES = 2**17
# A batch's Σ size³ over its blocks: jaxlib spreads larger factorisations over threads, which is
# slower at these sizes and can deadlock (see `solvers.lapack`).
_VOLUME = 4096
# The general solvers take a batch in turn, and a search waits for its slowest point.
_GENERAL_WIDTH, _SEARCH_WIDTH = 4, 16
_LARGEST_BLOCK = 64


def batch_width(problem: Problem, starts: int, points: int | None) -> int:
    """The width of a batch of problems like this; 0 to solve each on its concrete values.

    The width ignores chunks, workers and what is already done, so one compiled program solves a
    point however the study is run. `points` counts the study's problems of this structure; it is
    `None` for random samples, whose values must not depend on their number either.
    """
    settings, task = problem.settings, problem.task
    implementation = protocol_class(task, settings.protocol)
    if points is not None and points * max(starts, 1) < _FEWEST_SOLVES:
        return 0
    if settings.solver not in COMPILED or not implementation.convex:
        return 0
    if not implementation.traceable(problem):
        return 0
    states, dim, _ = problem.instance().noisy.shape
    copies = settings.copies
    if settings.protocol in ("none", "dejmps"):
        size, width = dim, _WIDEST
    elif settings.protocol not in ("postp", "prep"):
        return 0
    elif isinstance(task, DistributedTask):
        # Tracing hides the symmetries of any noise whose type does not promise them.
        typed = isinstance(task.noise_a, NoiseModel) and isinstance(task.noise_b, NoiseModel)
        size, width = dim ** min(copies + 1, 8), _GENERAL_WIDTH * (typed or points is None)
    else:
        inputs = copies + 1 if dim == 2 else dim ** min(copies, 8)
        size = inputs * (dim + (problem.success is not None))
        width = max(_VOLUME // size**3, 1)
    if size > _LARGEST_BLOCK:
        return 0
    width = min(width, _ENTRIES // (states * size**2), _SEARCH_WIDTH if starts else width)
    return 2 ** (width.bit_length() - 1) if width else 0
