"""States, noise and pre-processing from the short texts that commands and study files take."""

import difflib
import inspect
import os
import re
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from fapure_jax.conventions import canonical
from fapure_jax.io.noise_file import read_channel
from fapure_jax.io.numbers import parse_angle, parse_real, parse_times
from fapure_jax.io.state_file import Ensemble, read_density_matrices, read_states
from fapure_jax.protocols.distributed_task import DistributedTask
from fapure_jax.protocols.task import GlobalTask, Task
from fapure_jax.quantum import device_noise, noise
from fapure_jax.quantum.channel import Operation, as_channel
from fapure_jax.quantum.preprocessing import ChoiChannel, RotationY, Unitary
from fapure_jax.quantum.states import bb84, x_states
from fapure_sdp.circuit import ENSEMBLES
from fapure_sdp.errors import InputError, unknown_name

NOISE_MODELS: dict[str, Callable[..., Operation]] = {
    "amplitude-damping": noise.amplitude_damping,
    "depolarizing": noise.depolarizing,
    "bit-flip": noise.bit_flip,
    "phase-flip": noise.phase_flip,
    "generalized-amplitude-damping": device_noise.generalized_amplitude_damping,
    "thermal-relaxation": device_noise.thermal_relaxation,
    "pauli": device_noise.pauli_channel,
}
DISTRIBUTED_TARGETS = ENSEMBLES

Options = Mapping[str, Any] | None

_ALIASES = {
    "depolarising": "depolarizing",
    "generalised-amplitude-damping": "generalized-amplitude-damping",
    "pauli-channel": "pauli",
}
_BELL_LABELS = ("phi+", "phi-", "psi+", "psi-")
_FILE_OPTIONS = ("order", "trace", "dims", "stack", "project", "form")
_YES_NO = {"yes": True, "true": True, "no": False, "false": False}
# The + of a composition, and not that of an exponent.
_THEN = re.compile(r"(?<![\d.][eE])(?<!=)\+")


class LabelledTask(NamedTuple):
    """A task, and the labels of its states where they have any."""

    task: Task
    labels: tuple[str, ...] | None


def split_spec(spec: str) -> tuple[str, dict[str, str]]:
    """The canonical name and the settings in `name:key=value,key=value`."""
    name, _, rest = spec.partition(":")
    name = _ALIASES.get(canonical(name), canonical(name))
    settings: dict[str, str] = {}
    for item in filter(str.strip, rest.split(",")):
        key, equals, value = item.partition("=")
        if not equals:
            hint = "survival=0.5 or error=0.5" if name in list(NOISE_MODELS)[:5] else "name=value"
            raise InputError(f"In {spec!r:.200}, {item!r:.60} needs a name: write {hint}.")
        if canonical(key) in settings:
            raise InputError(f"In {spec!r:.200}, {key.strip()} is given twice.")
        settings[canonical(key)] = value.strip()
    return name, settings


def parse_states(
    spec: str, *, dim: int | None = None, base: Any = None, options: Options = None
) -> Ensemble:
    """The ensemble that `spec` names. Haar and distributed ensembles stay names."""
    name, _, rest = spec.partition(":")
    name = canonical(name)
    if name == "x" and "=" not in rest and not rest.startswith(("\\", "/")):
        texts = [text.strip() for text in rest.split(",")]
        xs = [parse_real(text, "Each x in x:0.3,0.9") for text in texts]
        return Ensemble(x_states(xs), labels=tuple(f"x={text}" for text in texts))
    if name == "bb84" and not rest:
        return Ensemble(bb84(), labels=("|0>", "|1>", "|+>", "|->"))
    if name in ("haar", *ENSEMBLES) and not rest:
        return Ensemble(name, labels={"haar": None, "phi+": ("phi+",)}.get(name, _BELL_LABELS))
    known = ["x:0.3,0.9", "bb84", "haar", *ENSEMBLES]
    path, chosen = _file(spec, "states", known, base, options, ("form", "stack"))
    return read_states(path, dim=dim, **chosen)


def parse_noise(spec: Any, *, dim: int = 2, base: Any = None, options: Options = None) -> Operation:
    """The channel that a spec names, or several name in turn. `dim` is for depolarizing noise."""
    return _composition(spec, dim, base, options, ())


def parse_pre(
    spec: str | None, *, dim: int = 2, base: Any = None, options: Options = None
) -> Operation | None:
    """A family of pre-processing at its starting point, or a fixed channel."""
    if spec is None or canonical(spec) == "none":
        return None
    name, colon, rest = spec.partition(":")
    name = canonical(name)
    if name == "ry":
        return RotationY(parse_angle(rest.strip().removeprefix("angle="), "ry") if colon else 0.0)
    if name == "unitary" and colon:
        return Unitary([parse_angle(text, "Each angle") for text in rest.split(",")], dim=dim)
    if name in ("unitary", "channel") and not colon:
        return Unitary(dim=dim) if name == "unitary" else ChoiChannel(dim=dim)
    return _composition(spec, dim, base, options, ("ry", "unitary", "channel", "none"))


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
    distributed = distributed or noise_b is not None or canonical(states) in ENSEMBLES
    if placement is not None and not distributed:
        raise InputError("The placement applies only to a distributed task.")
    noisy = channel = dim = None
    if measured is not None:
        path, chosen = _file(measured, "file", (), base, options, ("stack", "project"))
        noisy = read_density_matrices(path, **chosen)
        dim = noisy.shape[-1]
    elif distributed or not _takes_any_dimension(noise, base):
        channel = parse_noise(noise, base=base, options=options)
        dim = channel.dims[0]
    kets, read, labels = parse_states(
        states, dim=4 if distributed else dim, base=base, options=options
    )
    weights = read if weights is None else weights
    if noisy is not None:
        if isinstance(kets, str) and kets == "haar":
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


