"""`optimize`."""

import dataclasses
import warnings
from typing import Any

from fapure_jax.protocols.evaluate import as_result
from fapure_jax.protocols.problem import Problem, pose
from fapure_jax.protocols.result import Result
from fapure_jax.protocols.task import Task
from fapure_jax.runtime import require_concrete
from fapure_jax.search.multistart import best_pre
from fapure_jax.search.proving.prove import as_request, prove_best
from fapure_jax.search.solve import evaluate, evaluate_jointly, solve_problem
from fapure_jax.solvers.threads import interruptible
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
    prove: float | None = None,
    max_solves: int | None = None,
    **options: Any,
) -> Result:
    """Search the trainable modules in `pre` for the highest fidelity.

    Without `prove`, the result is the best point found, with no claim of a global optimum: its
    certificate is for the protocol under that pre-processing. It is never worse than `pre` itself.

    Args:
        pre: A `RotationY`, `Unitary` or `ChoiChannel`, which is also the first start. In a
            distributed task, a pair, of which one may be fixed or `None`.
        starts: How many starting points to search from, as one batch. All but one are random.
        seed: Fixes the random starts.
        progress: Whether to show a progress bar on standard error.
        prove: Go on until no member of the family can beat the result by more than this gap. The
            result then has a `family_upper`. It covers a `RotationY`, a pair of them, one qubit
            `Unitary`, and a `ChoiChannel` in a global task.
        max_solves: The most solves that a proof may take; by default 100,000. A proof that falls
            short of its gap warns, and keeps the bound that it reached.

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
    if request := as_request(prove, max_solves):
        result, shortfall = interruptible(prove_best)(problem, request, progress)
        if shortfall:
            warnings.warn(shortfall, stacklevel=2)
        return result
    return _search(problem, progress)


@interruptible
def _search(problem: Problem, progress: bool) -> Result:
    if trained := evaluate_jointly(problem, progress):
        result = as_result(*trained)
    else:
        best = best_pre(problem, evaluate, progress)
        result = solve_problem(dataclasses.replace(problem, pre=best))
    return dataclasses.replace(result, status=status(result.gap, result.tol, searched=True))
