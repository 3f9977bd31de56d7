"""Which program answers a question. Each is imported only if it may be needed."""

from fapure_sdp.conic.outside_solvers import is_outside
from fapure_sdp.families.interface import Program, Question
from fapure_sdp.families.recovery.blocks import after_noise
from fapure_sdp.families.recovery.program import SchurBlocks
from fapure_sdp.physics.setup import Setup
from fapure_sdp.symmetry.covariance import depolarising_frames, phase_frames
from fapure_sdp.symmetry.rotations import longest_cycle

# Finding a rotation takes a time that is cubic in the number of states.
_MOST_PERMUTED = 100


def programs(form: str) -> list[type[Program]]:
    """Every program of "postp" or of "prep"."""
    from fapure_sdp.families.recovery.heavy_diagrams import HeavyDiagrams

    if form == "prep":
        return [SchurBlocks, HeavyDiagrams]
    from fapure_sdp.families.recovery.cyclic import CyclicSectors
    from fapure_sdp.families.recovery.heavy_sectors import HeavySectors
    from fapure_sdp.families.recovery.isotropic import BestPieces
    from fapure_sdp.families.recovery.phase import PhaseChains

    return [SchurBlocks, HeavyDiagrams, HeavySectors, CyclicSectors, BestPieces, PhaseChains]


def choose(question: Question, form: str) -> Program:
    """The program with the most symmetry that the ensemble and the noise share.

    Whether its blocks are truncated is decided later, from the values.
    """
    setup, settings, _ = question
    copies = settings.copies
    # An outside solver is given the program that it can state.
    is_own = form == "postp" and not is_outside(settings.solver)
    # Under uncertain noise, only the permutations of the copies are used.
    is_own = is_own and not setup.forms
    if is_own and setup.is_haar and (program := _covariant(setup, copies, form)):
        return program
    if is_own and copies > 2 and _has_cycle(setup):
        from fapure_sdp.families.recovery.cyclic import CyclicSectors

        return CyclicSectors(copies, form, copies)
    return SchurBlocks(copies, form, "full", copies)


def _has_cycle(setup: Setup) -> bool:
    if setup.is_haar or not setup.dim == setup.received == 2 or len(setup.states) > _MOST_PERMUTED:
        return False
    states, targets, weights = after_noise(setup.instance(1))
    return longest_cycle(targets, states, weights) is not None


def _covariant(setup: Setup, copies: int, form: str) -> Program | None:
    from fapure_sdp.families.recovery.isotropic import BestPieces

    if setup.received != setup.dim:
        return None
    program = BestPieces(copies, form)
    channel = program.instance(setup).channel
    if depolarising_frames(channel, setup.dim) is not None:
        return program
    if setup.dim == 2 and phase_frames(channel) is not None:
        from fapure_sdp.families.recovery.phase import PhaseChains

        return PhaseChains(copies, form)
    return None
