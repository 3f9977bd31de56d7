"""Choose the smallest program of PPT post-processing for an instance."""

import dataclasses

from fapure_sdp.conic.outside_solvers import AUTO, OWN
from fapure_sdp.families.distillation.any_pairs import AnyPairs
from fapure_sdp.families.distillation.bell_diagonal import (
    MOST_COPIES,
    BellDiagonal,
    Isotropic,
    equal_weights,
)
from fapure_sdp.families.distillation.bell_strings import BellStrings
from fapure_sdp.families.distillation.ppt_channels import PptChannels
from fapure_sdp.families.distillation.rains import Rains
from fapure_sdp.families.distillation.repetition import Repetition, is_bell_diagonal
from fapure_sdp.families.distillation.twirl import can_twirl
from fapure_sdp.families.interface import Program, Question
from fapure_sdp.physics.instance import Instance

PROGRAMS: list[type[Program]] = [Repetition, Isotropic, BellDiagonal, Rains, PptChannels]
# Up to this many types of Bell strings, the conic solvers take a fraction of a second.
_FEW_TYPES = 256


def smallest_program(
    instance: Instance, copies: int, probabilistic: bool, ppt_failure: bool, outputs: int = 1
) -> Program:
    """The program with every symmetry of a concrete instance."""
    options = probabilistic, ppt_failure
    if not can_twirl(instance):
        return PptChannels.smallest(instance, copies, *options, outputs)
    if not is_bell_diagonal(instance):
        return dataclasses.replace(Rains.smallest(instance, copies, *options), outputs=outputs)
    if Repetition(copies, outputs=outputs).holds(instance):
        return Repetition(copies)
    groups = equal_weights(instance)
    three_equal = max(map(len, groups)) >= 3
    # Two pairs of equal weights are separable, which settles one output but not several.
    is_open = len(groups) > 2 or (outputs > 1 and not three_equal)
    if is_open and copies <= MOST_COPIES[len(groups)]:
        return BellDiagonal(copies, *options, groups, outputs=outputs)
    return Isotropic(copies, *options, three_equal=three_equal, outputs=outputs)


def program_for_any_pairs(
    question: Question, copies: int, probabilistic: bool, ppt_failure: bool, outputs: int
) -> Program:
    """The quicker of the programs that take any pairs, or the error that says what would fit."""
    instance = question.setup.instance(1)
    program = AnyPairs.smallest(instance, copies, probabilistic, ppt_failure, outputs)
    if question.settings.solver in (AUTO, OWN) and program.inputs.size > _FEW_TYPES:
        strings = BellStrings.instead_of(program, instance)
        if strings is not None and strings.seconds(question) < program.seconds(question):
            return strings
    program.require_reach(len(instance.targets))
    return program
