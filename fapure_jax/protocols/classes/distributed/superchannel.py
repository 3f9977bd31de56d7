"""The superchannel classes around the noisy gate: the paper's protocols f, g and h."""

from typing import Any

import numpy as np

from fapure_jax.protocols.classes.distributed.reduced import running_time, solve_program
from fapure_jax.protocols.problem import Evaluation, Problem, ProtocolClass
from fapure_jax.protocols.stand_in import generic_instance
from fapure_jax.protocols.task import NO_CHANNEL
from fapure_jax.quantum.superchannel import Superchannel
from fapure_sdp.checks import Certificate
from fapure_sdp.errors import InputError
from fapure_sdp.families.distillation.around_gate import GateSuperchannels
from fapure_sdp.families.distillation.choice import from_layout
from fapure_sdp.families.distillation.program import shared
from fapure_sdp.families.distillation.twirl import can_twirl
from fapure_sdp.physics.instance import Instance


class DistributedSuperchannels(ProtocolClass):
    options = frozenset({"as_written"})

    def evaluate(self, problem: Problem) -> Evaluation:
        instance = problem.instance()
        return solve_program(_program(problem, instance), problem, instance)

    def realise(self, problem: Problem, certificate: Certificate) -> dict[str, Any]:
        copies = problem.settings.copies
        program = from_layout(certificate.layout, copies, probabilistic=False)
        instance, primal = problem.instance(), certificate.points["primal"]

        def expand() -> np.ndarray:
            """The Choi matrix, reordered from B1 C1 B2 C2 D to B1 B2 C1 C2 D."""
            choi, count = program.choi(instance, primal), 2 * copies + 1
            order = np.r_[0 : count - 1 : 2, 1:count:2, count - 1]
            tensor = choi.reshape((4,) * 2 * count).transpose(*order, *(order + count))
            return tensor.reshape(choi.shape)

        output = program.output(instance, primal, instance.channel)
        return {
            "superchannel": Superchannel({"A": 1, "B": 4**copies, "C": 4**copies, "D": 4}, expand),
            "by_state": instance._replace(noisy=output[None]).unpurified(),
        }

    def seconds(self, problem: Problem) -> float:
        return running_time(_program(problem, problem.instance()).size())


def _program(problem: Problem, instance: Instance) -> GateSuperchannels:
    settings, instance = problem.settings, generic_instance(problem, instance)
    if not can_twirl(instance):
        raise InputError(
            f"In a distributed task, {settings.protocol!r} takes one fixed, maximally entangled "
            'target, such as "phi+".'
        )
    if instance.channel is None:
        raise InputError(NO_CHANNEL)
    options = settings.protocol != "ns", settings.as_written
    return shared(GateSuperchannels.smallest(instance, settings.copies, *options))
