"""`optimize`."""

import dataclasses
from typing import Any

from fapure_jax.protocols.problem import pose
from fapure_jax.protocols.result import Result
from fapure_jax.protocols.task import Task
from fapure_jax.runtime import require_concrete
from fapure_jax.search.multistart import best_pre
from fapure_jax.search.solve import evaluate, solve_problem
from fapure_sdp.families.catalogue import status


def optimize(
    task: Task,
    protocol: str,
    *,
    pre: Any,
    copies: int = 1,
    success: Any = 1.0,
    starts: int = 8,
    seed: int = 0,
    tol: float = 1e-8,
    solver: str = "auto",
    progress: bool = False,
    **options: Any,
) -> Result:
    """Search the trainable modules in `pre` for the highest fidelity.

    The result is the best point found, with no claim of a global optimum: its certificate is for
    the protocol under that pre-processing. It is never worse than `pre` itself.

    Args:
        pre: A `RotationY`, `Unitary` or `ChoiChannel`, which is also the first start. In a
            distributed task, a pair, of which one may be fixed or `None`.
        starts: How many climbs to run as one batch. All but the first begin at random.
        seed: Fixes the random starts.
        progress: Whether to show a progress bar on standard error.

    The other arguments are those of `solve`.

    Returns:
        The `Result` at the best point, which is its `pre`.

    Examples:
        >>> import fapure_jax as fp
        >>> task = fp.GlobalTask(fp.x_states([0.3, 0.9]), fp.amplitude_damping(survival=0.5))
        >>> best = fp.optimize(task, "postp", pre=fp.RotationY())
        >>> round(best.fidelity, 4), best.status
        (0.9859, 'best found')
    """
    options |= {"starts": starts, "seed": seed}
    problem = pose(
        task, protocol, copies=copies, pre=pre, success=success, tol=tol, solver=solver, **options
    )
    require_concrete(problem, "optimize")
    best = best_pre(problem, evaluate, progress)
    result = solve_problem(dataclasses.replace(problem, pre=best))
    return dataclasses.replace(result, status=status(result.gap, result.tol, searched=True))
