"""Newton directions of the interior-point method, refined by conjugate gradients."""

from collections.abc import Callable

import numpy as np

from fapure_jax.solvers.conic.newton import System, Tables
from fapure_jax.solvers.engine import engine
from fapure_sdp.arrays import Tensor
from fapure_sdp.conic.certificate import Goal

_MOST_REFINEMENTS = 300
_NONE, _ONE = np.int64(0), np.float64(1)


def in_free_variables(tables: Tables, goal: Goal) -> Goal:
    """The slopes of the objective and of success along the equalities."""
    return Goal(*(None if slope is None else tables.kernel_adjoint @ slope for slope in goal[:2]))


def newton_directions(
    system: System, goal: Goal, allowed: Tensor
) -> Callable[[Tensor], tuple[Tensor, Tensor, Tensor]]:
    """A map from targets T to dy and the scaled dS, such that the scaled dual T − dS is feasible.

    The Newton matrix's inverse loses its digits near the optimum, so it only preconditions
    conjugate gradients, which run until the dual residual is at most `allowed`. The map also
    gives their number. `goal` is in the free variables, and its success is what dy must add.
    """
    (objective, normal, shortfall), (scaled, slope, inverse) = goal, system
    run, response = engine(objective), None
    change = still = run.xp.zeros(objective.size)
    cones = None
    if normal is not None:
        response = inverse(normal)
        response = response / (normal @ response)
        change = response * shortfall
        cones = scaled(change)

    def balanced(residual: Tensor) -> Tensor:
        """The residual at the best multiplier of success, in the metric of H⁻¹.

        Where the fidelity does not depend on the success probability, H is nearly singular along
        the direction that changes it. Any other multiplier would leave a part that H⁻¹ blows up,
        and whose removal afterwards would cancel every digit of the step.
        """
        return residual if normal is None else residual - normal * (response @ residual)

    def refine(carry: tuple) -> tuple:
        count, residual, change, cones, search, last_size = carry
        residual = balanced(residual)
        guess = inverse(residual)
        if normal is not None:
            guess = guess - response * (normal @ guess)
        size = guess @ residual
        search = guess + size / last_size * search
        moved = scaled(search)
        length = size / (moved @ moved)
        residual = balanced(residual - length * slope(moved))
        return count + 1, residual, change + length * search, cones + length * moved, search, size

    def is_unfinished(carry: tuple) -> Tensor:
        count, residual = carry[:2]
        return (residual @ residual > (count > 0) * allowed**2) & (count < _MOST_REFINEMENTS)

    def direction(targets: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        begun = run.xp.zeros(targets.size) if cones is None else cones
        residual = balanced(objective + slope(targets - begun))
        start = _NONE, residual, change, begun, still, _ONE
        count, _, *found, _, _ = run.while_loop(is_unfinished, refine, start)
        return found[0], found[1], count

    return direction
