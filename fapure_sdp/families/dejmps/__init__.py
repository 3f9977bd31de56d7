"""The fixed two-copy circuit: the paper's protocols b and e."""

import numpy as np

from fapure_sdp.families.interface import Program
from fapure_sdp.families.local import FixedLocal
from fapure_sdp.physics.bell_gate import target_kets


class Dejmps(FixedLocal):
    form = "dejmps"
    definition = "dejmps"
    copies = 2
    block = 4

    def programs(self) -> list[type[Program]]:
        from fapure_sdp.families.dejmps.circuit import BothZero

        return [BothZero]

    def caution(self, targets: str | np.ndarray) -> str | None:
        from fapure_sdp.families.dejmps.circuit import keeps

        if keeps(np.asarray(target_kets(targets))):
            return None
        return (
            'The "dejmps" circuit is for Φ+. Even without noise it does not keep every target of '
            "this task, so its fidelity says little about purification. Turn the pairs to Φ+ "
            "first, or use a class that adapts to the target."
        )
