"""The certificate of a global superchannel class.

The layout names the class ("protocol"), says whether J is "real", and gives the "sectors" of the
noise. Beside the primal and dual points is the "basis" to which system A was cut.
"""

import numpy as np

from fapure_sdp.arrays import dagger
from fapure_sdp.checks import Certificate
from fapure_sdp.conic.certificate import bounds
from fapure_sdp.conic.invariant import to_variables
from fapure_sdp.errors import InputError
from fapure_sdp.families.superchannel.feasible_set import CLASSES, GlobalSuperchannels
from fapure_sdp.families.superchannel.performance import performance_operator
from fapure_sdp.limits import require_memory
from fapure_sdp.physics.instance import Instance
from fapure_sdp.symmetry.orbits import symmetric_power
from fapure_sdp.symmetry.subalgebras import are_sectors, read_sectors
from fapure_sdp.symmetry.young import symmetric_dimension

# A reduction that is off by more than this belongs to another task.
_MISMATCH = 1e-9


def check(
    instance: Instance, certificate: Certificate, copies: int, success: float
) -> tuple[float, float]:
    protocol, real = certificate.layout.get("protocol"), certificate.layout.get("real")
    if protocol not in CLASSES or not isinstance(real, bool):
        raise InputError(f'The layout must give "real", and a "protocol" among {CLASSES}.')
    if instance.channel is None or instance.sources.shape != instance.targets.shape:
        raise InputError("A global superchannel needs a task with a noise channel.")
    if success != 1:
        raise InputError(f"A superchannel always succeeds, but success is {success}.")
    states, dim = instance.sources.shape
    dims, sectors = (dim, instance.noisy.shape[-1]), read_sectors(certificate.layout.get("sectors"))
    if sectors is None or not are_sectors(sectors, instance.channel, dims):
        raise InputError("The certificate assumes a symmetry that this task's noise does not have.")

    def program_for(count: int) -> GlobalSuperchannels:
        return GlobalSuperchannels.on(protocol, states, dims, count, real, sectors)

    require_memory("This certificate", copies, lambda count: program_for(count).building_memory())
    program = program_for(copies)
    basis = _isometry(certificate, (symmetric_dimension(dim, copies), program.span))
    operator = performance_operator(program.space, instance, basis)
    feasible = program.feasible()

    # A ket that the cut moves by ε changes any fidelity by at most 2ε. A complex J gains at most
    # its norm times that of Im Ξ. Neither can lower what the stored superchannel attains.
    powers = symmetric_power(instance.sources, copies)
    lost = np.linalg.norm(powers - powers @ basis.conj() @ basis.T, axis=1)
    cut = 2 * instance.weights @ lost
    imaginary = feasible.radius * np.linalg.norm(operator.imag) if real else 0.0
    if cut > _MISMATCH:
        raise InputError("The certificate's basis does not span the states of this task.")
    if imaginary > _MISMATCH:
        raise InputError("The certificate is of a real program, but this task is complex.")
    objective = to_variables(program.embedding(), operator)
    lower, upper = bounds(feasible, objective, certificate.points)
    return lower, upper + cut + imaginary


def _isometry(certificate: Certificate, shape: tuple[int, int]) -> np.ndarray:
    basis = np.asarray(certificate.points.get("basis", ()))
    if basis.shape != shape or basis.dtype.kind not in "iufc":
        raise InputError(f"The certificate must have a basis of shape {shape}, got {basis.shape}.")
    if not (abs(basis) < 2).all() or abs(dagger(basis) @ basis - np.eye(shape[1])).max() > 1e-13:
        raise InputError("The certificate's basis is not orthonormal.")
    return basis
