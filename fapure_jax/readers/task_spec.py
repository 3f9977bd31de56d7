"""A whole task and its pre-processing, from the specs of their parts."""

import contextlib
import warnings
from typing import Any, NamedTuple

from fapure_jax.conventions import canonical
from fapure_jax.protocols.distributed_task import DistributedTask
from fapure_jax.protocols.task import GlobalTask, Task
from fapure_jax.readers.file_spec import Options, find_file
from fapure_jax.readers.readings import OtherDimension
from fapure_jax.readers.specs import (
    parse_noise,
    parse_pre,
    parse_states,
    states_name,
    takes_any_dimension,
)
from fapure_jax.readers.state_file import read_density_matrices
from fapure_sdp.errors import InputError
from fapure_sdp.physics.bell_gate import ENSEMBLES


class LabelledTask(NamedTuple):
    """A task, and the labels of its states where they have any."""

    task: Task
    labels: tuple[str, ...] | None


def build_pre(
    task: Task,
    spec: str | None,
    spec_b: str | None = None,
    *,
    base: Any = None,
    options: Options = None,
) -> Any:
    """`pre` for this task. In a distributed task, Bob's is like Alice's unless it is given."""
    if isinstance(task, GlobalTask):
        if spec_b is not None:
            raise InputError("Bob's pre-processing applies only to a distributed task.")
        return task.check_pre(parse_pre(spec, dim=task.dim, base=base, options=options))
    sides = spec, spec if spec_b is None else spec_b
    return task.check_pre([parse_pre(side, base=base, options=options) for side in sides])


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
    """The task that these specs describe.

    It is distributed if the states are, if Bob has a noise of his own, or if `distributed`.
    """
    if (noise is None) == (measured is None):
        raise InputError("Give either the noise (--noise) or measured states (--measured).")
    if measured is not None and (noise_b is not None or placement is not None):
        raise InputError("With measured states there is no noise, and no pre-processing to place.")
    distributed = distributed or noise_b is not None or states_name(states) in ENSEMBLES
    if placement is not None and not distributed:
        raise InputError("The placement applies only to a distributed task.")
    noisy = channel = dim = None
    if measured is not None:
        path, chosen = find_file(measured, "file", (), base, options, ("stack", "project"))
        noisy = read_density_matrices(path, **chosen)
        dim = noisy.shape[-1]
    elif distributed or not takes_any_dimension(noise, base):
        # Haar states fit every dimension, and so rule out no reading of the noise.
        strict = warnings.catch_warnings(action="error", category=OtherDimension)
        with strict if canonical(states).partition(":")[0] == "haar" else contextlib.nullcontext():
            channel = parse_noise(noise, base=base, options=options)
        dim = channel.dims[0]
    kets, read, labels = parse_states(
        states, dim=4 if distributed else dim, base=base, options=options
    )
    weights = read if weights is None else weights
    if noisy is not None:
        if isinstance(kets, str) and kets.startswith("haar"):
            raise InputError("Measured states need one target each, which haar does not have.")
        kind = DistributedTask if distributed else GlobalTask
        return LabelledTask(kind.from_measured(kets, noisy, weights=weights), labels)
    if distributed:
        bob = channel if noise_b is None else parse_noise(noise_b, base=base, options=options)
        placed = {} if placement is None else {"placement": canonical(placement)}
        task = DistributedTask(channel, bob, targets=kets, weights=weights, **placed)
        return LabelledTask(task, labels)
    if channel is None:
        channel = parse_noise(noise, dim=2 if isinstance(kets, str) else kets.shape[1])
    return LabelledTask(GlobalTask(kets, channel, weights=weights), labels)
