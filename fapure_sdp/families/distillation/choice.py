"""Choose the smallest program of PPT post-processing for an instance."""

import dataclasses

from fapure_sdp.families.distillation.bell_diagonal import (
    MOST_COPIES,
    BellDiagonal,
    Isotropic,
    equal_weights,
)
from fapure_sdp.families.distillation.ppt_channels import PptChannels
from fapure_sdp.families.distillation.rains import Rains
from fapure_sdp.families.distillation.repetition import Repetition, is_bell_diagonal
from fapure_sdp.families.distillation.twirl import can_twirl
from fapure_sdp.families.interface import Program
from fapure_sdp.physics.instance import Instance

PROGRAMS: list[type[Program]] = [Repetition, Isotropic, BellDiagonal, Rains, PptChannels]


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
