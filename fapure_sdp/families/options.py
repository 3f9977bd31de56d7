"""The settings of a solve. A new option is one field here, and its use in a family."""

import dataclasses
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from fapure_sdp.arguments import as_count, as_flag
from fapure_sdp.errors import InputError, unknown_name
from fapure_sdp.limits import MAX_DIMENSION, MAX_INPUTS, MAX_OUTPUTS, MAX_STARTS
from fapure_sdp.physics.setup import Wanted

if TYPE_CHECKING:
    from fapure_sdp.circuits.hardware import Nodes


class Option(NamedTuple):
    """A keyword of `solve`, which is also a flag of the command and a key of a study file.

    Its value is true or false, unless it has a `span`, `choices` or `read`.

    Attributes:
        default: At this value it asks for nothing, so every class accepts it.
        span: The least and the most of a whole number.
        choices: The names that it may be.
        read: Checks any other kind of value, given by a user or as `write` stored it.
        write: The value as JSON.
        of_searches: Whether it steers a search. Any class can be searched, so all take it.
        routes: Whether only the families that list it may state a problem that asks for it.
        of_problem: Whether it sets one of the `FORMS` of a problem, which families name apart.
    """

    default: Any
    help: str
    span: tuple[int, int] | None = None
    choices: tuple[str, ...] = ()
    read: Callable[[Any], Any] | None = None
    write: Callable[[Any], Any] = lambda value: value
    of_searches: bool = False
    of_problem: bool = False
    routes: bool = False

    def check(self, name: str, value: Any) -> Any:
        if value is None and self.default is None:
            return None
        if self.read is not None:
            return self.read(value)
        if self.span is not None:
            return as_count(value, name, least=self.span[0], most=self.span[1])
        if not self.choices:
            return as_flag(value, name)
        if not isinstance(value, str) or value not in self.choices:
            raise unknown_name(name, value, self.choices)
        return value


def _as_nodes(value: object) -> "Nodes":
    from fapure_sdp.circuits.hardware import as_nodes

    return as_nodes(value)


def _as_target(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) <= 1:
        raise InputError(f"target_fidelity must be above 0 and at most 1, got {value!r:.60}.")
    return float(value)


def _option(default: Any, *rest: Any, **named: Any) -> Any:
    return dataclasses.field(default=default, metadata={"option": Option(default, *rest, **named)})


@dataclass(frozen=True)
class Settings:
    """The arguments of `solve` that fix the shape of a program. See `solve` for their meaning."""

    protocol: str
    copies: int = 1
    tol: float = 1e-8
    solver: str = "auto"
    ppt_failure: bool = _option(False, "the branch that fails must be PPT too")
    as_written: bool = _option(False, "superchannels need not be PPT across parties")
    clifford_only: bool = _option(False, "locc keeps to Clifford circuits, which are short")
    memory: int = _option(2, "its dimension in ea, fca and fha", (1, MAX_DIMENSION))
    inputs: int | None = _option(None, "the encoder's clean copies (--copies)", (1, MAX_INPUTS))
    outputs: int = _option(1, "copies that postp returns, judged jointly", (1, MAX_OUTPUTS))
    level: int = _option(1, "2 gives locc and ua a tighter, slower bound", (1, 2))
    starts: int = _option(8, "starting points of a search", (1, MAX_STARTS), of_searches=True)
    seed: int = _option(0, "fixes the random starts", (0, 2**63 - 1), of_searches=True)
    objective: str = _option(
        "average",
        "worst is the least fidelity over the states and any_of",
        choices=("average", "worst"),
        of_problem=True,
    )
    no_harm: bool = _option(False, "no state may end below its unpurified copy", of_problem=True)
    hardware: "Nodes | None" = _option(  # noqa: RUF009
        None,
        "the faults and limits under which a local protocol is found and judged",
        read=_as_nodes,
        write=lambda nodes: [node.stored() for node in nodes],
        routes=True,
    )
    target_fidelity: float | None = _option(
        None, "locc reaches this with the fewest pairs per output", read=_as_target, routes=True
    )

    @property
    def wanted(self) -> Wanted:
        """How a protocol is judged."""
        return Wanted(self.objective == "worst", self.no_harm)

    def asked(self) -> dict[str, Any]:
        """The options that are not at their defaults."""
        values = {name: getattr(self, name) for name in OPTIONS}
        return {name: value for name, value in values.items() if value != OPTIONS[name].default}

    def stored(self) -> dict[str, Any]:
        """The settings as files hold them.

        A study is known by its settings. So an option that format version 1 lacks is left out
        at its default, and a study keeps its identity when options are added.
        """
        asked = {name: OPTIONS[name].write(value) for name, value in self.asked().items()}
        return {name: getattr(self, name) for name in _IN_VERSION_1} | asked


OPTIONS: dict[str, Option] = {
    field.name: field.metadata["option"] for field in dataclasses.fields(Settings) if field.metadata
}
_IN_VERSION_1 = (
    *("protocol", "copies", "tol", "solver"),
    *("ppt_failure", "as_written", "memory", "starts", "seed"),
)


def as_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Keywords that must be options, each checked."""
    for name in options:
        if name not in OPTIONS:
            raise unknown_name(
                "argument", name, ["copies", "pre", "encoder", "success", "tol", *OPTIONS]
            )
    return {name: OPTIONS[name].check(name, value) for name, value in options.items()}
