"""States, noise and pre-processing from the short texts that commands and study files take."""

import inspect
import os
import re
import warnings
from collections.abc import Collection, Iterable
from typing import Any

from fapure_jax.conventions import canonical
from fapure_jax.quantum import device_noise
from fapure_jax.quantum.channel import Operation, as_channel
from fapure_jax.quantum.noise import NOISE_MODELS
from fapure_jax.quantum.preprocessing import ChoiChannel, RotationY, Unitary
from fapure_jax.quantum.states import bb84, x_states
from fapure_jax.readers.file_spec import Options, find_file, parse_settings, split_file
from fapure_jax.readers.noise_file import read_channel
from fapure_jax.readers.numbers import parse_angle, parse_real, parse_times, parse_whole
from fapure_jax.readers.state_file import Ensemble, read_states
from fapure_sdp.errors import InputError, unknown_name
from fapure_sdp.physics.bell_gate import BELL_NAMES, ENSEMBLES

# The pre-processing that a search varies.
FAMILIES = ("ry", "unitary", "channel")

_ALIASES = {
    "depolarising": "depolarizing",
    "generalised-amplitude-damping": "generalized-amplitude-damping",
    "pauli-channel": "pauli",
}
_GREEK = str.maketrans({"φ": "phi", "ϕ": "phi", "ψ": "psi", "−": "-", "⁻": "-", "⁺": "+"})
_CHANNEL_OPTIONS = ("form", "order", "trace", "dims", "stack", "project")
# The + of a composition, and not that of an exponent.
_THEN = re.compile(r"(?<![\d.][eE])(?<!=)\+")


def split_spec(spec: str) -> tuple[str, dict[str, str]]:
    """The canonical name and the settings in `name:key=value,key=value`."""
    name, _, rest = spec.partition(":")
    name = _ALIASES.get(canonical(name), canonical(name))
    example = "survival=0.5 or error=0.5" if _has_strength(name) else "name=value"
    return name, parse_settings(rest, spec, example)


def with_strength(spec: str) -> str:
    """A noise model that lacks its strength, given one for an axis to replace."""
    if not _has_strength(_model(spec)) or {"survival", "error"} & split_spec(spec)[1].keys():
        return spec
    return f"{spec}{',' if ':' in spec else ':'}survival=1"


def _has_strength(name: str | None) -> bool:
    model = NOISE_MODELS.get(name or "")
    return model is not None and "survival" in inspect.signature(model).parameters


def states_name(spec: str) -> str:
    """The canonical name of an ensemble, where Ψ− and "singlet" are "psi-"."""
    name = canonical(spec).translate(_GREEK)
    return "psi-" if name == "singlet" else name


def parse_states(
    spec: str, *, dim: int | None = None, base: Any = None, options: Options = None
) -> Ensemble:
    """The ensemble that `spec` names. Haar and distributed ensembles stay names."""
    name, _, rest = spec.partition(":")
    name = states_name(name)
    if name == "x" and "=" not in rest and not rest.startswith(("\\", "/")):
        texts = [text.strip() for text in rest.split(",")]
        xs = [parse_real(text, "Each x in x:0.3,0.9") for text in texts]
        return Ensemble(x_states(xs), labels=tuple(f"x={text}" for text in texts))
    if name == "bb84" and not rest:
        return Ensemble(bb84(), labels=("|0>", "|1>", "|+>", "|->"))
    if name == "haar" and rest:
        return Ensemble(f"haar:{rest.strip()}")
    if name in ("haar", *ENSEMBLES) and not rest:
        labels = (name,) if name in BELL_NAMES else BELL_NAMES
        return Ensemble(name, labels=None if name == "haar" else labels)
    known = ["x:0.3,0.9", "bb84", "haar", *ENSEMBLES]
    path, chosen = find_file(spec, "states", known, base, options, ("form", "stack"))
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
    return _composition(spec, dim, base, options, (*FAMILIES, "none"))


def warn_unless_searched(specs: Iterable[str | None], advice: str) -> None:
    """Warn of a family with no value, in a place where nothing searches it or gives it one."""
    for name in sorted({canonical(spec) for spec in specs} & {*FAMILIES}):
        warnings.warn(
            f"Nothing searches {name} here, so it is the identity. {advice}, or give a value "
            "such as ry:0.4.",
            stacklevel=1,
        )


def _steps(spec: Any, base: Any) -> list[Any]:
    """The parts of a composition. The name of a file that exists is never split."""
    if isinstance(spec, list | tuple):
        return [step for item in spec for step in _steps(item, base)]
    if not isinstance(spec, str):
        return [as_channel(spec, "noise")]
    return [spec] if os.path.exists(split_file(spec, base)[0]) else _THEN.split(spec)


def _model(step: Any) -> str | None:
    name = split_spec(step.partition(":")[0])[0] if isinstance(step, str) else None
    return name if name in NOISE_MODELS else None


def _adapts(step: Any) -> bool:
    """Whether a step is depolarizing noise that takes its dimension from what it meets."""
    return _model(step) == "depolarizing" and "dim" not in split_spec(step)[1]


def takes_any_dimension(spec: Any, base: Any) -> bool:
    """Whether the states, and not this noise, decide the dimension."""
    return all(map(_adapts, _steps(spec, base)))


def _composition(
    spec: Any, dim: int, base: Any, options: Options, families: Collection[str]
) -> Operation:
    steps = _steps(spec, base)
    # Among a command's options, "form" is that of the states, and pre-processing names its own.
    options = {**(options or {})}
    options["form"] = None if families else options.get("noise_form")
    for k, step in enumerate(steps):
        if isinstance(step, str) and not _model(step):
            _refuse_dephasing(step, base)
            known = [*families, *NOISE_MODELS]
            kind = "pre-processing" if families else "noise"
            path, chosen = find_file(step.strip(), kind, known, base, options, _CHANNEL_OPTIONS)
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


def _refuse_dephasing(step: str, base: Any) -> None:
    """Libraries disagree on its strength, and the nearest spelling is another channel."""
    name = canonical(step.partition(":")[0])
    if name in ("dephasing", "phase-damping") and not os.path.exists(split_file(step, base)[0]):
        raise InputError(
            f"Unknown noise {name!r}. Did you mean 'phase-flip'? It applies Z with probability "
            "error, which scales coherences by 1 - 2·error."
        )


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
        values[key] = (parse_whole if key == "dim" else parse_real)(settings[key], key)
    try:
        return NOISE_MODELS[name](**values)
    except InputError as error:
        raise type(error)(f"{name}: {error}") from None
