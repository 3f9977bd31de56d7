"""The best superchannel of a global task: "ppt", "ns" and "ppt-ns"."""

from typing import Any

import numpy as np

from fapure_sdp.families.interface import Family, Program, Question, shared


class Superchannels(Family):
    form = "superchannel"
    options = frozenset({"inputs"})

    def programs(self) -> list[type[Program]]:
        from fapure_sdp.families.superchannel.program import GlobalSuperchannels

        return [GlobalSuperchannels]

    def fixed(self, question: Question) -> dict[str, Any]:
        from fapure_sdp.families.superchannel.performance import span_dimension

        setup, settings, _ = question
        setup.require_channel()
        return {
            "copies": settings.copies,
            "protocol": settings.protocol,
            "inputs": settings.inputs,
            "span": span_dimension(setup, settings.inputs or settings.copies),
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
