"""Which families and classes a proof covers, and which need no boxes of angles."""

import dataclasses
from typing import NamedTuple, TypeAlias

from fapure_sdp.errors import InputError
from fapure_sdp.families.catalogue import find_protocol, protocols_for
from fapure_sdp.families.options import Settings
from fapure_sdp.physics.setup import FORMS, Setup

# For the one side of a global task, or for Alice and Bob: the kind of channel that is searched
# there, or `None` where the channel is fixed.
Kinds: TypeAlias = tuple[str | None, ...]

ANGLES = {"ry": 1, "unitary": 3}
_MOST_ANGLES = 3
_COVERED = (
    "prove covers a RotationY, a pair of them, one qubit Unitary, "
    "and a ChoiChannel in a global task"
)


class Traits(NamedTuple):
    """What a proof may assume of a class. Each of its protocols must be linear in every copy.

    Attributes:
        encodes: Whether it chooses what enters the noise, and so includes any pre-processing.
        decodes: Whether it includes a local unitary on each noisy copy, before any protocol.
        is_coded: Whether it follows a given encoder.
        reads_one: Whether it only keeps one copy.
    """

    encodes: bool = False
    decodes: bool = False
    is_coded: bool = False
    reads_one: bool = False

    @property
    def gets_copies(self) -> bool:
        """Whether the noise acts on copies of the task's states, so that one copy tells all."""
        return not (self.encodes or self.is_coded)


# By `Family.definition`, for the classes that are convex.
_TRAITS = {
    "one copy": Traits(reads_one=True),
    "decoder": Traits(decodes=True),
    "encoder": Traits(encodes=True),
    "superchannel": Traits(encodes=True),
    "local": Traits(),
    "dejmps": Traits(),
}


class Enclosure(NamedTuple):
    """A class that holds every member of the family, followed by every protocol.

    Attributes:
        setup: The task, without the searched pre-processing.
        success: The success probability at which it is solved.
    """

    setup: Setup
    settings: Settings
    success: float

    def family_upper(self, upper: float, success: float) -> float:
        """The bound on the family at `success`, from that on this class.

        Where this class never fails, it holds the protocol that guesses blindly on failure.
        """
        if success == self.success:
            return upper
        return min((upper - (1 - success) / self.setup.dim) / success, 1.0)


def traits_of(setup: Setup, settings: Settings) -> Traits:
    """The traits of a class, or the error for one that no proof covers."""
    covered = {
        name: _TRAITS[entry.family.definition]
        for name, entry in protocols_for(setup.distributed).items()
        if entry.family.convex and entry.family.definition in _TRAITS
    }
    if settings.protocol not in covered:
        names = ", ".join(covered)
        raise InputError(
            f"prove does not cover {settings.protocol!r}. In this task, choose from: {names}."
        )
    traits = covered[settings.protocol]
    return traits._replace(is_coded=settings.inputs is not None and not traits.encodes)


def uncovered(what: str) -> InputError:
    """The error for a family that no proof covers."""
    return InputError(f"{_COVERED}, but not {what}. Leave out prove for the best point found.")


def require_covered(setup: Setup, settings: Settings, kinds: Kinds) -> None:
    """Refuse a family or a class that no proof covers."""
    traits_of(setup, settings)
    if setup.forms:
        raise uncovered(f"a task with {FORMS[min(setup.forms)]}")
    if settings.hardware is not None:
        raise uncovered("a protocol on hardware")
    setup.require_channel()
    if len(kinds) != 1 + setup.distributed or not any(kinds):
        raise uncovered("a fixed channel")
    if "channel" in kinds and setup.distributed:
        raise uncovered("a ChoiChannel in a distributed task")
    if "unitary" in kinds and not setup.distributed and setup.dim != 2:
        raise uncovered(f"a Unitary of dimension {setup.dim}")
    if unknown := set(kinds) - {None, "channel", *ANGLES}:
        raise uncovered(f"a {min(map(str, unknown)):.60}")
    if (angles := sum(ANGLES.get(kind or "", 0) for kind in kinds)) > _MOST_ANGLES:
        raise uncovered(f"a pair with {angles} angles")


def enclosure(setup: Setup, settings: Settings, kinds: Kinds, success: float) -> Enclosure | None:
    """The one program that bounds a covered family, if there is one."""
    traits = traits_of(setup, settings)
    sides = zip(kinds, setup.pre or (None,) * len(kinds), strict=True)
    fixed = tuple(None if kind else choi for kind, choi in sides)
    bare = dataclasses.replace(setup, pre=fixed if any(c is not None for c in fixed) else None)
    if traits.encodes and setup.placement != "after-gate":
        return Enclosure(bare, settings, success)
    if "channel" not in kinds:
        # A unitary only relabels the Haar ensemble, and the protocol can undo it on its output.
        is_flat = setup.is_haar and traits.decodes and traits.gets_copies
        return Enclosure(bare, settings, success) if is_flat else None
    name, copies = ("ppt-ns", settings.copies) if traits.decodes else ("prep", 1)
    for option in settings.asked():
        if not find_protocol(name, False).takes(option):
            raise uncovered(f"a ChoiChannel with {option}, which {name!r} does not take")
    return Enclosure(bare, dataclasses.replace(settings, protocol=name, copies=copies), 1.0)
