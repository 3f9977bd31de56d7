"""What a result says of an error-correcting code, beside its average fidelity."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fapure_jax.protocols.task import Task
from fapure_sdp.arrays import apply_choi, equal
from fapure_sdp.families.interface import Family
from fapure_sdp.families.maps import Maps
from fapure_sdp.families.options import Settings
from fapure_sdp.physics.setup import Setup

# A smaller infidelity is printed by itself, since few of its digits show in the fidelity.
_SMALL_INFIDELITY = 1e-3
# A code leans on the cut-off if the top quarter of the levels holds more than this of its weight.
_LEANING = 1e-3


class Photons(NamedTuple):
    """A code's mean photon number, and the most weight that one use has from the level `top` on."""

    mean: float
    top: int
    on_top: float


def entanglement_fidelity(task: Task, settings: Settings, fidelity: float) -> float | None:
    """That of a protocol from one Haar input to one output; `None` for any other."""
    is_one_to_one = (settings.inputs or settings.copies) == settings.outputs == 1
    if not task.is_haar or not is_one_to_one or settings.wanted.worst:
        return None
    return max(((task.dim + 1) * fidelity - 1) / task.dim, 0.0)


def photons(setup: Setup, settings: Settings, maps: Callable[[], Maps]) -> Photons | None:
    """Those of the encoded states on average, if a code is sent through oscillators."""
    if settings.inputs != 1 or not setup.forms <= {"logical"} or not _is_oscillator(setup):
        return None
    encoder = maps().encoder
    if encoder is None or encoder.dims != (setup.dim, setup.sent**settings.copies):
        return None
    kets, weights = setup.ensemble(1)
    state = apply_choi(encoder.choi(), (kets.T * weights) @ kets.conj())
    populations = state.diagonal().real.reshape((setup.sent,) * settings.copies)
    uses = np.array(
        [
            np.moveaxis(populations, k, 0).reshape(setup.sent, -1).sum(1)
            for k in range(populations.ndim)
        ]
    )
    top = 3 * setup.sent // 4
    return Photons(
        float((uses @ np.arange(setup.sent)).sum()), top, float(uses[:, top:].sum(1).max())
    )


def notes(task: Task, settings: Settings, found: Photons | None, family: Family) -> list[str]:
    """What a user could mistake in a code's result."""
    if not family.convex and found and found.on_top > _LEANING:
        return [
            f"the code leans on the cut-off: the levels from {found.top} on hold "
            f"{found.on_top:.1%} of its weight, so more levels may give a better one"
        ]
    if "encoder" in family.options and task.is_haar and (settings.inputs or 1) > 1:
        codewords = task.dim ** (settings.inputs or 1)
        return [
            f"the encoder's {codewords} inputs were read as {settings.inputs} copies of one state "
            f'of dimension {task.dim}; for a code of {codewords} codewords, use "haar:{codewords}"'
        ]
    return []


def rows(
    fidelity: float,
    entanglement_fidelity: float | None = None,
    mean_photon_number: float | None = None,
    start: str | None = None,
) -> dict[str, str | None]:
    """The first rows of a printed result."""
    shown, infidelity = f"{fidelity:.10f}", None
    if entanglement_fidelity is not None:
        shown += f"  (entanglement fidelity {entanglement_fidelity:.10f})"
        if 1 - fidelity < _SMALL_INFIDELITY:
            infidelity = f"{1 - fidelity:.4e}    (entanglement {1 - entanglement_fidelity:.4e})"
    return {
        "fidelity": shown,
        "1 − F": infidelity,
        "start": start and f"{start!s:.80}",
        "photons": None if mean_photon_number is None else f"{mean_photon_number:.4g} on average",
    }


def _is_oscillator(setup: Setup) -> bool:
    """Whether the noise has more than two levels, tells them apart, and ignores their phase."""
    dim = setup.sent
    if setup.distributed or not setup.noise or dim < 3 or setup.received != dim:
        return False
    choi, lost = np.asarray(setup.noise[0]), np.subtract(*np.divmod(np.arange(dim**2), dim))
    is_unital = equal(apply_choi(choi, np.eye(dim)), np.eye(dim))
    return equal(choi[lost[:, None] != lost], 0) and not is_unital
