"""A study file, as the arguments of `sweep`."""

import contextlib
import inspect
import itertools
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from fapure_jax.conventions import canonical
from fapure_jax.protocols.task import Task
from fapure_jax.readers.decode import decode, read_bytes, reading
from fapure_jax.readers.encoder_file import parse_encoder
from fapure_jax.readers.hardware_spec import parse_nodes
from fapure_jax.readers.numbers import parse_flag
from fapure_jax.readers.specs import warn_unless_searched, with_strength
from fapure_jax.readers.study_axes import as_number, as_whole, by_key, read_axes
from fapure_jax.readers.task_spec import build_pre, build_task
from fapure_jax.readers.toml_text import parse_toml
from fapure_jax.studies.factors import NAMED_AXES
from fapure_jax.writing import as_path
from fapure_sdp.errors import InputError, unknown_name
from fapure_sdp.families.options import OPTIONS
from fapure_sdp.limits import MAX_STUDY_FILE_BYTES

Table = dict[str, Any]
_FORMAT_VERSION = 1
_TASK_SPECS = ("states", "noise", "noise_a", "noise_b", "measured")
_PRE_SPECS = ("pre", "pre_a", "pre_b")
_TRIES = 2000  # to find one valid task
_PLACEHOLDER = re.compile(r"\{\s*(\w+)\s*\}")


def _as_text(value: Any, name: str) -> str:
    if not isinstance(value, str):
        raise InputError(f"{name} must be text in quotes, got {value!r:.60}.")
    if re.search("[\0-\x1f]", value.strip()):
        raise InputError(f"{name} holds a control character. Put a Windows path in single quotes.")
    return value.strip()


def _as_name(value: Any, name: str) -> str:
    return canonical(_as_text(value, name))


def _as_weights(value: Any, name: str) -> list[float]:
    if not isinstance(value, list):
        raise InputError(f"{name} must be a list of numbers, got {value!r:.60}.")
    return [as_number(weight, "Each weight") for weight in value]


_TASK_OPTIONS = {"weights": _as_weights, "distributed": parse_flag, "placement": _as_name}
_READERS: dict[str, Callable[[Any, str], Any]] = {
    **dict.fromkeys(("title", "encoder", "start", *_TASK_SPECS, *_PRE_SPECS), _as_text),
    **dict.fromkeys(("protocol", "baseline"), _as_name),
    **dict.fromkeys(("format_version", "copies", "max_solves"), as_whole),
    **dict.fromkeys(("success", "tol", "prove"), as_number),
    **{name: as_whole if option.span else parse_flag for name, option in OPTIONS.items()},
    **{name: _as_name for name, option in OPTIONS.items() if option.choices},
    **dict.fromkeys(("hardware", "hardware_b"), _as_text),
    "target_fidelity": as_number,
    "optimize": parse_flag,
    **_TASK_OPTIONS,
    "solver": _as_text,
}


def read_study(path: Any) -> dict[str, Any]:
    """The keyword arguments of `sweep`. File names are relative to the study file."""
    with reading(path):
        table = by_key(parse_toml(decode(read_bytes(path, MAX_STUDY_FILE_BYTES)), _READERS))
        over = table.pop("over", None)
        if as_whole(table.pop("format_version", 1), "format_version") > _FORMAT_VERSION:
            raise InputError("The file is for a later release. Upgrade fapure.")
        for key, value in table.items():
            if key in NAMED_AXES and (key not in _READERS or isinstance(value, list | dict)):
                raise InputError(f"As an axis, {key} belongs under [over], with a list of values.")
            if key not in _READERS:
                raise unknown_name("key", key, [*_READERS, "over"])
        if not isinstance(over, dict) or not over:
            raise InputError("The file needs a table [over] that lists the axes of the grid.")
        over = by_key(over)
        for name, values in over.items():
            if name in table:
                raise InputError(f"{name} is both a setting and an axis. Keep one.")
            if name in _READERS and not isinstance(values, list | dict):
                raise InputError(f"{name} is a single setting, so it belongs above [over].")
        settings = {key: _READERS[key](value, key) for key, value in table.items()}
        settings.pop("title", None)
        axes, base = read_axes(over, (*_TASK_SPECS, *_PRE_SPECS, "hardware")), as_path(path).parent
        alice, bob = settings.pop("hardware", None), settings.pop("hardware_b", None)
        if "hardware" in axes:
            axes["hardware"] = {k: parse_nodes(v, bob, base) for k, v in axes["hardware"].items()}
        elif nodes := parse_nodes(alice, bob, base):
            settings["hardware"] = nodes
        return _arguments(settings, axes, base)