def _steps(spec: Any, base: Any) -> list[Any]:
    """The parts of a composition. The name of a file that exists is never split."""
    if isinstance(spec, list | tuple):
        return [step for item in spec for step in _steps(item, base)]
    if not isinstance(spec, str):
        return [as_channel(spec, "noise")]
    return [spec] if os.path.exists(_split_file(spec, base)[0]) else _THEN.split(spec)


def _model(step: Any) -> str | None:
    name = split_spec(step.partition(":")[0])[0] if isinstance(step, str) else None
    return name if name in NOISE_MODELS else None


def _adapts(step: Any) -> bool:
    """Whether a step is depolarizing noise that takes its dimension from what it meets."""
    return _model(step) == "depolarizing" and "dim" not in split_spec(step)[1]


def _takes_any_dimension(spec: Any, base: Any) -> bool:
    return all(map(_adapts, _steps(spec, base)))


def _composition(
    spec: Any, dim: int, base: Any, options: Options, families: Collection[str]
) -> Operation:
    steps = _steps(spec, base)
    for k, step in enumerate(steps):
        if isinstance(step, str) and not _model(step):
            known = [*families, *NOISE_MODELS]
            kind = "pre-processing" if families else "noise"
            path, chosen = _file(step.strip(), kind, known, base, options, _FILE_OPTIONS[:-1])
            steps[k] = read_channel(path, **chosen)
        elif isinstance(step, str) and not _adapts(step):
            steps[k] = _named_noise(*split_spec(step))
    dim = next((step.dims[0] for step in steps if not isinstance(step, str)), dim)
    for k, step in enumerate(steps):
        if isinstance(step, str):
            name, settings = split_spec(step)
            steps[k] = _named_noise(name, settings | {"dim": str(dim)})
        dim = steps[k].dims[1]
    return device_noise.compose(*steps)


def _named_noise(name: str, settings: dict[str, str]) -> Operation:
    parameters = inspect.signature(NOISE_MODELS[name]).parameters
    for key in settings:
        if key not in parameters:
            raise unknown_name(f"{name} parameter", key, parameters)
    missing = [k for k, p in parameters.items() if p.default is p.empty and k not in settings]
    if missing or not settings:
        raise InputError(f"{name} needs a value: write {name}:{(missing or [*parameters])[0]}=...")
    times = {key: text for key, text in settings.items() if key in ("t1", "t2", "duration")}
    values: dict[str, Any] = parse_times(times)
    for key in settings.keys() - times.keys():
        values[key] = _whole(settings[key]) if key == "dim" else parse_real(settings[key], key)
    try:
        return NOISE_MODELS[name](**values)
    except InputError as error:
        raise type(error)(f"{name}: {error}") from None


def _whole(text: str) -> int:
    value = parse_real(text, "A dimension")
    if not value.is_integer():
        raise InputError(f"A dimension must be a whole number, got {text!r}.")
    return int(value)


def _split_file(spec: str, base: Any) -> tuple[Path, str]:
    """A file's path, and the options that follow it after a colon."""
    name, colon, rest = spec.rpartition(":")
    whole = Path(base or "", os.path.expanduser(spec))
    if not colon or "=" not in rest or "+" in rest or os.path.exists(whole):
        return whole, ""
    return Path(base or "", os.path.expanduser(name)), rest


def _file(
    spec: str,
    kind: str,
    known: Collection[str],
    base: Any,
    options: Options,
    allowed: Collection[str],
) -> tuple[Path, dict[str, Any]]:
    """The file that a spec names, and the options for its reader."""
    path, rest = _split_file(spec, base)
    if not spec or not os.path.exists(path):
        name = spec.partition(":")[0]
        if known and not re.search(r"[/\\]|\.[a-zA-Z]", name):
            raise unknown_name(kind, name, [*known, "the name of a file"])
        beside = os.listdir(path.parent) if os.path.isdir(path.parent) else []
        closest = difflib.get_close_matches(path.name, beside, 1, 0.75)
        hint = f" Did you mean {str(path.with_name(closest[0]))!r}?" if closest else ""
        raise InputError(f"There is no file {str(path)!r}.{hint}")
    chosen = {key: value for key, value in (options or {}).items() if key in allowed}
    for key, text in split_spec(f"{path.name.replace(':', '')}:{rest}")[1].items():
        if key not in allowed:
            raise unknown_name("option of a file", key, allowed)
        if key == "project" and canonical(text) not in _YES_NO:
            raise unknown_name("value of project", text, _YES_NO)
        chosen[key] = _YES_NO[canonical(text)] if key == "project" else text
        if key == "dims":
            chosen[key] = [_whole(part) for part in text.split("x")]
    return path, chosen
