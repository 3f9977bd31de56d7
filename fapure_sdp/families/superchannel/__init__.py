"""The best superchannel of a global task: "ppt", "ns" and "ppt-ns"."""

import math
from typing import Any

import numpy as np

from fapure_sdp.families.interface import Family, Program, Question, shared
from fapure_sdp.symmetry.young import symmetric_dimension


class Superchannels(Family):
    form = "superchannel"

    def programs(self) -> list[type[Program]]:
        from fapure_sdp.families.superchannel.program import GlobalSuperchannels

        return [GlobalSuperchannels]

    def fixed(self, question: Question) -> dict[str, Any]:
        setup, settings, _ = question
        setup.require_channel()
        states = math.inf if setup.is_haar else len(setup.states)
        return {
            "copies": settings.copies,
            "protocol": settings.protocol,
            "span": int(min(states, symmetric_dimension(setup.dim, settings.copies))),
            "dims": (setup.dim, setup.received),
        }

    def choose(self, question: Question) -> Program:
        from fapure_sdp.families.superchannel.program import GlobalSuperchannels
        from fapure_sdp.symmetry.subalgebras import subalgebra_of

        fixed, one = self.fixed(question), question.setup.instance(1)
        # The Haar ensemble is closed under conjugation, so its average is real, unlike its kets.
        has_real_states = question.setup.is_haar or not np.iscomplexobj(one.sources)
        real = has_real_states and not np.iscomplexobj(one.channel)
        subalgebra = subalgebra_of(one.channel, fixed["dims"])
        return shared(GlobalSuperchannels(**fixed, real=real, subalgebra=subalgebra))
