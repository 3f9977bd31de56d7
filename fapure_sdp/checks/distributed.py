"""PPT post-processing and the superchannel classes of a distributed task."""

from fapure_sdp.checks import Certificate
from fapure_sdp.errors import InputError
from fapure_sdp.families.distillation.choice import from_layout
from fapure_sdp.physics.instance import Instance


def check(
    instance: Instance, certificate: Certificate, copies: int, success: float
) -> tuple[float, float]:
    if instance.noisy.shape[-1] != 4 or instance.targets.shape[-1] != 4:
        raise InputError("A distributed certificate needs states of two qubits.")
    program = from_layout(certificate.layout, copies, probabilistic=bool(success < 1))
    if not program.holds(instance):
        raise InputError(f"The task does not have the symmetry of the certificate, {program}.")
    program.require_room()
    return program.bounds(instance, certificate.points, success if success < 1 else None)
