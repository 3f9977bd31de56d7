"""Every protocol, with its family and its status rule.

`solve`, `verify`, the command's help, study files and batching all read this table.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fapure_sdp.errors import InputError, unknown_name
from fapure_sdp.families.assisted import Assisted
from fapure_sdp.families.decoding import Decoding, Encoding
from fapure_sdp.families.dejmps import Dejmps
from fapure_sdp.families.distillation import AnyDistillation, AroundGate, PptDistillation
from fapure_sdp.families.groups import AnyDecoder, AnyEncoder
from fapure_sdp.families.hardware import NamedCircuits, SearchedCircuits
from fapure_sdp.families.interface import Family, Question
from fapure_sdp.families.local import Locc, Textbook
from fapure_sdp.families.options import OPTIONS, Settings
from fapure_sdp.families.superchannel import Superchannels
from fapure_sdp.families.unpurified import Unpurified
from fapure_sdp.physics.setup import FORMS

GLOBAL, DISTRIBUTED = False, True
# The arguments that are no options, but apply only to some classes.
_DATA = ("success", "encoder", "start")


@dataclass(frozen=True)
class Protocol:
    """One class of protocols for one kind of task.

    Attributes:
        family: The family of the paper's problem. Its traits are those of the class.
        general: Families for the `FORMS` of a problem, or the options, that it lacks; the most
            reduced first.
        link: Whether a superchannel is "ppt" across the noise, "ns" (non-signalling), or both.
    """

    name: str
    distributed: bool
    family: Family
    help: str
    general: tuple[Family, ...] = ()
    link: tuple[str, ...] = ()

    @property
    def families(self) -> tuple[Family, ...]:
        return self.family, *self.general

    def family_for(self, question: Question) -> Family:
        """The first family that states a problem, or the error that names what none can."""
        for family in self.families:
            if family.covers(question):
                return family
        forms = question.setup.forms
        lacking = forms.difference(*(family.forms for family in self.families)) or forms
        others = [
            name
            for name, entry in protocols_for(self.distributed).items()
            if any(forms <= family.forms for family in entry.families) and entry is not self
        ]
        named = " with ".join(text for form, text in FORMS.items() if form in lacking)
        raise InputError(
            f"{self.name!r} does not take {named}."
            + (f" These classes do: {', '.join(others)}." if others else "")
        )

    def takes(self, argument: str) -> bool:
        """Whether an argument of `solve` applies to this class."""
        option = OPTIONS.get(argument)
        if option is not None and option.routes:
            return any(argument in family.options for family in self.families)
        is_of_classes = option is not None and not (option.of_searches or option.of_problem)
        return argument in self.family.options or not (is_of_classes or argument in _DATA)

    def applicable(self, arguments: Mapping[str, Any]) -> dict[str, Any]:
        """Those that apply, of arguments that were given for several classes at once. `outputs`
        always stays, since without it a class would answer another question."""
        kept = {k: value for k, value in arguments.items() if self.takes(k) or k == "outputs"}
        # To a fixed protocol a success is only a floor, which a comparison should not impose.
        is_fixed = self.family.sets_success and self.family.convex
        return {k: value for k, value in kept.items() if not (k == "success" and is_fixed)}

    def require_applies(self, settings: Settings, probabilistic: bool) -> None:
        """Refuse to be asked for what this class cannot do. A default asks for nothing."""
        for name in [*["success"] * probabilistic, *settings.asked()]:
            # A given encoder sets the inputs.
            if not (self.takes(name) or (name == "inputs" and self.takes("encoder"))):
                kind = "DistributedTask" if self.distributed else "GlobalTask"
                raise InputError(f"{name} does not apply to {self.name!r} in a {kind}.")

    def widest_gap(self, tol: float) -> float:
        """The most by which a result's bounds may differ."""
        return tol if self.family.convex else 1.0


def status(gap: float, tol: float, searched: bool = False) -> str:
    """The status of a result. One that was `searched` is the best over pre-processing found."""
    return "optimal" if gap <= tol and not searched else "best found"


_ON_HARDWARE = (NamedCircuits(),)

