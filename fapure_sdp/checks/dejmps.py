"""The DEJMPS circuit is fixed, so both bounds are its fidelity."""

from fapure_sdp.checks import Certificate
from fapure_sdp.errors import InputError
from fapure_sdp.families.dejmps.circuit import performance
from fapure_sdp.physics.instance import Instance


def check(
    instance: Instance, certificate: Certificate, copies: int, success: float
) -> tuple[float, float]:
    if copies != 2 or instance.noisy.shape[-1] != 4 or instance.targets.shape[-1] != 4:
        raise InputError("The DEJMPS circuit takes two copies of a two-qubit state.")
    value, probability = performance(instance)
    if not abs(probability - success) <= 1e-9 * probability:
        raise InputError(
            f"The DEJMPS circuit succeeds with probability {probability:.10g}, not {success:.10g}."
        )
    return value, value
