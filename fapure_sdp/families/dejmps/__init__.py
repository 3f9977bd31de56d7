"""The fixed two-copy circuit: the paper's protocols b and e."""

from fapure_sdp.families.interface import Batch, Family, Program, Question


class Dejmps(Family):
    form = "dejmps"
    copies = 2
    sets_success = True

    def programs(self) -> list[type[Program]]:
        from fapure_sdp.families.dejmps.circuit import BothZero

        return [BothZero]

    def batch(self, question: Question) -> Batch:
        return Batch(4, 256)
