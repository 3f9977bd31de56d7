"""Joint pre-processing; see `fapure_sdp.recovery_certificate`."""

from fapure_sdp.checks import Certificate
from fapure_sdp.instance import Instance
from fapure_sdp.operators.recovery import before_noise
from fapure_sdp.recovery_certificate import prove


def check(
    instance: Instance, certificate: Certificate, copies: int, success: float
) -> tuple[float, float]:
    return prove(before_noise(instance), certificate.layout, certificate.points, copies, success)[
        :2
    ]
