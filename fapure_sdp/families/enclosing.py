"""The `upper` of a class that is searched: the bound of a convex class that encloses it.

A family lists its `Enclosure`s. The result's certificate holds the layout and the points of the
one that gave the least bound, under the prefix `BOUND`.
"""

import abc
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from fapure_sdp.errors import InputError
from fapure_sdp.families.interface import Bounds, Family, Points, Program, Question
from fapure_sdp.physics.instance import Instance

BOUND = "bound."


class Enclosure(abc.ABC):
    """A convex class that holds every protocol of a searched one, and when it is worth solving."""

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
    """The program of the enclosing class that gave a bound, and the form of its family."""

    form: str
    program: Program

    def layout(self) -> dict[str, Any]:
        """What it adds to the layout of the searched class's program."""
        entries = self.program.layout().items()
        return {"form": self.form} | {BOUND + name: entry for name, entry in entries}

    def holds(self, instance: Instance) -> bool:
        return self.program.holds(instance)

    def upper(self, instance: Instance, points: Points, success: float | None) -> float:
        """The bound that its share of a certificate's points proves."""
        return self.program.bounds(instance, nested(points), success)[1]


def nested(entries: Mapping[str, Any]) -> dict[str, Any]:
    """The part of a layout, or of the points, that belongs to the enclosing class."""
    return {k.removeprefix(BOUND): v for k, v in entries.items() if k.startswith(BOUND)}


def restore_bound(
    enclosures: Iterable[Enclosure], asked: Question, layout: Mapping[str, Any]
) -> Enclosed | None:
    """The enclosing program that a stored layout names; `None` if its bound is 1."""
    if layout.get("form") is None:
        return None
    for enclosure in enclosures:
        question = enclosure.question(asked)
        try:
            if question and (family := enclosure.family(question)).form == layout["form"]:
                return Enclosed(family.form, family.restore(question, nested(layout)))
        except InputError:
            continue
    raise InputError("The certificate's bound is not that of an enclosing class.")
