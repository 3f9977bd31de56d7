"""The points of a see-saw's certificate, each read with a check that it is what it claims."""

import numpy as np

from fapure_sdp.arrays import dagger, trace_output
from fapure_sdp.errors import InputError
from fapure_sdp.families.interface import Points
from fapure_sdp.tolerances import NORMALISATION


def checked_channel(
    points: Points, name: str, sizes: tuple[int, ...], outputs: int, may_fail: bool = False
) -> np.ndarray:
    """A stack whose blocks have orthonormal rows, as many as `sizes`, and zeros below them. If it
    `may_fail`, they need only be contractions."""
    point = np.asarray(points.get(name, ()))
    if point.shape[:-1] != (len(sizes), sizes[0]) or point.shape[-1] % outputs:
        raise InputError(f"The certificate's {name} has the wrong shape, {point.shape}.")
    if (abs(point) < 2).all():
        identities = np.eye(sizes[0]) * (np.arange(sizes[0]) < np.array(sizes)[:, None, None])
        excess = point @ dagger(point) - identities
        # The sum of a row bounds the norm.
        if (np.linalg.eigvalsh(excess) if may_fail else abs(excess).sum(axis=-1)).max() <= 1e-11:
            return point
    raise InputError(f"The certificate's {name} is not a channel.")


def checked_square(points: Points, name: str, size: int) -> np.ndarray:
    point = points.get(name)
    if point is None or point.shape != (size, size):
        raise InputError(f"The certificate's {name} must be a matrix of size {size}.")
    return point


def checked_horodecki(choi: np.ndarray, dim: int) -> np.ndarray:
    transposed = choi.reshape((dim,) * 4).swapaxes(1, 3).reshape(choi.shape)
    violation = max(
        abs(choi - dagger(choi)).max(),
        abs(trace_output(choi, dim) - np.eye(dim)).max(),
        -np.linalg.eigvalsh(np.stack([choi, transposed])).min(),
    )
    if not violation < 1e-11:
        raise InputError(f"The certificate's memory is not a PPT channel, by {violation:.3g}.")
    return choi


def checked_encoder(points: Points, outputs: int, inputs: int) -> np.ndarray:
    """The Kraus operators of a certificate's encoder, which must be a channel."""
    kraus = np.asarray(points.get("encoder", ()))
    if kraus.shape[1:] != (outputs, inputs):
        raise InputError(f"The certificate's encoder has the wrong shape, {kraus.shape}.")
    stacked = kraus.reshape(-1, inputs)
    if not (abs(kraus) < 2).all() or (
        abs(dagger(stacked) @ stacked - np.eye(inputs)).max() > NORMALISATION
    ):
        raise InputError("The certificate's encoder is not a channel.")
    return kraus


def checked_multiplier(points: Points) -> np.ndarray:
    multiplier = points.get("multiplier")
    if multiplier is None or multiplier.shape != () or multiplier.dtype.kind != "f":
        raise InputError("The certificate's multiplier must be one real number.")
    return multiplier
