"""`evaluate`: what a given protocol attains on another task, or on hardware."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fapure_jax.protocols.result import Result
from fapure_jax.protocols.task import Task, as_task, by_alternative
from fapure_jax.runtime import require_concrete
from fapure_sdp.arguments import as_count
from fapure_sdp.circuits import fitting
from fapure_sdp.circuits.hardware import PERFECT, Hardware, Nodes, as_nodes
from fapure_sdp.errors import InputError, SolveError
from fapure_sdp.families.hardware.figures import OnNodes, pairs_of
from fapure_sdp.families.local.protocol import judged
from fapure_sdp.families.maps import given_success
from fapure_sdp.families.running import run
from fapure_sdp.physics.instance import Instance
from fapure_sdp.physics.setup import Wanted

# An instance, and in each case the probability of success with the target, and that of success.
_Run = tuple[Instance, np.ndarray, np.ndarray]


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


def evaluate(
    result: Any,
    task: Task | None = None,
    hardware: Hardware | Nodes | None = None,
    *,
    copies: int | None = None,
    accept: Sequence[tuple[str, str]] | None = None,
) -> Attainment:
    """The fidelity and the success of a given protocol, on another task or on hardware.

    Args:
        result: A `Result`, found or loaded, which runs with its `pre`. Or Alice's and Bob's own
            circuits, each a Qiskit circuit, OpenQASM 3 text or the path of such a file. Their
            qubit k holds pair k, and the output is on the first.
        task: The states and the noise to try it on, by default the result's own. It must have the
            same dimensions, and a `per_copy` or a `jointly` in it the same number of copies.
        hardware: For a local protocol, one `Hardware` or Alice's and Bob's. By default it is the
            one that the result was solved for, if any.
        copies: For circuits, how many of their qubits hold pairs. The others start in |0⟩. By
            default all do, but for a last one that works out a verdict.
        accept: For circuits, the accepted outcomes: each is Alice's bits and Bob's, in the order of
            their measurements, such as `("11", "11")`. By default, a register `alice_accepts` or
            `bob_accepts` must end as 1; without either, both parties must read the same bits.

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
    nodes = None if hardware is None else as_nodes(hardware)
    if isinstance(result, Result):
        if copies is not None or accept is not None:
            raise InputError("copies and accept apply only to circuits. A Result has its own.")
        task = result.task if task is None else as_task(task)
        instance, recovered, accepted = _run_result(result, task, nodes or result.settings.hardware)
    elif isinstance(result, tuple | list) and len(result) == 2:
        if task is None:
            raise InputError("To evaluate circuits, give the task whose pairs they are to run on.")
        task = as_task(task)
        instance, recovered, accepted = _run_circuits(result, task, nodes, copies, accept)
    else:
        raise InputError(
            f"evaluate takes a Result, or Alice's and Bob's circuits, got {type(result).__name__}."
        )
    if not (accepted.min() if instance.worst else instance.weights @ accepted) > 1e-14:
        raise SolveError("The protocol never succeeds on this task, so it has no fidelity.")
    fidelity, success = (float(np.clip(x, 0, 1)) for x in instance.score(recovered, accepted))
    if task.is_haar:
        return Attainment(fidelity, success)
    each = given_success(recovered, accepted), accepted
    return Attainment(fidelity, success, *(by_alternative(x.clip(0, 1), task) for x in each))


def _run_result(result: Result, task: Task, nodes: Nodes | None) -> _Run:
    require_concrete(task, "evaluate")
    settings = result.settings
    setup = task.setup(_fitting_pre(result, task), wanted=Wanted(worst=settings.wanted.worst))
    setup.require_listed_states()
    instance = setup.instance((settings.inputs or settings.copies) + settings.outputs - 1)
    if nodes is None:
        return instance, *run(result._maps, instance, settings)
    circuits = fitting.fitted(result._required_circuits(), nodes, alike=not instance.groups)
    if reason := fitting.misfit(circuits, nodes):
        raise InputError(
            f"The protocol does not fit the hardware: {reason}. Solve with hardware= instead."
        )
    return instance, *OnNodes(circuits, nodes).heralded(instance)


def _run_circuits(
    sources: Sequence[object], task: Task, nodes: Nodes | None, copies: int | None, accept: object
) -> _Run:
    from fapure_jax.quantum.given.terms import GivenCircuits

    require_concrete(task, "evaluate")
    setup, arranged = task.setup(None), task.copies_for()
    if not setup.distributed or "qudits" in setup.forms:
        raise InputError(
            "Two parties' circuits run on a DistributedTask whose pairs are of qubits."
        )
    if copies is not None and arranged not in (None, as_count(copies, "copies")):
        raise InputError(f"The task has {arranged} copies, so copies cannot be {copies}.")
    circuits, instance = GivenCircuits(sources, copies or arranged, accept), setup.instance(1)
    output = circuits.output(pairs_of(instance, circuits.copies), nodes or PERFECT)
    return instance, *judged(instance, 0 * instance.noisy if output is None else output)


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
