"""The best superchannel of a global task: "ppt", "ns" and "ppt-ns"."""

import dataclasses
from typing import Any

import numpy as np

from fapure_sdp.families.interface import Family, Program, Question, shared
from fapure_sdp.physics.setup import OWN_PROBLEMS


class Superchannels(Family):
    form = "superchannel"
    definition = "superchannel"
    options = frozenset({"inputs"})
    forms = OWN_PROBLEMS

    def programs(self) -> list[type[Program]]:
        from fapure_sdp.families.superchannel.program import GlobalSuperchannels

        return [GlobalSuperchannels]

    def fixed(self, question: Question) -> dict[str, Any]:
        from fapure_sdp.families.superchannel.performance import span_dimension

        setup, settings, _ = question
        setup.require_channel()
        setup.require_listed_states()
        return {
            "copies": settings.copies,
            "protocol": settings.protocol,
            "inputs": settings.inputs,
            "span": span_dimension(setup, settings.inputs or settings.copies),
            "dims": (setup.dim, setup.received),
            "alike": not setup.forms & {"per_copy", "jointly"},
        }

    def choose(self, question: Question) -> Program:
        from fapure_sdp.families.superchannel.program import GlobalSuperchannels
        from fapure_sdp.physics.full_states import require_channels
        from fapure_sdp.symmetry.subalgebras import subalgebra_of

        fixed, one = self.fixed(question), question.setup.instance(1)
        whole = GlobalSuperchannels(**fixed, real=False, subalgebra=())
        if not whole.alike:
            whole.require_unreduced_room()
        channels = whole.channels(require_channels(one))
        # The Haar ensemble is closed under conjugation, so its average is real, unlike its kets.
        has_real_states = question.setup.is_haar or not np.iscomplexobj(one.sources)
        real = has_real_states and not np.iscomplexobj(channels)
        subalgebra = subalgebra_of(abs(channels).max(axis=0), whole.systems)
        return shared(dataclasses.replace(whole, real=real, subalgebra=subalgebra))
