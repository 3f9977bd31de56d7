"""States, noise and pre-processing from the short texts that commands and study files take."""

import difflib
import inspect
import os
import re
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

from fapure_jax.conventions import canonical
from fapure_jax.quantum import arrangement, device_noise
from fapure_jax.quantum.channel import Operation, as_channel
from fapure_jax.quantum.noise import NOISE_MODELS
from fapure_jax.quantum.preprocessing import ChoiChannel, RotationY, Unitary
from fapure_jax.quantum.states import bb84, x_states
from fapure_jax.readers.decode import require_shallow
from fapure_jax.readers.formats.literals import split_outside
from fapure_jax.readers.meaning.understand import COMMON
from fapure_jax.readers.noise_file import read_channel
from fapure_jax.readers.numbers import parse_angle, parse_flag, parse_real, parse_times, parse_whole
from fapure_jax.readers.state_file import Ensemble, read_states
from fapure_sdp.errors import InputError, unknown_name
from fapure_sdp.physics.bell_gate import BELL_NAMES, ENSEMBLES

# The options for every file of a command. Each reader takes those that concern it.
Options = Mapping[str, Any] | None
# The pre-processing that a search varies.
FAMILIES = ("ry", "unitary", "channel")

_ALIASES = {"depolarising": "depolarizing", "pauli-channel": "pauli"}
_ALIASES["generalised-amplitude-damping"] = "generalized-amplitude-damping"
_GREEK = str.maketrans({"φ": "phi", "ϕ": "phi", "ψ": "psi", "−": "-", "⁻": "-", "⁺": "+"})
_CHANNEL_OPTIONS = ("form", "order", "trace", "dims", "project")
_ARRANGED = re.compile(r"(?is)\s*(per[-_ ]copy|jointly|any[-_ ]of)\s*\((.*)\)\s*")
# The + of a composition, and not that of an exponent.
_THEN = re.compile(r"(?<![\d.][eE])(?<!=)\+")


def parse_settings(text: str, spec: str, example: str = "name=value") -> dict[str, str]:
    """The values in `key=value,key=value`, which is the end of `spec`, by canonical key."""
    settings: dict[str, str] = {}
    for item in filter(str.strip, text.split(",")):
        key, equals, value = item.partition("=")
        if not equals:
            raise InputError(f"In {spec!r:.200}, {item!r:.60} needs a name: write {example}.")
        if canonical(key) in settings:
            raise InputError(f"In {spec!r:.200}, {key.strip()} is given twice.")
        settings[canonical(key)] = value.strip()
    return settings


def split_file(spec: str, base: Any) -> tuple[Path, str]:
    """A file's path, and the options that follow it after a colon."""
    name, colon, rest = spec.rpartition(":")
    whole = Path(base or "", os.path.expanduser(spec))
    if not colon or "=" not in rest or "+" in rest or os.path.exists(whole):
        return whole, ""
    return Path(base or "", os.path.expanduser(name)), rest


