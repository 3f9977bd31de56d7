"""`to_cvxpy`: hand a class's unreduced program to the user."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fapure_jax.protocols.problem import pose
from fapure_jax.protocols.task import Task
from fapure_jax.runtime import require_concrete
from fapure_sdp.errors import InputError
from fapure_sdp.families.catalogue import protocols_for

if TYPE_CHECKING:
    from fapure_sdp.families.cvxpy_program import CvxpyProgram


def to_cvxpy(task: Task, protocol: str, **arguments: Any) -> "CvxpyProgram":
    """The unreduced program of a convex class, to which you can add constraints or an objective.

    What you solve with it is not certified.

    Args:
        task: The states and the noise.
        protocol: A convex class: "postp", "prep", "ppt", "ns" or "ppt-ns".
        **arguments: Those of `solve`, such as `copies`, `pre`, `success` and `objective`.

    Returns:
        An object with the variable `.choi`, the list `.constraints`, the `cvxpy.Maximize`
        `.objective`, and by state the vectors `.fidelities` and `.successes`. Both are real and
        linear in `.choi`: unweighted, and not divided by the success.

    Examples:
        >>> import cvxpy as cp
        >>> import fapure_jax as fp
        >>> task = fp.GlobalTask(fp.bb84(), fp.amplitude_damping(survival=0.5))
        >>> program = fp.to_cvxpy(task, "postp", copies=2)
        >>> one_is_safe = program.fidelities[1] >= 0.9
        >>> problem = cp.Problem(program.objective, [*program.constraints, one_is_safe])
        >>> round(float(problem.solve(solver="CLARABEL")), 3)
        0.71
    """
    from fapure_sdp.families.cvxpy_program import CONVEX, cvxpy_program

    problem = pose(task, protocol, **arguments)
    require_concrete(problem, "to_cvxpy")
    entry, question = problem.protocol, problem.question()
    entries = protocols_for(task.distributed)
    convex = [name for name in entries if entries[name].family.definition in CONVEX]
    if protocol not in convex:
        raise InputError(
            f"{protocol!r} is no convex program, so it has no form in cvxpy. Choose from: "
            f"{', '.join(convex)}."
        )
    entry.family_for(question).fixed(question)
    encoder = None if problem.encoder is None else np.asarray(problem.encoder)
    return cvxpy_program(entry, question, problem.success_probability, encoder)
