"""`solve` and `fidelity`, for every class: one with a program, or one that is searched."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from fapure_jax.protocols import evaluate as programs
from fapure_jax.protocols.evaluate import FACES, Face, as_result, failure, is_certified
from fapure_jax.protocols.problem import Evaluation, Problem, Statement, pose
from fapure_jax.protocols.result import Result
from fapure_jax.protocols.task import Task
from fapure_jax.runtime import is_abstract, is_traced, require, require_concrete
from fapure_jax.solvers.sharding import on_each_device
from fapure_jax.solvers.threads import interruptible
from fapure_sdp.arguments import as_time_limit
from fapure_sdp.errors import SolveError
from fapure_sdp.watch import watching


def _see_saw(statement: Statement) -> Evaluation:
    from fapure_jax.search.seesaw.evaluation import solve_by_see_saw

    return solve_by_see_saw(statement)


def _local(statement: Statement) -> Evaluation:
    from fapure_jax.search.local.evaluation import solve_locally

    return solve_locally(statement)


def _circuits(statement: Statement) -> Evaluation:
    from fapure_jax.search.hardware.evaluation import solve_circuits

    return solve_circuits(statement)


# By `Program.method`. Each is imported when it is first used.
_FACES: dict[str, Face] = FACES | {"see-saw": _see_saw, "local": _local, "circuits": _circuits}


def solve(
    task: Task,
    protocol: str,
    *,
    copies: int = 1,
    pre: Any = None,
    success: Any = 1.0,
    tol: float = 1e-8,
    solver: str = "auto",
    time_limit: float | None = None,
    progress: bool = False,
    **options: Any,
) -> Result:
    r"""The best protocol of a class, with a certificate.

    For states ψ with weights w, n copies and the noise $\mathcal{N}$, it finds

    $$\max_{\Theta} \sum_{\psi} w_{\psi}
    \langle\psi|\, \Theta[\mathcal{N}^{\otimes n}](\psi^{\otimes n}) \,|\psi\rangle$$

    over the protocols Θ of the class. For "postp", that is a channel after the noise, and the
    problem is the semidefinite program over its Choi matrix

    $$\max_{J \succeq 0} \mathrm{Tr}[J\,\Xi], \qquad \mathrm{Tr}_{\mathrm{out}} J = 1, \qquad
    \Xi = \sum_{\psi} w_{\psi} (\mathcal{N}(\psi)^{\otimes n})^{T} \otimes \psi .$$

    Args:
        task: The states and the noise.
        protocol: The class, such as "none" or "postp".
        copies: How many noisy copies the protocol turns into one. `per_copy` and `jointly` set it.
        pre: A channel that acts on each copy before the noise; a pair in a distributed task.
        success: The average success probability. The fidelity is conditional on success. For a
            local protocol it is a floor.
        tol: The largest gap between the attained fidelity and the upper bound.
        solver: "auto", "jax", or an SDP solver of cvxpy such as "clarabel" or "scs".
        time_limit: Seconds after which the solver stops. It may take 2 s or 8% more to certify. It
            is not stored with the result. Without it, no result depends on the clock.
        progress: Whether a long solve shows its gap on standard error.
        **options: Each applies to some classes, and the others refuse it.

            - `objective`: "average", or "worst" for the least fidelity over the states and over
              `any_of`. `success` is then that of every state.
            - `no_harm`: Whether no state may end below its own unpurified copy without `pre`.
            - `outputs`: For "postp" and "locc", the copies that are returned and judged jointly.
            - `inputs`: The clean copies that an encoder gets for the `copies` uses of the noise.
              With `inputs=1` the protocol is a code.
            - `encoder`: For "postp", a given code whose best recovery is wanted: codewords, an
              isometry, Kraus operators or a channel.
            - `start`: A code, in the forms of `encoder`, that a see-saw class never falls below.
            - `memory`: The dimension of the link in "ea", "fca" and "fha"; by default 2.
            - `starts`: The starting points of a search; by default 8.
            - `seed`: Fixes the random starts.
            - `level`: With 2, the `upper` of "locc", and of "ua" with `inputs=1`, comes from the
              second level of the extension hierarchy.
            - `ppt_failure`: In a distributed task, whether the branch that fails is PPT too.
            - `as_written`: Whether distributed superchannels need not be PPT between the parties.
            - `clifford_only`: Whether "locc" keeps to Clifford circuits.
            - `hardware`: One `Hardware`, or Alice's and Bob's. A local protocol is then found and
              judged under those faults and limits.
            - `target_fidelity`: For "locc": of the protocols on at most `copies` pairs that reach
              this, the one with the least `pairs_per_output`.

    Returns:
        The protocol, the fidelity that it attains, and a bound on its whole class.

    Raises:
        InputError: An argument is invalid, or the program cannot fit in memory.
        SolveError: The gap could not be brought within `tol`, or not in time. The error's `lower`
            and `upper` are the bounds that were reached.
        InfeasibleError: No protocol meets the floors of `no_harm`. The error holds the proof.

    Examples:
        >>> import fapure_jax as fp
        >>> task = fp.GlobalTask(fp.x_states([0.3, 0.9]), fp.amplitude_damping(survival=0.5))
        >>> round(fp.solve(task, "postp", copies=2).fidelity, 6)
        0.95144
    """
    problem = pose(
        task, protocol, copies=copies, pre=pre, success=success, tol=tol, solver=solver, **options
    )
    with watching(as_time_limit(time_limit)):
        if not progress:
            return solve_problem(problem)
        from fapure_jax.progress import progress_bar

        with progress_bar("solving", None, True):
            return solve_problem(problem)


def fidelity(
    task: Task,
    protocol: str,
    *,
    copies: int = 1,
    pre: Any = None,
    success: Any = 1.0,
    tol: float = 1e-8,
    solver: str = "auto",
    **options: Any,
) -> Float[Array, ""]:
    r"""`solve(...).fidelity` as a JAX scalar, for use under jit, vmap, grad and jacfwd.

    It is differentiable once, in the pre-processing, the noise, the states, their weights and
    `success`. An uncertified value is an error: under jit or vmap, JAX's runtime error.

    The derivative needs no further solve. With $J$ the maximiser and Ξ the performance operator,

    $$\frac{\partial F}{\partial \theta} =
    \mathrm{Tr}\left[J\,\frac{\partial \Xi}{\partial \theta}\right] .$$

    Examples:
        >>> import jax
        >>> import fapure_jax as fp
        >>> task = fp.GlobalTask(fp.x_states([0.3, 0.9]), fp.amplitude_damping(survival=0.5))
        >>> def best(angle):
        ...     return fp.fidelity(task, "postp", copies=2, pre=fp.RotationY(angle))
        >>> round(float(jax.grad(best)(0.0)), 4)
        -0.0651
    """
    problem = pose(
        task, protocol, copies=copies, pre=pre, success=success, tol=tol, solver=solver, **options
    )
    return on_each_device(_certified_value, problem)


def _certified_value(problem: Problem) -> Float[Array, ""]:
    found = evaluate(problem)
    certified, error = is_certified(problem, found), failure(problem, found)
    if not is_abstract(certified) and not certified:
        raise error
    # As a factor, the check also stays in a compiled program that keeps only the derivative.
    checked = require(np.ones(()), certified, str(error), SolveError)
    return jnp.asarray(found.value * checked)


def evaluate(problem: Problem) -> Evaluation:
    """Solve or search, without raising on a wide gap."""
    run = programs.evaluate if is_traced(problem) else interruptible(programs.evaluate)
    return run(problem, _FACES)


def evaluate_jointly(problem: Problem, progress: bool = False) -> tuple[Problem, Evaluation] | None:
    """For a class that trains `pre` in its own search: the problem at the best one, solved."""
    if not problem.family.trains_pre:
        return None
    if problem.state().program.method == "circuits":
        from fapure_jax.search.hardware.training import train_on_hardware

        return train_on_hardware(problem, progress)
    from fapure_jax.search.local.training import train_locally

    return train_locally(problem, progress)


def solve_problem(problem: Problem) -> Result:
    """`solve`, for arguments that `pose` has checked."""
    require_concrete(problem, "solve")
    return as_result(problem, evaluate(problem))