def find_file(
    spec: str, kind: str, known: Collection[str], base: Any, options: Options, *allowed: str
) -> tuple[Path, dict[str, Any]]:
    """The file that a spec names, if not a misspelt `known` name, and its `allowed` options."""
    (path, rest), allowed = split_file(spec, base), (*allowed, *COMMON)
    if not spec or not os.path.exists(path):
        name = spec.partition(":")[0]
        if known and not re.search(r"[/\\]|\.[a-zA-Z]", name):
            # Libraries disagree on its strength, and the nearest spelling is another channel.
            if canonical(name) in ("dephasing", "phase-damping") and "phase-flip" in known:
                raise InputError(
                    f"Unknown noise {name!r}. Did you mean 'phase-flip'? It applies Z with "
                    "probability error, which scales coherences by 1 - 2·error."
                )
            raise unknown_name(kind, name, [*known, "the name of a file"])
        beside = os.listdir(path.parent) if os.path.isdir(path.parent) else []
        closest = difflib.get_close_matches(path.name, beside, 1, 0.75)
        hint = f" Did you mean {str(path.with_name(closest[0]))!r}?" if closest else ""
        raise InputError(f"There is no file {str(path)!r}.{hint}")
    chosen = {key: value for key, value in (options or {}).items() if key in allowed}
    for key, text in parse_settings(rest, spec).items():
        if key not in allowed:
            raise unknown_name("option of a file", key, allowed)
        chosen[key] = parse_flag(text, key) if key == "project" else text
        if key == "dims":
            chosen[key] = [parse_whole(part, "Each of dims") for part in text.split("x")]
    return path, chosen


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
    if name == "haar":
        return Ensemble(f"haar:{rest.strip()}".removesuffix(":"))
    if name in ENSEMBLES and not rest:
        return Ensemble(name, labels=(name,) if name in BELL_NAMES else BELL_NAMES)
    known = ["x:0.3,0.9", "bb84", "haar", *ENSEMBLES]
    path, chosen = find_file(spec, "states", known, base, options, "form")
    return read_states(path, dim=dim, **chosen)


def parse_noise(spec: Any, *, dim: int = 2, base: Any = None, options: Options = None) -> Any:
    """The channel that a spec names, or several name in turn. `dim` is for depolarizing noise."""
    return arranged(spec, lambda one: _composition(one, dim, base, options, ()))


def arranged(spec: Any, parse: Callable[[Any], Any]) -> Any:
    """What `parse` makes of a spec, or of each in `per_copy(a; b)`, `jointly(a)` or `any_of(…)`."""
    alone = spec[0] if isinstance(spec, list) and len(spec) == 1 else spec
    if not isinstance(alone, str) or not (found := _ARRANGED.fullmatch(alone)):
        return parse(spec)
    require_shallow(alone.translate(str.maketrans("()", "[]")))
    name, items = canonical(found[1]), [item.strip() for item, _ in split_outside(found[2], ";")]
    key, _, text = items[-1].partition("=")
    given = (name, canonical(key)) in (("any-of", "weights"), ("jointly", "copies")) and items.pop()
    parts = [arranged(item, parse) for item in items]
    if name == "any-of":
        weights = [parse_real(w, "Each weight") for w in text.split(",")] if given else None
        return arrangement.any_of(parts, weights)
    if name == "per-copy":
        return arrangement.per_copy(parts)
    if len(parts) != 1:
        raise InputError(f"jointly takes one entry for all copies, got {len(parts)}.")
    return arrangement.jointly(parts[0], copies=parse_whole(text, "copies") if given else None)


def parse_pre(spec: str | None, dim: int, base: Any, options: Options) -> Operation | None:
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
        problem = f"Nothing searches {name} here, so it is the identity."
        warnings.warn(f"{problem} {advice}, or give a value such as ry:0.4.", stacklevel=1)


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
    specs = []
    arranged(spec, specs.append)
    return all(map(_adapts, _steps(specs, base))) and "jointly" not in str(spec).lower()


def _composition(
    spec: Any, dim: int, base: Any, options: Options, families: Collection[str]
) -> Operation:
    steps = _steps(spec, base)
    if any(isinstance(step, str) and _ARRANGED.fullmatch(step) for step in steps):
        raise InputError("Nothing may follow or precede per_copy, jointly or any_of. Put + inside.")
    # Among a command's options, "form" is that of the states, and pre-processing names its own.
    options = {**(options or {})}
    options["form"] = None if families else options.get("noise_form")
    for k, step in enumerate(steps):
        if isinstance(step, str) and not _model(step):
            known = [*families, *NOISE_MODELS]
            kind = "pre-processing" if families else "noise"
            path, chosen = find_file(step.strip(), kind, known, base, options, *_CHANNEL_OPTIONS)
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
        values[key] = (parse_whole if key == "dim" else parse_real)(settings[key], key)
    try:
        return NOISE_MODELS[name](**values)
    except InputError as error:
        raise type(error)(f"{name}: {error}") from None
