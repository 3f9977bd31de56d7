"""A whole task and its pre-processing, from the specs of their parts."""

import contextlib
import warnings
from typing import Any, NamedTuple

from fapure_jax.conventions import canonical
from fapure_jax.protocols.distributed_task import DistributedTask
from fapure_jax.protocols.task import GlobalTask, Task
from fapure_jax.readers import specs
from fapure_jax.readers.meaning.readings import OtherDimension
from fapure_jax.readers.specs import Options, parse_noise
from fapure_jax.readers.state_file import read_density_matrices
from fapure_sdp.errors import InputError
from fapure_sdp.physics.arrangement import first_part, forms_of
from fapure_sdp.physics.bell_gate import ENSEMBLES


class LabelledTask(NamedTuple):
    """A task, and the labels of its states where they have any."""

    task: Task
    labels: tuple[str, ...] | None


def build_pre(
    task: Task, spec: str | None, bob: str | None = None, base: Any = None, options: Options = None
) -> Any:
    """`pre` for this task. In a distributed task, Bob's is like Alice's unless it is given."""

    def side(text: str | None, dim: int) -> Any:
        return specs.arranged(text, lambda one: specs.parse_pre(one, dim, base, options))

    if isinstance(task, DistributedTask):
        return task.check_pre([*map(side, (spec, spec if bob is None else bob), task.shares)])
    if bob is not None:
        raise InputError("Bob's pre-processing applies only to a distributed task.")
    return task.check_pre(side(spec, task.sent))


def build_task(
    states: str,
    noise: Any,
    *,
    noise_b: Any = None,
    measured: str | None = None,
    weights: Any = None,
    distributed: bool = False,
    placement: str | None = None,
    base: Any = None,
    options: Options = None,
) -> LabelledTask:
    """The task of these specs. Named pairs, or a noise of Bob's own, also make it distributed."""
    if (noise is None) == (measured is None):
        raise InputError("Give either the noise (--noise) or measured states (--measured).")
    if measured is not None and (noise_b is not None or placement is not None):
        raise InputError("With measured states there is no noise, and no pre-processing to place.")
    distributed = distributed or noise_b is not None or specs.states_name(states) in ENSEMBLES
    if placement is not None and not distributed:
        raise InputError("The placement applies only to a distributed task.")

    def read_measured(spec: str) -> Any:
        path, chosen = specs.find_file(spec, "file", (), base, options, "project")
        return read_density_matrices(path, **chosen)

    noisy = channel = bob = dim = None
    if measured is not None:
        noisy = specs.arranged(measured, read_measured)
        dim = first_part(noisy).shape[-1]
    elif distributed or not specs.takes_any_dimension(noise, base):
        # Haar states fit every dimension, and so rule out no reading of the noise.
        strict = warnings.catch_warnings(action="error", category=OtherDimension)
        with strict if canonical(states).partition(":")[0] == "haar" else contextlib.nullcontext():
            channel = parse_noise(noise, base=base, options=options)
        dim = first_part(channel).dims[0]
        if distributed:
            bob = channel if noise_b is None else parse_noise(noise_b, base=base, options=options)
            dim *= first_part(bob).dims[0]
    dim = None if "jointly" in forms_of([noisy, channel, bob]) else dim
    kets, read, labels = specs.parse_states(states, dim=dim, base=base, options=options)
    weights = read if weights is None else weights
    if noisy is not None:
        if isinstance(kets, str) and kets.startswith("haar"):
            raise InputError("Measured states need one target each, which haar does not have.")
        kind = DistributedTask if distributed else GlobalTask
        return LabelledTask(kind.from_measured(kets, noisy, weights=weights), labels)
    if distributed:
        placed = {} if placement is None else {"placement": canonical(placement)}
        task = DistributedTask(channel, bob, targets=kets, weights=weights, **placed)
        return LabelledTask(task, labels)
    if channel is None:
        channel = parse_noise(noise, dim=2 if isinstance(kets, str) else kets.shape[1])
    return LabelledTask(GlobalTask(kets, channel, weights=weights), labels)
