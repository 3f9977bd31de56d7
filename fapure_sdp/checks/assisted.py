"""An explicit encoder, memory and decoder, with the certificate of the enclosing convex class.

The layout has the "protocol", the "memory" dimension, and the "form" of the enclosing class's
certificate, or none if the bound is 1. That certificate's layout and points are under "bound.".
"""

from typing import Any

import numpy as np

from fapure_sdp.arrays import dagger, trace_output
from fapure_sdp.channel_sdp.program import channel_chois
from fapure_sdp.checks import Certificate, recheck
from fapure_sdp.errors import InputError
from fapure_sdp.families.assisted.network import Network, Parts, Wiring, fixed_memory
from fapure_sdp.physics.instance import Instance

ENCLOSING = {"ua": "ppt-ns", "ea": "ns", "fca": "ppt", "fha": "ppt"}
BOUND = "bound."


def check(
    instance: Instance, certificate: Certificate, copies: int, success: float
) -> tuple[float, float]:
    parts, wiring = read_parts(instance, certificate, copies)
    lower = Network.of(instance, copies).fidelity(parts, wiring)
    form = certificate.layout.get("form")
    if form is None:
        return lower, 1.0
    enclosing = Certificate(form, _nested(certificate.layout), _nested(certificate.points))
    if form != "superchannel" or (
        enclosing.layout.get("protocol") != ENCLOSING[certificate.layout["protocol"]]
    ):
        raise InputError("The certificate's bound is not that of the enclosing class.")
    return lower, recheck(instance, enclosing, copies, success)[1]


def read_parts(instance: Instance, certificate: Certificate, copies: int) -> tuple[Parts, Wiring]:
    """The protocol in a certificate, made exactly trace preserving."""
    protocol, memory = certificate.layout.get("protocol"), certificate.layout.get("memory")
    if protocol not in ENCLOSING or not isinstance(memory, int) or instance.channel is None:
        raise InputError("The certificate does not name a protocol that this task allows.")
    wiring = Wiring.of(instance, copies, 1 if protocol == "ua" else memory, protocol == "ea")
    chois = []
    for name, dims in (("encoder", wiring.encoder_dims), ("decoder", wiring.decoder_dims)):
        chois += channel_chois([_square(certificate, name, dims[0] * dims[1])], dims[1])
    link = fixed_memory(wiring.memory, wiring.shared)
    if protocol == "fha":
        link = _horodecki(_square(certificate, "memory", memory**2), memory)
    return Parts(chois[0], link, chois[1]), wiring


def _square(certificate: Certificate, name: str, size: int) -> np.ndarray:
    point = certificate.points.get(name)
    if point is None or point.shape != (size, size):
        raise InputError(f"The certificate's {name} must be a matrix of size {size}.")
    return point


def _horodecki(choi: np.ndarray, dim: int) -> np.ndarray:
    transposed = choi.reshape((dim,) * 4).swapaxes(1, 3).reshape(choi.shape)
    violation = max(
        abs(choi - dagger(choi)).max(),
        abs(trace_output(choi, dim) - np.eye(dim)).max(),
        -np.linalg.eigvalsh(np.stack([choi, transposed])).min(),
    )
    if not violation < 1e-11:
        raise InputError(f"The certificate's memory is not a PPT channel, by {violation:.3g}.")
    return choi


def _nested(entries: dict[str, Any]) -> dict[str, Any]:
    return {k.removeprefix(BOUND): v for k, v in entries.items() if k.startswith(BOUND)}
