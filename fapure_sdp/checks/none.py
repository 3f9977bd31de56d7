"""No purification: there is nothing to optimise, so both bounds are the fidelity itself."""

from fapure_sdp.checks import Certificate
from fapure_sdp.physics.instance import Instance


def check(
    instance: Instance, certificate: Certificate, copies: int, success: float
) -> tuple[float, float]:
    value = instance.weights @ instance.unpurified()
    return value, value
