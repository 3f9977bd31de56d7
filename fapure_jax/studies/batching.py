"""How many points to solve under one vmap."""

from fapure_jax.protocols.problem import Problem
from fapure_jax.quantum.noise import Model
from fapure_jax.solvers.backends import backend

# Fewer solves than this do not repay compiling a batch.
_FEWEST_SOLVES = 200
# The entries of all states' operators that one batch may hold.
_ENTRIES = 2**17
# A search waits for its slowest point.
_SEARCH_WIDTH = 16
_LARGEST_BLOCK = 64


def batch_width(problem: Problem, starts: int, points: int | None) -> int:
    """The width of a batch of problems like this; 0 to solve each on its concrete values.

    The width ignores chunks, workers and what is already done, so one compiled program solves a
    point however the study is run. `points` counts the study's problems of this structure; it is
    `None` for random samples, whose values must not depend on their number either.
    """
    settings, family = problem.settings, problem.family
    if points is not None and points * max(starts, 1) < _FEWEST_SOLVES:
        return 0
    if not backend(settings.solver).compiles or not family.traceable(settings):
        return 0
    question = problem.question()
    block, width, needs_models = family.batch(question)
    # Tracing hides the symmetries of any noise whose type does not promise them. Random
    # pre-processing leaves none to hide.
    noises = problem.task.noises
    keeps_symmetry = noises and all(isinstance(noise, Model) for noise in noises)
    if block > _LARGEST_BLOCK or (needs_models and points is not None and not keeps_symmetry):
        return 0
    states = len(family.choose(question).instance(question.setup).weights) if width else 1
    width = min(width, _ENTRIES // (states * block**2), _SEARCH_WIDTH if starts else width)
    return 2 ** (width.bit_length() - 1) if width else 0