# For each kind of task, the weakest first.
PROTOCOLS = (
    Protocol("none", GLOBAL, Unpurified(), "keep one copy"),
    Protocol(
        "prep", GLOBAL, Encoding(), "the best joint channel before the noise", (AnyEncoder(),)
    ),
    Protocol(
        "postp", GLOBAL, Decoding(), "the best joint channel after the noise", (AnyDecoder(),)
    ),
    Protocol("ua", GLOBAL, Assisted("ppt-ns", memory=False), "a joint channel on each side"),
    Protocol("ea", GLOBAL, Assisted("ns"), "like ua, with shared entanglement"),
    Protocol("fca", GLOBAL, Assisted("ppt"), "like ua, with a classical message"),
    Protocol("fha", GLOBAL, Assisted("ppt"), "like ua, with a Horodecki memory"),
    Protocol(
        "ppt-ns",
        GLOBAL,
        Superchannels(),
        "the best PPT and non-signalling superchannel",
        link=("ppt", "ns"),
    ),
    Protocol("ppt", GLOBAL, Superchannels(), "the best PPT superchannel", link=("ppt",)),
    Protocol("ns", GLOBAL, Superchannels(), "the best non-signalling superchannel", link=("ns",)),
    Protocol("none", DISTRIBUTED, Unpurified(), "keep one pair", _ON_HARDWARE),
    Protocol(
        "dejmps",
        DISTRIBUTED,
        Dejmps(),
        "the two-pair circuit, with the outcome (0, 0)",
        _ON_HARDWARE,
    ),
    Protocol(
        "bbpssw",
        DISTRIBUTED,
        Textbook(),
        "twirl, then compare parities; 2, 4, 8... pairs",
        _ON_HARDWARE,
    ),
    Protocol(
        "recurrence",
        DISTRIBUTED,
        Textbook(),
        "DEJMPS with both coincident outcomes, likewise",
        _ON_HARDWARE,
    ),
    Protocol(
        "epl",
        DISTRIBUTED,
        Textbook(),
        "extreme photon loss: the outcome (1, 1), likewise",
        _ON_HARDWARE,
    ),
    Protocol("pumping", DISTRIBUTED, NamedCircuits(2), "DEJMPS with one fresh pair after another"),
    Protocol(
        "double-selection",
        DISTRIBUTED,
        NamedCircuits(3),
        "check the checking pair too; 3, 9... pairs",
    ),
    Protocol("expedient", DISTRIBUTED, NamedCircuits(5), "two double selections, on five pairs"),
    Protocol(
        "locc",
        DISTRIBUTED,
        Locc(),
        "the best local protocol found, under the PPT bound",
        (SearchedCircuits(),),
    ),
    Protocol(
        "postp",
        DISTRIBUTED,
        PptDistillation(),
        "the best PPT map after the noise",
        (AnyDistillation(),),
    ),
    Protocol("ppt-ns", DISTRIBUTED, AroundGate(), "the same as ppt", link=("ppt", "ns")),
    Protocol(
        "ppt",
        DISTRIBUTED,
        AroundGate(),
        "the best PPT superchannel around the noisy gate",
        link=("ppt",),
    ),
    Protocol(
        "ns",
        DISTRIBUTED,
        AroundGate(),
        "the best superchannel around the noisy gate",
        link=("ns",),
    ),
)
NAMES = tuple(dict.fromkeys(protocol.name for protocol in PROTOCOLS))


def protocols_for(distributed: bool) -> dict[str, Protocol]:
    """The protocols that apply to one kind of task, by name."""
    return {entry.name: entry for entry in PROTOCOLS if entry.distributed == distributed}


def find_protocol(name: Any, distributed: bool) -> Protocol:
    """The entry with this name for one kind of task."""
    known = protocols_for(distributed)
    if not isinstance(name, str) or name not in NAMES:
        raise unknown_name("protocol", name, known)
    if name not in known:
        kind = "distributed" if distributed else "global"
        raise InputError(
            f"{name!r} does not apply to a {kind} task. Choose from: {', '.join(known)}."
        )
    return known[name]
