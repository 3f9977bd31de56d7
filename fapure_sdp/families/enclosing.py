"""The `upper` of a class that is searched: the bound of a convex class that encloses it.

A family lists its `Enclosure`s, each of level 1 or 2. For each level, the result's certificate
holds the layout and the points of the one that gave the least bound, under a prefix.
"""

import abc
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from fapure_sdp.errors import InputError
from fapure_sdp.families.interface import Bounds, Family, Points, Program, Question
from fapure_sdp.physics.instance import Instance

BOUND = "bound."
# For each level, the prefix of its layout and points, and the key of its family's form.
PREFIXES = {1: BOUND, 2: "level2."}
_FORM_KEYS = {1: "form", 2: "level2"}


class Enclosure(abc.ABC):
    """A convex class that holds every protocol of a searched one, and when it is worth solving.

    Attributes:
        level: The least value of the option `level` at which it is solved.
    """

    level: int = 1

    def __repr__(self) -> str:
        return f"{type(self).__name__}(level={self.level})"

    @abc.abstractmethod
    def question(self, asked: Question) -> Question | None:
        """The enclosing class's question, at the same `tol`; `None` where it does not apply."""

    @abc.abstractmethod
    def next_tol(self, question: Question, found: float, known: Bounds | None) -> float | None:
        """The gap of the next solve of the enclosing class; `None` if none is worth its time.

        Args:
            question: What the method `question` gave.
            found: The fidelity that the search attains; 0 before the search.
            known: The interval that the last solve of this class gave, if there was one.
        """

    def obstacle(self, question: Question) -> str | None:
        """Why it is out of reach, as a clause for a result's note, if that is known beforehand."""
        return None

    def family(self, question: Question) -> Family:
        """The family that states the enclosing class. By default, the catalogue has it."""
        from fapure_sdp.families.catalogue import find_protocol

        entry = find_protocol(question.settings.protocol, question.setup.distributed)
        return entry.family_for(question)

    def seconds(self, question: Question, tol: float) -> float:
        """A rough running time at this gap, which is infinite where the class is refused."""
        question = question.with_settings(tol=tol)
        try:
            return self.family(question).choose(question).seconds(question)
        except InputError:
            return float("inf")


class Enclosed(NamedTuple):
    """The programs that gave a bound: for each level its number, a family's form, and a program."""

    levels: tuple[tuple[int, str, Program], ...]

    def layout(self) -> dict[str, Any]:
        """What it adds to the layout of the searched class's program."""
        entries: dict[str, Any] = {}
        for level, form, program in self.levels:
            entries |= {_FORM_KEYS[level]: form} | prefixed(program.layout(), level)
        return entries

    def holds(self, instance: Instance) -> bool:
        return all(program.holds(instance) for _, _, program in self.levels)

    def uppers(self, instance: Instance, points: Points, success: float | None) -> dict[int, float]:
        """The bound that each level's share of a certificate's points proves."""
        return {
            level: program.bounds(instance, nested(points, level), success)[1]
            for level, _, program in self.levels
        }

    def upper(self, instance: Instance, points: Points, success: float | None) -> float:
        """The least of `uppers`."""
        return min(self.uppers(instance, points, success).values())


def prefixed(entries: Mapping[str, Any], level: int) -> dict[str, Any]:
    """An enclosing class's layout or points, named as the searched class stores them."""
    return {PREFIXES[level] + name: entry for name, entry in entries.items()}


def nested(entries: Mapping[str, Any], level: int = 1) -> dict[str, Any]:
    """The inverse of `prefixed`: the part of a layout, or of the points, that is of one level."""
    prefix = PREFIXES[level]
    return {k.removeprefix(prefix): v for k, v in entries.items() if k.startswith(prefix)}


def restore_bound(
    enclosures: Sequence[Enclosure], asked: Question, layout: Mapping[str, Any]
) -> Enclosed | None:
    """The enclosing programs that a stored layout names; `None` if its bound is 1."""
    levels = tuple(
        (level, layout[key], _restored(enclosures, asked, layout, level))
        for level, key in _FORM_KEYS.items()
        if layout.get(key) is not None
    )
    return Enclosed(levels) if levels else None


def _restored(
    enclosures: Sequence[Enclosure], asked: Question, layout: Mapping[str, Any], level: int
) -> Program:
    for enclosure in enclosures:
        question = enclosure.question(asked) if enclosure.level == level else None
        try:
            if (
                question
                and (family := enclosure.family(question)).form == layout[_FORM_KEYS[level]]
            ):
                return family.restore(question, nested(layout, level))
        except InputError:
            continue
    raise InputError("The certificate's bound is not that of an enclosing class.")


def missing_level(
    enclosures: Sequence[Enclosure], asked: Question, layout: Mapping[str, Any]
) -> str | None:
    """The note of a result that was asked for level 2, if its layout has no such bound."""
    if asked.settings.level == 1 or layout.get(_FORM_KEYS[2]) is not None:
        return None
    questions = ((each, each.question(asked)) for each in enclosures if each.level == 2)
    obstacles = (each.obstacle(question) for each, question in questions if question)
    reason = next(filter(None, obstacles), "the time or the memory allowed was too little")
    return f"upper is that of level 1, since level 2 is out of reach: {reason}"
