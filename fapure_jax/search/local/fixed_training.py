"""Train the pre-processing for one given local protocol, under a floor on its success.

A protocol that may fail can often raise its fidelity by succeeding ever more rarely. So this is a
constrained problem, which SciPy's SLSQP solves from each start.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
import scipy.optimize

from fapure_jax.protocols.evaluate import evaluate
from fapure_jax.protocols.problem import Evaluation, Problem
from fapure_jax.runtime import is_traced
from fapure_jax.search.multistart import best_pre, flatten, map_trainable, starting_points
from fapure_sdp.arrays import Tensor
from fapure_sdp.errors import InputError
from fapure_sdp.families.local.fixed import VANISHING
from fapure_sdp.families.local.protocol import Heralds, by_case
from fapure_sdp.physics.instance import Instance
from fapure_sdp.tolerances import FLOOR_TOLERANCE
from fapure_sdp.watch import current_watch


def at(problem: Problem, parameters: np.ndarray) -> Problem:
    """The problem with these parameters of its pre-processing, put in their usual range."""
    pre = jax.tree.map(np.asarray, flatten(problem.pre)[1](parameters))
    return dataclasses.replace(problem, pre=map_trainable(lambda module: module.canonical(), pre))


def train_fixed(problem: Problem, progress: bool) -> tuple[Problem, Evaluation] | None:
    """`train_locally` for a class of one protocol.

    Where no floor is asked for and the success vanishes, the search is run again with a low one.
    """
    if is_traced(problem):
        return None
    statement, settings = problem.state(), problem.settings
    program = statement.program
    program.applies(statement.instance())

    def success_at(problem: Problem) -> float:
        instance = problem.setup().instance(1)
        accepted = program.local(instance).heralded(instance)[1]
        return float(accepted.min() if instance.worst else instance.weights @ accepted)

    key = jax.random.key(settings.seed)
    origin, *draws = np.asarray(starting_points(problem.pre, key, settings.starts))
    starts, floor = [origin[0], *(each[0] for each in draws)], problem.success
    if floor is None:
        lowest = max((VANISHING / 10) ** (settings.copies - 1), 1e-250)
        floor = min(lowest, success_at(problem) or lowest)
        if not any(settings.wanted):
            free = dataclasses.replace(problem, pre=best_pre(problem, evaluate, progress))
            if success_at(free) >= floor:
                return free, evaluate(free)
            starts.append(np.asarray(flatten(free.pre)[0]))
    parameters = best_for(problem, program.local, float(floor), starts)
    if parameters is None:
        harmless = ", with no state harmed" if settings.no_harm else ""
        raise InputError(
            f"No pre-processing was found after which {program.label} succeeds with probability "
            f"{floor:.6g} or more{harmless}."
        )
    problem = at(problem, parameters)
    return problem, evaluate(problem)


def best_for(
    problem: Problem,
    protocol: Callable[[Instance], Heralds],
    floor: float,
    starts: Sequence[np.ndarray],
) -> np.ndarray | None:
    """The parameters of `pre` with the best fidelity that meet all floors, if any are found.

    It is the first start unless another point is better.
    """

    def figures(parameters: Tensor) -> tuple[Tensor, Tensor]:
        """The fidelities whose least counts, and the margins that must not be negative."""
        moved = dataclasses.replace(problem, pre=flatten(problem.pre)[1](parameters))
        instance = moved.setup().instance(1)
        recovered, accepted = protocol(instance).heralded(instance)
        margins = (
            [] if instance.floors is None else [by_case(recovered, accepted) - instance.floors]
        )
        if not instance.worst:
            recovered, accepted = ((instance.weights @ x)[None] for x in (recovered, accepted))
        margins.append(jnp.log(jnp.maximum(accepted, 1e-300) / floor))
        return by_case(recovered, accepted), jnp.concatenate(margins)

    both = jax.jit(jax.jacrev(lambda parameters: (figures(parameters),) * 2, has_aux=True))

    @functools.lru_cache(maxsize=1)
    def measured(point: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray, int]:
        """The constraints at (parameters, level), their slopes, and how many are fidelities."""
        slopes, (fidelities, margins) = jax.device_get(both(np.array(point[:-1])))
        levels = np.r_[-np.ones(len(fidelities)), np.zeros(len(margins))]
        values = np.r_[fidelities, margins] + levels * point[-1]
        return values, np.nan_to_num(np.c_[np.concatenate(slopes), levels]), len(fidelities)

    def merit(parameters: np.ndarray) -> float:
        values, _, count = measured((*parameters, 0.0))
        return values[:count].min() if values[count:].min() >= -FLOOR_TOLERANCE / 2 else -np.inf

    constraints = {
        "type": "ineq",
        "fun": lambda point: measured(tuple(point))[0],
        "jac": lambda point: measured(tuple(point))[1],
    }
    best, record = starts[0], merit(starts[0]) + problem.settings.tol / 10
    for start in starts:
        if not current_watch().seconds_left():
            break
        uphill = np.r_[np.zeros(len(start)), -1.0]
        found = scipy.optimize.minimize(
            lambda point, uphill=uphill: (uphill @ point, uphill),
            np.r_[start, 0.0],
            jac=True,
            method="SLSQP",
            constraints=constraints,
            options={"maxiter": 150, "ftol": 1e-13},
        )
        if (value := merit(found.x[:-1])) > record:
            best, record = found.x[:-1], value
    return best if record > -np.inf else None
