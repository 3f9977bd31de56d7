"""What each named axis does to the task, the pre-processing and the protocol."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

import equinox as eqx
import numpy as np

from fapure_jax.protocols.distributed_task import DistributedTask
from fapure_jax.protocols.problem import as_success
from fapure_jax.protocols.task import GlobalTask, Task, as_task
from fapure_jax.quantum.channel import as_channel
from fapure_jax.quantum.noise import NoiseModel
from fapure_jax.quantum.preprocessing import RotationY
from fapure_jax.runtime import as_probability
from fapure_jax.studies.axes import Axis, parameters_of
from fapure_jax.studies.grid import Factor
from fapure_jax.studies.ingredient import Ingredient
from fapure_sdp.arguments import as_count
from fapure_sdp.errors import InputError, unknown_name
from fapure_sdp.families.catalogue import NAMES
from fapure_sdp.families.options import OPTIONS
from fapure_sdp.limits import MAX_COPIES
from fapure_sdp.physics.arrangement import Arrangement, copies_of

_SIDES = ("", "_a", "_b")


def _sided(*stems: str) -> tuple[str, ...]:
    return tuple(stem + side for stem in stems for side in _SIDES)


_NOISES, _STRENGTHS = _sided("noise"), _sided("survival", "error")
_PRES, _ANGLES = _sided("pre"), _sided("angle")
_PRE_STRENGTHS = _sided("pre_survival", "pre_error")
_SETTINGS = ("protocol", "copies", "success")

OPTION_AXES = ("inputs", "outputs", "hardware", "target_fidelity")
PRE_AXES = (*_PRES, *_ANGLES, *_PRE_STRENGTHS)
NAMED_AXES = ("states", *_NOISES, *_STRENGTHS, *PRE_AXES, *_SETTINGS, *OPTION_AXES)


def study_factors(axes: dict[str, Axis], task: Any, pre: Any, **settings: Any) -> list[Factor]:
    """The factors of a study; `settings` are the fixed protocol, copies and success.

    A function given as `task` or `pre` takes over the axes that it names.
    """
    task_takes, pre_takes = parameters_of(task, "task", axes), parameters_of(pre, "pre", axes)
    free = [name for name in axes if name not in (*(task_takes or ()), *(pre_takes or ()))]
    for name in free:
        if name not in NAMED_AXES:
            raise unknown_name("axis", name, NAMED_AXES)
    if settings["copies"] == 1 and pre_takes is None:
        # A per_copy pre sets the copies, also for a baseline that is without it.
        settings["copies"] = copies_of(pre if isinstance(pre, tuple | list) else [pre]) or 1
    return [
        *_task_factors(axes, task, task_takes),
        *_pre_factors(axes, pre, pre_takes),
        *(_setting_factor(axes, name, settings[name]) for name in _SETTINGS),
        *(_setting_factor(axes, name, None) for name in OPTION_AXES if name in free),
    ]


def _task_factors(
    axes: dict[str, Axis], task: Any, takes: tuple[str, ...] | None
) -> Iterator[Factor]:
    free = [name for name in axes if name not in (takes or ())]
    swapped = _without_overlap(free, _NOISES) + [name for name in free if name == "states"]

    def make(**point: Any) -> Task:
        made = task if takes is None else task(**{name: point[name] for name in takes})
        return _swapped(as_task(made), {name: point[name] for name in swapped})

    yield Factor("task", "task", _ingredient(axes, [*swapped, *(takes or ())], make))
    for name in _without_overlap(free, _STRENGTHS):
        combine = functools.partial(_set_noise_strength, name)
        yield Factor(name, "task", _survivals(name, axes[name]), combine)


def _pre_factors(
    axes: dict[str, Axis], pre: Any, takes: tuple[str, ...] | None
) -> Iterator[Factor]:
    free = [name for name in axes if name not in (takes or ())]

    def make(**point: Any) -> Any:
        return _as_pre(pre if takes is None else pre(**point))

    # An angle would replace every value of a `pre` axis, and leave their labels false.
    for name in (name for name in axes if name in _PRES):
        _without_overlap([name, *_without_overlap(free, _ANGLES)], _PRES + _ANGLES)
    yield Factor("pre", "pre", _ingredient(axes, takes or (), make))
    for name in _without_overlap(free, _PRES):
        choices = _ingredient(axes, [name], lambda **point: _as_pre(*point.values()))
        yield Factor(f"axis {name} values", "pre", choices, functools.partial(_set_pre, name))
    for name in _without_overlap(free, _ANGLES + _PRE_STRENGTHS):
        if name in _ANGLES:
            numbers = Ingredient.of_numbers((name,), axes[name].numbers(name))
        else:
            numbers = _survivals(name, axes[name])
        yield Factor(name, "pre", numbers, functools.partial(_set_pre, name))


def _setting_factor(axes: dict[str, Axis], name: str, fixed: Any) -> Factor:
    checks = {"protocol": _as_protocol, "copies": _as_copies, "success": as_success}
    check = checks.get(name) or functools.partial(OPTIONS[name].check, name)
    if name not in axes:
        return Factor(name, name, _ingredient(axes, [], lambda: check(fixed)))
    for value in axes[name].values:
        check(value)
    if name == "target_fidelity":
        # As text, since a setting fixes the program, and may not vary within a batch.
        texts = _ingredient(axes, [name], lambda **point: repr(check(point[name])))
        return Factor(name, name, texts, lambda _, text: float(text))
    return Factor(name, name, _ingredient(axes, [name], lambda **point: check(point[name])))


def _as_protocol(protocol: Any) -> str:
    if not isinstance(protocol, str) or protocol not in NAMES:
        raise unknown_name("protocol", protocol, NAMES)
    return protocol


def _as_copies(copies: Any) -> int:
    return as_count(copies, "copies", most=MAX_COPIES)


def _as_pre(pre: Any) -> Any:
    if isinstance(pre, tuple | list):
        return tuple(map(_as_pre, pre))
    if isinstance(pre, Arrangement):
        return dataclasses.replace(pre, parts=tuple(map(_as_pre, pre.parts)))
    return None if pre is None else as_channel(pre, "pre")


def _ingredient(axes: dict[str, Axis], names: Any, make: Any) -> Ingredient:
    """A few invalid values are recorded with their points; nothing but invalid ones is refused."""
    ingredient = Ingredient.build({name: axes[name] for name in axes if name in names}, make)
    if all(isinstance(stack, InputError) for stack in ingredient.stacks):
        raise ingredient.stacks[0]
    return ingredient


def _survivals(name: str, axis: Axis) -> Ingredient:
    numbers = axis.numbers(name)
    for extreme in numbers.min(), numbers.max():
        as_probability(extreme, f"Each value of the axis {name}")
    return Ingredient.of_numbers((name,), 1 - numbers if "error" in name else numbers)


def _parties(name: str) -> tuple[int, ...]:
    """Whom an axis concerns: Alice is 0, and Bob is 1."""
    return {"_a": (0,), "_b": (1,)}.get(name[-2:], (0, 1))


def _without_overlap(names: list[str], family: tuple[str, ...]) -> list[str]:
    chosen = [name for name in names if name in family]
    for party in 0, 1:
        rivals = [name for name in chosen if party in _parties(name)]
        if len(rivals) > 1:
            raise InputError(f"The axes {rivals[0]} and {rivals[1]} set the same thing. Keep one.")
    return chosen


def _noise_fields(task: Task, name: str) -> list[str]:
    """The fields of the task that an axis changes."""
    if task.measured is not None:
        raise InputError(f"A task of measured states has no channel, so it has no axis {name}.")
    if isinstance(task, DistributedTask):
        return [("noise_a", "noise_b")[party] for party in _parties(name)]
    _require_global_axis(name)
    return ["noise"]


def _require_global_axis(name: str) -> None:
    if len(_parties(name)) == 1:
        raise InputError(f"The axis {name} needs a distributed task. Use {name[:-2]} instead.")


def _swapped(task: Any, changes: dict[str, Any]) -> Task:
    """The task with other states or other noise, checked like any new task."""
    if not changes:
        return task
    noises = {field: getattr(task, field) for field in _noise_fields(task, "states")}
    for name in changes.keys() - {"states"}:
        noises |= dict.fromkeys(_noise_fields(task, name), changes[name])
    weights = None if "states" in changes else task.weights
    if isinstance(task, DistributedTask):
        targets = changes.get("states", task.targets)
        return DistributedTask(**noises, targets=targets, weights=weights, placement=task.placement)
    states = changes.get("states", task.targets)
    return GlobalTask(states, **noises, weights=weights)


def _set_noise_strength(name: str, arguments: dict[str, Any], survival: np.ndarray) -> Task:
    task = arguments["task"]
    for field in _noise_fields(task, name):
        noise = _with_survival(getattr(task, field), survival, name, field)
        task = eqx.tree_at(lambda task, field=field: getattr(task, field), task, noise)
    return task


def _with_survival(channel: Any, survival: np.ndarray, name: str, what: str) -> NoiseModel:
    if not isinstance(channel, NoiseModel):
        raise InputError(
            f"The axis {name} needs {what} to be amplitude damping, depolarizing, a bit flip or a "
            f"phase flip, got {type(channel).__name__}. Other channels vary through a function "
            "of the axes, or through a {placeholder} in a study file."
        )
    return eqx.tree_at(lambda model: model.parameters, channel, survival)


def _set_pre(name: str, arguments: dict[str, Any], value: Any) -> Any:
    def changed(channel: Any) -> Any:
        if name in _PRES:
            return value
        if name in _PRE_STRENGTHS:
            return _with_survival(channel, value, name, "pre")
        if not isinstance(channel, RotationY | None):
            raise InputError(
                f"The axis {name} needs pre to be a RotationY, got {type(channel).__name__}."
            )
        return eqx.tree_at(lambda rotation: rotation.angle, RotationY(), value)

    pre = arguments["pre"]
    if not isinstance(arguments["task"], DistributedTask):
        _require_global_axis(name)
        return changed(pre)
    if name == "pre" and isinstance(value, tuple):
        return value
    if not isinstance(pre, tuple | None) or len(pre or "ab") != 2:
        return pre  # `pose` says what is wrong with it
    sides = enumerate(pre or (None, None))
    return tuple(changed(side) if party in _parties(name) else side for party, side in sides)
