"""Post-processing of a global task; see `fapure_sdp.families.recovery.certificate`."""

from fapure_sdp.checks import Certificate
from fapure_sdp.families.recovery.blocks import after_noise
from fapure_sdp.families.recovery.certificate import prove
from fapure_sdp.physics.instance import Instance


def check(
    instance: Instance, certificate: Certificate, copies: int, success: float
) -> tuple[float, float]:
    return prove(after_noise(instance), certificate.layout, certificate.points, copies, success)[:2]