def _arguments(settings: dict[str, Any], axes: dict[str, Any], base: Path) -> dict[str, Any]:
    specs = {name: settings.pop(name) for name in _TASK_SPECS + _PRE_SPECS if name in settings}
    options = {name: settings.pop(name) for name in _TASK_OPTIONS if name in settings}
    for name in settings.keys() & {"encoder", "start"}:
        settings[name] = parse_encoder(settings[name], base=base)
    given = specs.keys() | axes.keys()
    if "states" not in given:
        raise InputError('The file needs states, such as states = "bb84".')
    if "measured" not in given and "noise" not in given and not {"noise_a", "noise_b"} <= given:
        raise InputError('The file needs noise, such as noise = "depolarizing:survival=0.5".')

    def spec(name: str, point: dict[str, Any]) -> str | None:
        text = point.get(name, specs.get(name))
        return text and _PLACEHOLDER.sub(lambda found: str(point[found[1].lower()]), text)

    def sides(stem: str, prefix: str, point: dict[str, Any]) -> tuple[Any, Any]:
        """Alice's spec, and Bob's if it differs."""
        texts = {side: spec(stem + side, point) or spec(stem, point) for side in ("_a", "_b")}
        alice, bob = (ready_for_axes(text, prefix, side, axes) for side, text in texts.items())
        one_sided = {f"{stem}_a", f"{stem}_b"} & given
        return alice, (bob or "none") if one_sided or bob != alice else None

    def task(**point: Any) -> Task:
        alice, bob = sides("noise", "", point)
        states, measured = str(spec("states", point)), spec("measured", point)
        return build_task(states, alice, noise_b=bob, measured=measured, base=base, **options).task

    task_axes = _axes_used(_TASK_SPECS, specs, axes)
    first = _valid_point(task, task_axes, axes)
    # The dimension of a global task's pre-processing follows its states.
    pre_axes = _axes_used((*_PRE_SPECS, "states") if given & {*_PRE_SPECS} else (), specs, axes)

    def pre(**point: Any) -> Any:
        alice, bob = sides("pre", "pre_", first | point)
        return None if alice is bob is None else build_pre(task(**first | point), alice, bob, base)

    # A misspelt entry is refused now, and not recorded as a row of invalid points.
    for name in (*_TASK_SPECS, *_PRE_SPECS):
        for text in _values(axes.get(name, {})):
            if not _PLACEHOLDER.search(text):
                (task if name in _TASK_SPECS else pre)(**first | {name: text})
    if not settings.get("optimize") and not any(name.startswith("angle") for name in axes):
        texts = [text for name in _PRE_SPECS for text in _values(axes.get(name, [specs.get(name)]))]
        warn_unless_searched(texts, "Set optimize = true")
    return dict(settings, task=_taking(task_axes, task), pre=_taking(pre_axes, pre), over=axes)


def _values(axis: Any) -> Iterable[Any]:
    return axis.values() if isinstance(axis, dict) else axis


def _valid_point(task: Callable[..., Task], task_axes: list[str], axes: Table) -> Table:
    """An early point that has a task, since a grid may begin in a corner where there is none."""
    first = {name: next(iter(_values(axis))) for name, axis in axes.items()}
    filled = {name: _values(axes[name]) for name in task_axes if name not in _TASK_SPECS}
    for values in itertools.islice(itertools.product(*filled.values()), _TRIES):
        point = first | dict(zip(filled, values, strict=True))
        with contextlib.suppress(InputError):
            task(**point)
            return point
    return first


def _axes_used(names: Iterable[str], specs: dict[str, str], axes: dict[str, Any]) -> list[str]:
    """The axes that these specs are taken from, or that their placeholders name."""
    used = set()
    for name in names:
        texts = _values(axes[name]) if name in axes else [specs.get(name, "")]
        used |= {found.lower() for text in texts for found in _PLACEHOLDER.findall(text)}
        used |= {name} & axes.keys()
    if unknown := used - axes.keys():
        raise unknown_name("placeholder", min(unknown), axes)
    return [name for name in axes if name in used]


def ready_for_axes(text: str | None, prefix: str, side: str, axes: dict[str, Any]) -> str | None:
    """A party's spec, which may leave out a strength that an axis is about to set."""
    strengths = {prefix + stem + end for stem in ("survival", "error") for end in ("", side)}
    return with_strength(text) if text and strengths & axes.keys() else text


def _taking(names: list[str], function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, with the signature from which `sweep` reads the axes that it takes."""
    try:
        parameters = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY) for name in names]
    except ValueError as error:
        raise InputError(f"Rename an axis: {error}.") from None
    vars(function)["__signature__"] = inspect.Signature(parameters)
    return function
