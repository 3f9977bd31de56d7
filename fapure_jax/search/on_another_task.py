"""`evaluate`: what a protocol that was found attains on another task."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fapure_jax.protocols.result import Result
from fapure_jax.protocols.task import Task, as_task, by_alternative
from fapure_jax.runtime import require_concrete
from fapure_sdp.errors import InputError, SolveError
from fapure_sdp.families.maps import given_success
from fapure_sdp.families.running import run
from fapure_sdp.physics.setup import Wanted


@dataclass(frozen=True, eq=False)
class Attainment:
    """What one given protocol attains on a task. It is no optimum, so it has no bound.

    Attributes:
        fidelity: Given success: the average, or the least if the protocol was found for that.
        success: The average success probability, or likewise the least.
        by_state: The fidelity of each state, as in `Result`; `None` for Haar states.
        success_by_state: The success probability of each.
    """

    fidelity: float
    success: float
    by_state: np.ndarray | None = None
    success_by_state: np.ndarray | None = None


def evaluate(result: Any, task: Task | None = None) -> Attainment:
    """The fidelity and the success of a result's protocol, with its `pre`, on another task.

    Args:
        result: A `Result`, found or loaded.
        task: The states and the noise to try it on, by default its own. It must have the same
            dimensions, and a `per_copy` or a `jointly` in it the same number of copies.

    Returns:
        An object with `.fidelity` and `.success`, and with `.by_state` and `.success_by_state`.

    Raises:
        InputError: The protocol does not fit the task, or would need full matrices that are too
            large. A map after the noise needs those only for copies that differ.
        SolveError: The protocol never succeeds on this task, so it has no fidelity.

    Examples:
        >>> import fapure_jax as fp
        >>> fresh = fp.GlobalTask(fp.bb84(), fp.amplitude_damping(survival=0.9))
        >>> stored = fp.GlobalTask(fp.bb84(), fp.amplitude_damping(survival=0.5))
        >>> designed = fp.solve(fresh, "postp", copies=2)
        >>> round(designed.fidelity, 4), round(fp.evaluate(designed, stored).fidelity, 4)
        (0.978, 0.8589)
    """
    if not isinstance(result, Result):
        raise InputError(f"evaluate takes a Result, got {type(result).__name__}.")
    task, settings = result.task if task is None else as_task(task), result.settings
    require_concrete(task, "evaluate")
    pre = _fitting_pre(result, task)
    setup = task.setup(pre, wanted=Wanted(worst=settings.wanted.worst))
    setup.require_listed_states()
    instance = setup.instance((settings.inputs or settings.copies) + settings.outputs - 1)
    recovered, accepted = run(result._maps, instance, settings)
    if not (accepted.min() if instance.worst else instance.weights @ accepted) > 1e-14:
        raise SolveError("The protocol never succeeds on this task, so it has no fidelity.")
    fidelity, success = (float(np.clip(x, 0, 1)) for x in instance.score(recovered, accepted))
    if task.is_haar:
        return Attainment(fidelity, success)
    each = given_success(recovered, accepted), accepted
    return Attainment(fidelity, success, *(by_alternative(x.clip(0, 1), task) for x in each))


def _fitting_pre(result: Result, task: Task) -> Any:
    """The result's pre-processing, once the protocol is known to fit the task."""
    own, other = result.task.setup(None), task.setup(None)
    if (own.distributed, own.dim, own.parties) != (other.distributed, other.dim, other.parties):
        raise InputError(
            f"The protocol is for {_kind(result.task, own.received)}, but this is "
            f"{_kind(task, other.received)}."
        )
    pre = task.check_pre(result.pre)
    if (copies := task.copies_for()) not in (None, result.copies):
        raise InputError(f"The protocol takes {result.copies} copies, but the task has {copies}.")
    return pre


def _kind(task: Task, received: int) -> str:
    return f"a {type(task).__name__} of dimension {task.dim}, with noisy copies of {received}"
